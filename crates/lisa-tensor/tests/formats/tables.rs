use crate::support::*;

#[test]
fn a_column_is_integer_only_if_every_cell_is_written_whole() {
    let read = parse("a.csv", "ward,a,b,c\nx,1,1,1e3\ny,-9223372036854775808,2.0,+2\n");
    let columns =
        [("a", ints(&[1, i64::MIN])), ("b", doubles(&[1.0, 2.0])), ("c", doubles(&[1e3, 2.0]))];
    assert_eq!(read, table("ward", &["x", "y"], &columns));
}

#[test]
fn bare_rows_and_columns_are_vectors() {
    for text in [
        "1.5\n-2\n1234.25\n",
        "cost\n1.5\n-2\n1234.25",
        "Costs, 2024\n\ncost\n1.5\n\n-2\n1234.25\n",
        "1.5,\n-2,\n1234.25,\n",
        "1,5\n-2\n1.234,25\n",
        "cost\n1,5\n-2,0\n1234,25\n",
        "\"1,5\"\n−2\n1\u{a0}234,25\n",
        "1.5,-2,1234.25",
        "Costs\n1.5, -2, 1234.25,\n",
        "1,5;-2;1 234,25\n",
        ".15E+1\t-2.\t1'234.25\n",
    ] {
        assert_eq!(parse("a.csv", text), unnamed(&[3], doubles(&[1.5, -2.0, 1234.25])), "{text}");
    }
    assert_eq!(parse("a.csv", "100,200,300"), unnamed(&[3], ints(&[100, 200, 300])));
    assert_eq!(parse("a.csv", "1,000,000"), unnamed(&[1], ints(&[1_000_000])));
    assert_eq!(parse("a.csv", "3, 4"), unnamed(&[2], ints(&[3, 4])));
    assert_eq!(parse("a.tsv", "3,5"), unnamed(&[1], doubles(&[3.5])));
}

#[test]
fn numbers_with_no_header_are_a_matrix() {
    assert_eq!(parse("a.csv", "1,2,3\n4,5,6\n"), unnamed(&[2, 3], ints(&[1, 2, 3, 4, 5, 6])));
}

#[test]
fn numbers_are_row_labels_on_a_clue() {
    for (heading, labels) in [
        ("Jahr", ["2020", "2021", "2025"]),
        ("store id", ["17", "4", "007"]),
        ("", ["0.5", "0.25", "9"]),
        ("floor", ["0", "1", "2"]),
        ("children", ["1", "2", "3+"]),
    ] {
        let [a, b, c] = labels;
        let read = parse("a.csv", format!("{heading},n\n{a},5\n{b},6\n{c},7\n"));
        assert_eq!(read, table(heading, &labels, &[("n", ints(&[5, 6, 7]))]));
    }
}

#[test]
fn numbers_are_column_names_on_a_clue() {
    for (heading, [a, b]) in [("ward", ["2023", "2024"]), ("", ["0", "1"]), ("ward", ["7", "all"])]
    {
        let read = parse("a.csv", format!("{heading},{a},{b}\nx,5,6\n"));
        assert_eq!(read, table(heading, &["x"], &[(a, ints(&[5])), (b, ints(&[6]))]));
    }
}

#[test]
fn labels_may_stand_last() {
    let expected = table("ward", &["x", "y"], &[("n", ints(&[5, 9]))]);
    assert_eq!(parse("a.csv", "n,ward\n5,x\n9,y\n"), expected);
    let expected = table("year", &["2020", "2021"], &[("n", ints(&[5, 9]))]);
    assert_eq!(parse("a.csv", "n,year\n5,2020\n9,2021\n"), expected);
}

#[test]
fn one_clue_settles_the_decimal_mark_for_the_whole_file() {
    let read = |text| parse("a.csv", text);
    let with = |a, b| table("id", &["x"], &[("a", a), ("b", doubles(&[b]))]);
    assert_eq!(read("id;a;b\nx;1,234;0,5"), with(doubles(&[1.234]), 0.5));
    assert_eq!(read("id;a;b\nx;1,234;0.5"), with(ints(&[1234]), 0.5));
    assert_eq!(read("id;a;b\nx;1.234;0,125"), with(ints(&[1234]), 0.125));
    assert_eq!(read("id,a,b\nx,1.234,5.678"), with(doubles(&[1.234]), 5.678));
}

#[test]
fn quoted_labels_hold_separators_quotes_and_line_ends() {
    let read = parse("a.csv", "id,n\n \"a;1,b\" ,1\n\"5\"\"\r\npipe\",2\n's-Gravenhage,3\n");
    let labels = ["a;1,b", "5\" pipe", "'s-Gravenhage"];
    assert_eq!(read, table("id", &labels, &[("n", ints(&[1, 2, 3]))]));
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line() {
    for (text, expected) in [
        ("id,a,b\nx,,2\n", "a.csv: line 2, column \"a\": the cell is empty"),
        ("id,a\rx,1\r\ry,\r", "line 4, column \"a\": the cell is empty"),
        ("year,n\n2020,\n2021,35\n", "line 2, column \"n\": the cell is empty"),
        ("1\n\"\"\n2\n", "line 2: the cell is empty"),
        ("id,a\n\"x\ny\",1\nz,n/a\n", "line 4, column \"a\": \"n/a\" is not a number"),
        ("id,a\n\nx,n/a\ny,1\n", "line 3, column \"a\": \"n/a\" is not a number"),
        ("id,a\nx,NaN\n", "\"NaN\" is not a number"),
        ("id,a\nx,5%\n", "\"5%\" is not a number"),
        ("id;a\nx;12,34,567\n", "\"12,34,567\" is not a number"),
        ("id,a\nx,1e999\n", "too large for float64"),
        ("id,a\nx,9223372036854775808\n", "too large for int64"),
        ("n/a\n1\n2\n", "line 1: \"n/a\" is not a number"),
        ("cost\nabout 12\n1\n", "line 2: \"about 12\" is not a number"),
        ("1,x,3\n4,5,6\n", "line 1, column 2: \"x\" is not a number"),
        ("id,a\nx,\"1,234\"\n", "line 2: \"1,234\" is ambiguous"),
        ("id;a\nx;5\ny;1.234\n", "line 3: \"1.234\" is ambiguous"),
        ("1.234\n567\n", "line 1: \"1.234\" is ambiguous"),
        ("1,234\n", "line 1: \"1,234\" is ambiguous"),
        ("1,5\n2,5\n", "line 1: \"1,5\" is ambiguous: it could be one number or several"),
        ("100 200\n", "line 1: \"100 200\" is ambiguous"),
        ("id;a\nx;1,5\ny;2.5\n", "line 3, column \"a\": \"2.5\" and \"1,5\" on line 2 disagree"),
        ("id,a\nx,1\n X ,2\n", "line 3: \"X\" is also on line 2"),
        ("id,a,A\nx,1,2\n", "line 1, column 3: the column \"A\" appears twice"),
        ("id,a\nx,1\n,2\n", "line 3: a row has no label"),
        ("id,,b\nx,1,2\n", "line 1, column 2: a column has no label"),
        ("id,a\nx,1\ny,1,234\nz,2\n", "line 3: it has 3 cells, and the table has 2"),
        ("id,a,b\nx,1,2\ny,1\n", "line 3: it has 2 cells, and the table has 3"),
        ("a,b\nx,1,2\ny,3,4\n", "line 1: it has 2 cells, and the table has 3"),
        ("1;2\n3;4;5\n6;7;8\n", "line 1: it has 2 cells, and the table has 3"),
        ("id,a\nx,1\n\nid,b\ny,2\n", "line 4, column \"a\": \"b\" is not a number"),
        ("id,a\n\"x,1\ny,2\n", "line 2: a quoted cell is not closed"),
        ("id,a\nx,\"1\"2\n", "line 2, column \"a\""),
        ("north,12\nsouth,30\n", "line 1: \"12\" is ambiguous"),
        ("beds,cost\n12,5\n30,6\n", "line 1: the first column, \"beds\", is ambiguous"),
        ("mean age,n\n41.5,5\n39,6\n", "the first column, \"mean age\", is ambiguous"),
        ("ward,Year,n\nx,2024,5\n", "the column \"Year\" looks like a second column of row labels"),
        ("id,a\n", "it holds no values"),
    ] {
        assert_says(&refusal("a.csv", text), expected);
    }
}

#[test]
fn a_flaw_far_down_the_file_is_found() {
    let rows: String = (0..3000).map(|row| format!("r{row},1\n")).collect();
    assert_says(&refusal("a.csv", format!("id,a\n{rows}z,1,5\n")), "line 3002: it has 3 cells");
}

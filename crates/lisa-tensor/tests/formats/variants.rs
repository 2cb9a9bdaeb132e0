//! One table and one weights file, as spreadsheets and Windows save them.

use std::path::Path;

use encoding_rs::{Encoding, GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::support::*;

const TABLE: &[&[&str]] = &[
    &["region", "patients", "mean age"],
    &["Zürich", "1200", "41.5"],
    &["North East", "35", "-0.25"],
    &["São Paulo", "2500000", "1060.125"],
];

const WEIGHTS: &[&[&str]] =
    &[&["name", "weight"], &["Zürich", "2314"], &["North East", "330"], &["São Paulo", "1280600"]];

#[test]
fn every_variant_of_a_table_gives_the_clean_result() {
    let columns = [
        ("patients", ints(&[1200, 35, 2_500_000])),
        ("mean age", doubles(&[41.5, -0.25, 1060.125])),
    ];
    let clean = table("region", &["Zürich", "North East", "São Paulo"], &columns);
    for file in variants(TABLE) {
        let read = parse("a.csv", &file);
        let arranged = read.arranged(clean.layout()).unwrap();
        let same = arranged.iter().zip(&columns).all(|(read, (_, clean))| **read == *clean);
        assert!(same, "{}", file.escape_ascii());
    }
}

#[test]
fn every_variant_of_a_weights_file_gives_the_clean_result() {
    let names = ["São Paulo", "Zürich", "North East"];
    for file in variants(WEIGHTS) {
        let weights = lisa_tensor::parse_weights(Path::new("w.csv"), &file, &names);
        assert_eq!(weights.ok(), Some(vec![1_280_600, 2314, 330]), "{}", file.escape_ascii());
    }
}

#[test]
fn a_code_page_is_read_where_there_is_enough_text_to_tell_it() {
    for (encoding, labels) in [
        (WINDOWS_1251, ["Москва", "Новосибирск", "Екатеринбург", "Челябинск"]),
        (SHIFT_JIS, ["東京都の病院", "さいたま市", "名古屋市", "神奈川県"]),
        (GBK, ["北京市医院", "上海市", "广东省深圳", "四川省成都"]),
    ] {
        let text = labels.map(|label| format!("{label},1\n")).concat();
        let read = parse("a.csv", encode(&format!("id,n\n{text}"), encoding));
        assert_eq!(read, table("id", &labels, &[("n", ints(&[1; 4]))]));
    }
}

#[test]
fn text_that_cannot_be_decoded_for_certain_is_refused_with_its_line() {
    for (file, expected) in [
        (encode("id,n\nОмск,1\n", WINDOWS_1251), "line 2: it is not UTF-8"),
        (encode("id,n\n京都,1\n", SHIFT_JIS), "line 2: it is not UTF-8"),
        (b"id,n\nK\x94ln,1\n".into(), "line 2: it is not UTF-8"),
        (b"id,n\nZ\xc3\xbcrich,1\nK\xf6ln,2\n".into(), "line 3: it is not valid UTF-8"),
        (b"\xff\xfe1\0\n\0\0\xd8".into(), "line 2: it is not valid UTF-16LE"),
    ] {
        assert_says(&refusal("a.csv", file), expected);
    }
}

/// Every combination of a separator, a spelling of cells and an arrangement of lines. Line ends
/// and encodings take turns, in cycles whose lengths share no factor with the others.
fn variants(clean: &[&[&str]]) -> Vec<Vec<u8>> {
    let spellings: [fn(&str) -> String; 9] = [
        str::to_owned,
        str::to_uppercase,
        |cell| format!(" {cell}\u{a0} "),
        |cell| format!("\"{cell}\""),
        |cell| cell.replace(' ', "  "),
        |cell| cell.replace('.', ","),
        |cell| grouped(cell, ",", "."),
        |cell| grouped(cell, ".", ","),
        |cell| grouped(cell, "\u{a0}", ","),
    ];
    let encodings: [fn(&str) -> Vec<u8>; 7] = [
        |text| text.into(),
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace('ü', "u\u{308}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| encode(text, WINDOWS_1252),
    ];
    let mut encodings = encodings.iter().cycle();
    let mut line_ends = ["\n", "\r\n", "\r", "\r\r\n", "\n \n"].iter().cycle();

    let mut files = Vec::new();
    for separator in [",", ";", "\t", "|"] {
        for spell in spellings {
            let quoted = |cell: String| match cell.contains(separator) {
                true => format!("\"{cell}\""),
                false => cell,
            };
            let cells = |row: &&[&str]| row.iter().map(|cell| quoted(spell(cell))).collect();
            for text in arrangements(&clean.iter().map(cells).collect::<Vec<_>>(), separator) {
                let text = text.replace('\n', line_ends.next().unwrap());
                files.push(encodings.next().unwrap()(&text));
            }
        }
    }
    files
}

fn arrangements(rows: &[Vec<String>], separator: &str) -> [String; 11] {
    let lines = |line: &dyn Fn(&[String]) -> String| -> String {
        rows.iter().map(|row| line(row) + "\n").collect()
    };
    let plain = lines(&|row| row.join(separator));
    let empty = separator.repeat(rows[0].len() - 1);
    [
        plain.trim_end_matches('\n').to_owned(),
        format!("\n\n{plain}\n\n"),
        format!("Annual report\n{plain}"),
        format!("Report 2024{empty}\n{empty}\n{plain}{empty}\n{empty}\n"),
        format!("# exported 2024-03-01\n# by the registry\n\n{plain}"),
        format!("sep={separator}\n{plain}"),
        format!("{plain}\u{1a}"),
        lines(&|row| row.join(separator) + separator),
        lines(&|row| format!("{separator}{}", row.join(separator))),
        lines(&|row| row.iter().rev().cloned().collect::<Vec<_>>().join(separator)),
        plain,
    ]
}

fn grouped(cell: &str, thousands: &str, decimal: &str) -> String {
    if cell.parse::<f64>().is_err() {
        return cell.to_owned();
    }
    let mut text = cell.replace('.', decimal);
    let mut at = cell.find('.').unwrap_or(cell.len());
    while at > 3 {
        at -= 3;
        text.insert_str(at, thousands);
    }
    text
}

fn encode(text: &str, encoding: &'static Encoding) -> Vec<u8> {
    encoding.encode(text).0.into_owned()
}

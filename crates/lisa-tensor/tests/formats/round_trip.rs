//! A result must read back to what was written, or a verifier would refuse it.

use std::path::Path;

use lisa_protocol::{Tensors, Values};
use lisa_tensor::Format;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::*;

fn format_of(text: &str) -> Format {
    lisa_tensor::parse(Path::new("a.csv"), text.as_bytes()).unwrap().1
}

fn text_of(tensors: &Tensors, format: &Format) -> String {
    String::from_utf8(written(tensors, format)).unwrap()
}

#[test]
fn a_result_looks_like_its_input() {
    for text in [
        "ward,n,cost\nNorth,3,3.0\n\"a,b\",-4,1e-7\n",
        "\u{feff}ward;n;cost\r\nZürich;3;1,2340\r\n",
        "year\tn\n2020\t1.5\n2021\t2.5\n",
        "ward,2023,2024\nNorth,1,2\n",
        "cost\n1.5\n2.0\n",
        "1,2,3\n",
        "1, 2\n3, 4\n",
    ] {
        assert_eq!(text_of(&parse("a.csv", text), &format_of(text)), text);
    }
}

#[test]
fn a_label_that_a_spreadsheet_would_run_is_written_as_text() {
    let labels = ["=1+1", "+a", "-a", "@a", "\t=b", "'=c"];
    let tensors = table("=h", &labels, &[("=n", ints(&[-1; 6]))]);
    let expected = "'=h,'=n\n'=1+1,-1\n'+a,-1\n'-a,-1\n'@a,-1\n'=b,-1\n''=c,-1\n";
    assert_eq!(text_of(&tensors, &format("a.csv")), expected);
}

#[test]
fn a_float32_is_written_as_its_exact_value() {
    let text = text_of(&unnamed(&[1], singles(&[0.1])), &format("a.csv"));
    assert_eq!(parse("a.csv", text), unnamed(&[1], doubles(&[0.1f32.into()])));
}

fn dialect() -> impl Strategy<Value = Format> {
    let inputs = [
        "id,a\nx,0.5",
        "id,a\nx,\"0,5\"",
        "id;a\r\nx;0,5",
        "\u{feff}id;a\nx;0.5",
        "id\ta\nx\t0,5",
        "id|a\nx|0.5",
        "0.5",
        "1,5\n2",
        "cost\n0,5",
        "1,2,3",
        "1;2,5",
        "1\t2",
    ];
    select(inputs.map(format_of).to_vec())
}

fn values(len: usize) -> impl Strategy<Value = Values> {
    let integer = prop_oneof![0..4i64, 90..1100i64, 2019..2023i64, any::<i64>()];
    let float = prop_oneof![
        select(vec![3.0, 1.234, -123.456, 1e-7, 1e300, 100.5, -0.0, 5e-324]),
        prop::num::f64::NORMAL,
    ];
    prop_oneof![
        vec(integer, len).prop_map(Values::Integer),
        vec(float, len).prop_map(Values::Float64)
    ]
}

fn label() -> impl Strategy<Value = String> {
    "([,;|\t\n\"'=# .-]|[0-3]|202[0-3]|[aÉ]|NA|id|year|sep=){1,4}"
}

fn any_table() -> impl Strategy<Value = Tensors> {
    let heading = prop_oneof![Just(String::new()), label()];
    let parts = (heading, vec(label(), 1..4)).prop_flat_map(|(heading, labels)| {
        let columns = vec((label(), values(labels.len())), 1..4);
        (Just(heading), Just(labels), columns)
    });
    parts.prop_filter_map("a label cannot be written", |(heading, labels, columns)| {
        let shape = [labels.len() as u64];
        let columns = columns.into_iter().map(|(name, values)| tensor(&name, &shape, values));
        let table = Tensors::table(columns.collect(), lisa_protocol::Rows { heading, labels }).ok();
        table.filter(|table| format("a.csv").check(table.layout()).is_ok())
    })
}

fn any_bare() -> impl Strategy<Value = Tensors> {
    prop_oneof![vec(1..6u64, 1), vec(2..4u64, 2)].prop_flat_map(|shape| {
        values(shape.iter().product::<u64>() as usize).prop_map(move |all| unnamed(&shape, all))
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(1000))]

    #[test]
    fn any_result_reads_back_in_any_dialect(
        tensors in prop_oneof![any_table(), any_bare()],
        format in dialect(),
    ) {
        let text = text_of(&tensors, &format);
        let read = parse("a.csv", &text);
        let arranged = read.arranged(tensors.layout()).map_err(|error| error.to_string());
        let expected = tensors.arranged(tensors.layout()).map_err(|error| error.to_string());
        prop_assert_eq!(arranged, expected, "{}", text);
    }
}

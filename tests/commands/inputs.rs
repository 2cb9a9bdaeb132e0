use lisa_protocol::Values;
use lisa_tests::world::{floats, vector};

use crate::{Desk, npy, tensors};

fn reals(values: &[f32]) -> lisa_protocol::Tensors {
    vector(Values::Float32(values.to_vec()))
}

#[test]
fn an_unusable_input_is_refused_by_file_tensor_and_position() {
    let desk = Desk::new();
    let model =
        |name, shape, last| tensors([(name, shape, Values::Float32(vec![0.0, 1.0, 2.0, last]))]);
    let files = desk.three("npz", &model("w", &[2, 2], 3.0));
    let refused = |options: &str, saying| {
        desk.lisa(&format!("run {files} --out out{options}")).fails(2, saying);
        assert!(!desk.path("out").exists());
    };
    for (weights, saying) in [("a,1\nb,0\nc,1\n", "line 2"), ("a,1\nc,1\n", "\"b\"")] {
        desk.write("weights.csv", weights);
        refused(" --weights weights.csv", saying);
    }
    desk.write("weights.csv", "a,1\nb,9\nc,1\n");
    refused(
        " --weights weights.csv --max-weight 8",
        "b.npz: the weight is 9, and must lie in 1..=8",
    );
    desk.save("b.npz", &model("w", &[2, 2], 9.4));
    refused(" --range 8", "b.npz: w[1, 1] is 9.4, outside this round's range of ±8");
    desk.save("b.npz", &model("w", &[4], 3.0));
    refused("", "b.npz: w has shape [4], not [2, 2]");
    desk.save("b.npz", &model("v", &[2, 2], 3.0));
    refused("", "b.npz: it lacks the tensor \"w\"");
    for (value, saying) in
        [(f32::NAN, "b.npz: array[0, 1] is NaN"), (f32::INFINITY, "b.npz: array[0, 1] is inf")]
    {
        desk.write(
            "b.npz",
            npy("<f4", "(1, 2)", [0.0, value].map(f32::to_le_bytes).as_flattened()),
        );
        refused("", saying);
    }
}

#[test]
fn a_zero_dimensional_value_stays_zero_dimensional() {
    let desk = Desk::new();
    let half = tensors([("", &[], Values::Float32(vec![0.5]))]);
    desk.lisa(&format!("run {} --average --out out", desk.three("npy", &half))).succeeds();
    assert_eq!(desk.load("out/aggregate.npy"), half);
}

#[test]
fn float16_averages_to_the_right_float32() {
    let desk = Desk::new();
    for user in ["a.npy", "b.npy", "c.npy"] {
        desk.write(user, npy("<f2", "(2,)", &[0x00, 0x38, 0x00, 0x3c]));
    }
    desk.lisa("run a.npy b.npy c.npy --average --out out").succeeds();
    assert_eq!(desk.load("out/aggregate.npy"), reals(&[0.5, 1.0]));
}

#[test]
fn a_large_weight_does_not_wrap() {
    let desk = Desk::new();
    desk.write("weights.csv", "name,weight\na,60000\nb,60000\nc,60000\n");
    let files = desk.three("npy", &reals(&[0.5, 1.0]));
    desk.lisa(&format!("run {files} --weights weights.csv --average --out out")).succeeds();
    assert_eq!(desk.load("out/aggregate.npy"), reals(&[0.5, 1.0]));
}

#[test]
fn values_outside_the_range_are_refused_or_clipped_and_counted() {
    let desk = Desk::new();
    let run = format!(
        "run {} --average --range 8 --out out",
        desk.three("npy", &reals(&[0.5, 9.0, 100.0]))
    );
    desk.lisa(&run).fails(2, "a.npy: array[1] is 9.0").fails(2, "--clip");
    let ran = desk.lisa(&format!("{run} --clip --json")).succeeds();
    assert!(
        ran.stderr.contains("b.npy: clipped 2 values") && ran.json()["clipped"] == 6,
        "{ran:?}"
    );
    assert_eq!(desk.load("out/aggregate.npy"), reals(&[0.5, 8.0, 8.0]));
}

#[test]
fn an_impossible_option_is_a_usage_error() {
    let desk = Desk::new();
    let files = desk.three("npy", &reals(&[0.5]));
    for option in [
        "--range -1",
        "--range 0",
        "--range NaN",
        "--range inf",
        "--bits 1",
        "--bits 65",
        "--max-weight 0",
        "--context ab",
        "--corrupt 1",
    ] {
        desk.lisa(&format!("run {files} --out out {option}"))
            .fails(2, option.split(' ').next().unwrap());
    }
}

#[test]
fn an_input_that_quantising_would_erase_gets_a_warning() {
    let desk = Desk::new();
    let run = format!("run {} --out out", desk.three("npy", &reals(&[1e-8, -2e-8, 0.0, 0.5])));
    let ran = desk.lisa(&run).succeeds();
    assert!(
        ran.stderr.contains("a.npy: quantising turns 2 of 3 non-zero values into zero")
            && ran.stderr.contains("--bits")
    );
    assert_eq!(desk.lisa(&format!("{run} --bits 40")).succeeds().stderr, "");
}

#[test]
fn users_may_differ_in_format_float_type_and_order() {
    let desk = Desk::new();
    let (x, y) = (Values::Float32(vec![1.0, 2.0]), Values::Float32(vec![-0.5, 0.25]));
    desk.save("a.safetensors", &tensors([("x", &[2], x.clone()), ("y", &[2], y.clone())]));
    desk.save("b.npz", &tensors([("y", &[2], y.clone()), ("x", &[2], x)]));
    desk.save("c.npz", &tensors([("y", &[2], y), ("x", &[2], Values::Float64(vec![1.0, 2.0]))]));
    desk.lisa("run a.safetensors b.npz c.npz --out out").succeeds();
    let sum = tensors([
        ("x", &[2], Values::Float64(vec![3.0, 6.0])),
        ("y", &[2], Values::Float32(vec![-1.5, 0.75])),
    ]);
    assert_eq!(desk.load("out/aggregate.safetensors"), sum);
    desk.lisa("verify out/receipt.lisa --federation out --aggregate out/aggregate.safetensors")
        .succeeds();
}

#[test]
fn tables_are_summed_by_label_however_they_were_saved() {
    let desk = Desk::new();
    desk.write("a.csv", "ward,beds,cost\nNorth,12,1200\n=cmd(),30,99\n");
    desk.write(
        "b.csv",
        "\u{feff}Costs\r\n\r\nWard; COST ;Beds\r\n=cmd();0,5;1\r\n north ;1.000,25;2\r\n",
    );
    desk.write(
        "c.tsv",
        "\u{feff}ward\tbeds\tcost\nNorth\t3\t19.99\n=cmd()\t0\t0.1\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    desk.lisa("run a.csv b.csv c.tsv --out out").succeeds();
    let written = std::fs::read_to_string(desk.path("out/aggregate.csv")).unwrap();
    assert_eq!(written, "ward,beds,cost\nNorth,17,2220.24\n'=cmd(),31,99.6\n");
    desk.lisa(
        "verify out/receipt.lisa --federation out --aggregate out/aggregate.csv --out again.tsv",
    )
    .succeeds();
    assert_eq!(floats(&desk.load("again.tsv")), [17.0, 31.0, 2220.24, 99.6]);

    desk.write("c.tsv", "ward\tbeds\tcost\nNorth\t3\t1\nSouth\t0\t1\n");
    desk.lisa("run a.csv b.csv c.tsv --out out").fails(2, "c.tsv: it lacks the row \"=cmd()\"");
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_that_claims_a_huge_size_is_refused_under_a_memory_cap() {
    let desk = Desk::new();
    let header = r#"{"w":{"dtype":"F64","shape":[268435456],"data_offsets":[0,2147483648]}}"#;
    for (name, bytes) in [
        ("a.npy", npy("<f8", "(268435456,)", &[0; 8])),
        ("b.npy", npy("<f8", "(1000000000000, 1000000000000)", &[0; 8])),
        ("c.safetensors", [&(header.len() as u64).to_le_bytes(), header.as_bytes()].concat()),
        ("d.safetensors", [&(1u64 << 40).to_le_bytes(), header.as_bytes()].concat()),
    ] {
        desk.write(name, bytes);
        let capped = format!("ulimit -v 500000; exec \"$0\" run {name} --out out");
        let mut shell = std::process::Command::new("sh");
        let output = shell
            .args(["-c", &capped, env!("CARGO_BIN_EXE_lisa")])
            .current_dir(desk.path(""))
            .output()
            .unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && stderr.starts_with(&format!("error: {name}")),
            "{stderr}"
        );
    }
}

use lisa_protocol::{Kind, Values};
use lisa_tests::world::{floats, integers};
use serde_json::json;

use crate::{Desk, tensors};

/// Averages the sample models, and compares with the plain mean over those included.
fn average_branches(options: &str, included: usize, recovered: u64) {
    let (desk, files) = Desk::with_branches();
    let summary =
        desk.lisa(&format!("run {files} --average --out out --json{options}")).succeeds().json();
    let names: Vec<_> = summary["included"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|name| name.as_str())
        .collect();
    assert_eq!((names.len(), &summary["recovered"]), (included, &json!(recovered)), "{options}");

    let weights =
        lisa_tensor::read_weights(&desk.path("weights.csv"), &names).expect("the weights");
    let models: Vec<_> = names.iter().map(|name| desk.load(&format!("{name}.npz"))).collect();
    let result = desk.load("out/aggregate.npz");
    assert_eq!(result.layout(), models[0].layout());
    let (models, bound): (Vec<_>, _) =
        (models.iter().map(floats).collect(), summary["error_bound"].as_f64().expect("a bound"));
    for (at, value) in floats(&result).into_iter().enumerate() {
        let sum: f64 =
            models.iter().zip(&weights).map(|(model, &weight)| model[at] * weight as f64).sum();
        assert!((value - sum / weights.iter().sum::<u64>() as f64).abs() <= bound);
    }
    // Half a step of ±8 in 24 bits, and float32's rounding below 1.
    assert!(bound < 4.8e-7 + 6e-8);
    let verified = desk.lisa(
        "verify out/receipt.lisa --federation out/federation.toml --aggregate out/aggregate.npz",
    );
    assert_eq!(verified.status == 0, !options.contains("--mode"), "{verified:?}");
}

#[test]
fn the_sample_models_average_to_the_plain_weighted_mean() {
    average_branches("", 20, 0);
}

#[test]
fn every_mix_of_losses_within_the_plan_gives_the_mean_of_the_rest() {
    average_branches(" --fault offline=4", 16, 0);
    average_branches(" --fault silent=4 --fault absent=4", 16, 4);
    average_branches(" --fault offline=1 --fault silent=2 --fault absent=1", 18, 2);
    average_branches(" --fault offline=2 --fault silent=2 --backups per-member", 18, 2);
    average_branches(" --fault silent=3 --fault absent=1 --mode malicious", 19, 3);
    average_branches(" --fault offline=1 --fault silent=3 --mode semi-honest", 19, 3);
}

#[test]
fn one_loss_too_many_names_the_limit_and_leaves_no_result() {
    let (desk, files) = Desk::with_branches();
    for (faults, limit) in [
        ("offline=5", "the loss budget is 4"),
        ("silent=5", "the loss budget is 4"),
        ("offline=2 --fault silent=3", "the loss budget is 4"),
        ("absent=5", "min_users is 16"),
        ("offline=3 --fault absent=2", "min_users is 16"),
        ("tamper=1", "the sum is not the one that the users committed to"),
    ] {
        desk.lisa(&format!("run {files} --out out --fault {faults}")).fails(1, limit);
        assert!(desk.has_no_result());
    }
    desk.lisa(&format!("run {files} --out out --fault silent=10")).fails(2, "there are 9 members");
}

#[test]
fn mixed_types_keep_their_names_and_shapes() {
    let desk = Desk::new();
    let model = |scale: i64| {
        tensors([
            ("steps", &[], Values::Integer(vec![scale * 1_000_000_000_000_001])),
            ("w", &[1, 2], Values::Float32(vec![scale as f32 * 100.5, -0.25 * scale as f32])),
            ("empty", &[0, 3], Values::Float64(vec![])),
        ])
    };
    let files = desk.three("npz", &model(1));
    let ran = desk.lisa(&format!("run {files} --out out")).succeeds();
    assert!(ran.stderr.contains("widened to fit the inputs: --bits 51 --range 128"), "{ran:?}");
    let sum = desk.load("out/aggregate.npz");
    assert_eq!(sum, model(3));

    desk.lisa(&format!("run {files} --out out --average")).succeeds();
    let mean = desk.load("out/aggregate.npz");
    assert!(mean.iter().map(|(spec, _)| spec.kind).eq([
        Kind::Float64,
        Kind::Float32,
        Kind::Float64
    ]));
    assert_eq!(floats(&mean), floats(&model(1)));
}

#[test]
fn an_integer_sum_is_exact_or_refused() {
    let desk = Desk::new();
    let files = desk.three("npy", &integers(&[i64::MAX / 3 + 1]));
    desk.lisa(&format!("run {files} --out out")).fails(2, "int64 cannot hold");
    assert!(desk.has_no_result());
    desk.three("npy", &integers(&[i64::MAX / 3, i64::MIN / 3]));
    assert_eq!(
        desk.lisa(&format!("run {files} --out out --json")).succeeds().json()["error_bound"],
        0.0
    );
    assert_eq!(desk.load("out/aggregate.npy"), integers(&[i64::MAX - 1, i64::MIN + 2]));
}

#[test]
fn a_result_without_a_receipt_does_not_keep_an_older_one() {
    let desk = Desk::new();
    let files = desk.three("npy", &integers(&[1]));
    desk.lisa(&format!("run {files} --out out")).succeeds();
    assert!(
        desk.lisa(&format!("run {files} --out out --mode malicious"))
            .succeeds()
            .stdout
            .contains("not verified")
    );
    assert!(!desk.path("out/receipt.lisa").exists());
}

#[test]
fn a_real_federation_file_is_not_overwritten() {
    let desk = Desk::new();
    let files = desk.three("npy", &integers(&[1]));
    ["a", "b", "c", "s"]
        .into_iter()
        .for_each(|name| drop(desk.lisa(&format!("keygen {name}")).succeeds()));
    desk.lisa("federation create a.pub b.pub c.pub --server s.pub --beacon server --out out")
        .succeeds();
    desk.lisa(&format!("run {files} --out out")).fails(2, "would be overwritten");
}

#[cfg(unix)]
#[test]
fn a_name_cannot_drive_the_terminal() {
    let desk = Desk::new();
    let files = desk.three("npy", &integers(&[1]));
    desk.save("\u{1b}[2Jd.npy", &integers(&[1]));
    let ran = desk.lisa(&format!("run {files} \u{1b}[2Jd.npy --out out")).succeeds();
    assert!(ran.stdout.contains(r"\u{1b}[2Jd") && !ran.stdout.contains('\u{1b}'));
}

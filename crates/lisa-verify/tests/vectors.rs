//! The standalone binary, on the conformance vectors.

#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

#[test]
fn every_receipt_of_version_1_gets_its_verdict_and_exit_status() {
    check_receipts("");
}

#[test]
fn every_receipt_of_version_2_gets_its_verdict_and_exit_status() {
    check_receipts("version-2");
}

#[test]
fn an_unusable_federation_has_no_protocol() {
    let vectors = vectors("version-2");
    let federation = vectors.join("federations/invalid-unknown-extension.toml");
    let (verdict, status) = run(&vectors.join("receipts/valid-plain.lisa"), &federation);
    assert_eq!((verdict.get("protocol"), status), (Some(&Value::Null), 2));
    assert_eq!(verdict["reason"], "unusable-input");
    assert!(verdict["message"].as_str().unwrap().contains("\"example\""), "{verdict}");
}

fn vectors(set: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../spec/vectors").join(set)
}

fn check_receipts(set: &str) {
    let vectors = vectors(set);
    let mut receipts: Vec<_> =
        vectors.join("receipts").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    receipts.retain(|path| path.extension().is_some_and(|extension| extension == "lisa"));
    assert!(receipts.len() >= 60);
    for receipt in receipts {
        let case: Value =
            serde_json::from_slice(&fs::read(receipt.with_extension("json")).unwrap()).unwrap();
        let federation = vectors.join(case["federation"].as_str().unwrap());
        let (verdict, status) = run(&receipt, &federation);
        for key in ["valid", "reason", "round", "total_weight"] {
            assert_eq!(verdict[key], case[key], "{key} of {}", receipt.display());
        }
        // It is the federation's version, whatever the receipt's.
        let version = format!("\nversion = {}\n", verdict["protocol"]);
        assert!(fs::read_to_string(federation).unwrap().contains(&version), "{verdict}");
        assert!(verdict["message"].is_string(), "{verdict}");
        assert_eq!(status, i32::from(case["valid"] == false));
    }
}

/// The verdict and the exit status, with nothing but the two files at hand.
fn run(receipt: &Path, federation: &Path) -> (Value, i32) {
    let folder = tempfile::tempdir().unwrap();
    fs::copy(receipt, folder.path().join("receipt.lisa")).unwrap();
    fs::copy(federation, folder.path().join("federation.toml")).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_lisa-verify"))
        .args(["receipt.lisa", "--federation", "federation.toml", "--json"])
        .current_dir(&folder)
        .output()
        .unwrap();
    (serde_json::from_slice(&output.stdout).unwrap(), output.status.code().unwrap())
}

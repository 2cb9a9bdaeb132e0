//! The standalone binary, on the conformance vectors.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

#[test]
fn every_receipt_gets_its_verdict_and_exit_status() {
    let vectors = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../spec/vectors");
    let mut receipts: Vec<_> =
        vectors.join("receipts").read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    receipts.retain(|path| path.extension().is_some_and(|extension| extension == "lisa"));
    assert!(receipts.len() >= 60);
    for receipt in receipts {
        let case: Value =
            serde_json::from_slice(&std::fs::read(receipt.with_extension("json")).unwrap())
                .unwrap();
        // Nothing but the two files is at hand.
        let folder = tempfile::tempdir().unwrap();
        std::fs::copy(&receipt, folder.path().join("receipt.lisa")).unwrap();
        let federation = vectors.join(case["federation"].as_str().unwrap());
        std::fs::copy(federation, folder.path().join("federation.toml")).unwrap();
        let output = Command::new(env!("CARGO_BIN_EXE_lisa-verify"))
            .args(["receipt.lisa", "--federation", "federation.toml", "--json"])
            .current_dir(&folder)
            .output()
            .unwrap();
        let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
        for key in ["valid", "reason", "round", "total_weight"] {
            assert_eq!(verdict[key], case[key], "{key} of {}", receipt.display());
        }
        assert!(verdict["message"].is_string(), "{verdict}");
        assert_eq!(output.status.code(), Some(i32::from(case["valid"] == false)));
    }
}

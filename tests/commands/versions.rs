//! Choosing the protocol's version, and the arithmetic's back end.

use std::process::Command;

use lisa_tests::world::integers;
use serde_json::json;

use crate::{Desk, LISA, Ran};

const CHOICES: [(&str, u8); 3] = [("", 2), (" --protocol 1", 1), (" --protocol 2", 2)];
const PLAN: &str = "plan --users 5";
const BENCH: &str = "bench --users 5 --length 10 --committee 2";
const CREATE: &str = "federation create a.pub b.pub c.pub --server s.pub --beacon server";

#[test]
fn plan_and_bench_name_the_version_that_they_were_given() {
    let desk = Desk::new();
    for command in [PLAN, BENCH] {
        for (option, version) in CHOICES {
            let printed = desk.lisa(&format!("{command}{option} --json")).succeeds().json();
            assert_eq!(printed["protocol"], version, "{command}{option}");
        }
        assert!(desk.lisa(command).succeeds().stdout.contains("version 2"));
    }
}

#[test]
fn a_version_that_does_not_exist_is_refused() {
    let desk = Desk::new();
    let (run, create) = ("run a.npy --out out", &format!("{CREATE} --out out"));
    for command in [PLAN, BENCH, run, create] {
        for version in ["0", "3", "258", "v2"] {
            desk.lisa(&format!("{command} --protocol {version}")).fails(2, "must be 1 or 2");
        }
    }
}

#[test]
fn a_new_federation_has_the_chosen_version_and_says_whom_that_shuts_out() {
    let desk = Desk::new();
    for name in ["a", "b", "c", "s"] {
        desk.lisa(&format!("keygen {name}")).succeeds();
    }
    for (out, (option, version)) in CHOICES.into_iter().enumerate() {
        let said = desk.lisa(&format!("{CREATE}{option} --out {out}")).succeeds().stdout;
        assert!(said.contains(&format!("version {version}")), "{said}");
        assert_eq!(said.contains("`--protocol 1` serves them"), version == 2, "{said}");
        for command in [format!("federation show {out}"), format!("{CREATE}{option} --out {out}b")]
        {
            let printed = desk.lisa(&format!("{command} --json")).succeeds().json();
            assert_eq!(printed["protocol"], version, "{command}");
        }
    }
}

#[test]
fn a_rehearsal_and_its_verdicts_have_the_chosen_version() {
    let desk = Desk::new();
    let files = desk.three("npy", &integers(&[1, -2]));
    let verify = |receipt: usize, federation: usize| {
        desk.lisa(&format!("verify {receipt}/receipt.lisa --federation {federation} --json"))
    };
    for (out, (option, version)) in CHOICES.into_iter().enumerate() {
        let ran = desk.lisa(&format!("run {files}{option} --out {out} --json")).succeeds();
        assert_eq!(ran.json()["protocol"], version);
        assert_eq!(desk.load(&format!("{out}/aggregate.npy")), integers(&[3, -6]));
        assert_eq!(verify(out, out).succeeds().json()["protocol"], version);
    }
    for (receipt, federation) in [(1, 2), (2, 1)] {
        let cause =
            format!("version {receipt} receipt, and the federation runs version {federation}");
        let verdict = verify(receipt, federation).fails(1, &cause).json();
        let facts = json!([verdict["reason"], verdict["protocol"]]);
        assert_eq!(facts, json!(["unknown-version", federation]));
    }
}

fn on(backend: &str, desk: &Desk, arguments: &str) -> Ran {
    desk.run(Command::new(LISA).args(arguments.split(' ')).env("LISA_BACKEND", backend)).succeeds()
}

#[test]
fn each_back_end_verifies_the_receipts_of_the_other() {
    let desk = Desk::new();
    // Two blocks. A short vector would reach no back end.
    let files = desk.three("npy", &integers(&Vec::from_iter(-3000..3000)));
    for protocol in [1, 2] {
        for (maker, verifier) in [("portable", "auto"), ("auto", "portable")] {
            let out = format!("{maker}-{protocol}");
            let made = on(maker, &desk, &format!("run {files} --protocol {protocol} --out {out}"));
            assert!(!made.stderr.contains("LISA_BACKEND"), "{made:?}");
            on(verifier, &desk, &format!("verify {out}/receipt.lisa --federation {out}"));
        }
    }
}

#[test]
fn bench_names_its_back_end_and_an_unknown_one_gets_one_warning() {
    let desk = Desk::new();
    assert!(on("portable", &desk, BENCH).stdout.contains("with portable arithmetic"));
    for (backend, warnings) in [("portable", 0), ("abacus", 1)] {
        let ran = on(backend, &desk, &format!("{BENCH} --json"));
        assert_eq!(ran.json()["arithmetic"], "portable");
        let warning = format!("warning: LISA_BACKEND is \"{backend}\"");
        assert_eq!(ran.stderr.matches(&warning).count(), warnings, "{ran:?}");
    }
}

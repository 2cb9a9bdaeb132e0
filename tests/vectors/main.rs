//! Generates `spec/vectors/`, and holds the folder, the spec and the verifier against each other.

mod blocks;
mod checks;
mod commit;
mod encodings;
mod extensions;
mod federations;
mod folder;
mod forge;
mod honest;
mod mixtures;
mod names;
mod numbers;
mod played;
mod registries;
mod scalings;
mod secrets;
mod shown;
mod signers;
mod spec;
mod trace;
mod tree;
mod valid;
mod wire;

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use lisa_protocol::{Federation, Protocol, verify};
use serde_json::json;

use crate::folder::Folder;

/// Set this to write the files that the folder lacks, before comparing with it.
const REWRITE: &str = "LISA_REWRITE_VECTORS";

/// Each version's files on disk. Tests run in parallel, so all of them wait here for a rewrite.
static STORED: LazyLock<[Folder; 2]> = LazyLock::new(|| {
    if std::env::var_os(REWRITE).is_some() {
        Protocol::ALL.map(generate).iter().for_each(Folder::write_missing);
    }
    Protocol::ALL.map(Folder::read)
});

fn generate(protocol: Protocol) -> Folder {
    let mut folder = Folder::new(protocol);
    let bases = valid::add(&mut folder);
    encodings::add(&mut folder, &bases.small);
    checks::add(&mut folder, &bases);
    signers::add(&mut folder, &bases);
    federations::add(&mut folder, &bases.plain.world);
    names::add(&mut folder);
    numbers::add(&mut folder, &bases.plain.world);
    registries::add(&mut folder);
    trace::add(&mut folder);
    if protocol > Protocol::V1 {
        blocks::add(&mut folder, &bases.small);
        scalings::add(&mut folder);
        extensions::add(&mut folder, &bases.small);
        mixtures::add(&mut folder, &bases.recovered);
    }
    folder
}

#[test]
fn the_folder_holds_exactly_what_the_generator_makes() {
    for stored in &*STORED {
        let made = generate(stored.protocol);
        let paths: BTreeSet<_> = made.files.keys().chain(stored.files.keys()).collect();
        let differing: Vec<_> = paths
            .into_iter()
            .filter(|&path| made.files.get(path) != stored.files.get(path))
            .collect();
        assert!(
            differing.is_empty(),
            "changed, stale or missing in version {}: {differing:?}; {REWRITE}=1 writes what is missing",
            stored.protocol
        );
    }
}

#[test]
fn every_receipt_gets_its_stated_verdict() {
    STORED.iter().for_each(check_receipts);
}

fn check_receipts(folder: &Folder) {
    let cases = folder.cases("receipts", "lisa");
    assert!(cases.len() >= 60);
    for (name, receipt, expected) in cases {
        let name = format!("{name} of version {}", folder.protocol);
        let federation = &folder.files[expected["federation"].as_str().unwrap()];
        let federation = Federation::from_toml(str::from_utf8(federation).unwrap()).unwrap();
        let verdict = verify(&Arc::new(federation), receipt);
        let reason = verdict.as_ref().err().map(|violation| violation.code());
        assert_eq!(reason, expected["reason"].as_str(), "{name}");
        assert_eq!(verdict.is_ok(), expected["valid"], "{name}");
        let Ok(aggregate) = verdict else { continue };
        assert_eq!(aggregate.round(), expected["round"], "{name}");
        assert_eq!(aggregate.task().options().context.to_string(), expected["context"], "{name}");
        assert_eq!(json!(aggregate.users()), expected["users"], "{name}");
        assert_eq!(json!(aggregate.recovered()), expected["recovered"], "{name}");
        assert_eq!(aggregate.total_weight(), expected["total_weight"], "{name}");
        // Both sides pass through the parser, which may be a last digit off.
        let result = honest::result(aggregate.output().ok().as_ref()).to_string();
        assert_eq!(folder::parse(result.as_bytes()), expected["result"], "{name}");
    }
}

#[test]
fn every_federation_file_gets_its_stated_verdict() {
    for (name, file, expected) in STORED.iter().flat_map(|it| it.cases("federations", "toml")) {
        let federation = Federation::from_toml(str::from_utf8(file).unwrap());
        assert_eq!(federation.is_ok(), expected["valid"], "{name}: {federation:?}");
        let fingerprint = federation.ok().map(|federation| federation.fingerprint().to_string());
        assert_eq!(fingerprint.as_deref(), expected["fingerprint"].as_str(), "{name}");
    }
}

//! Every target's seeds and past findings, on stable Rust and without libFuzzer.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use lisa_fuzz::TARGETS;

fn listed(folder: impl AsRef<Path>) -> impl Iterator<Item = PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder);
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path())
}

#[test]
fn every_seed_keeps_the_invariants_and_gets_as_far_as_it_should() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(seeds.iter().any(|seed| seed.accepted));
        let stale = (0..).zip(&seeds).filter(|(_, seed)| target.run(&seed.input) != seed.accepted);
        let stale: Vec<u32> = stale.map(|(number, _)| number).collect();
        assert!(stale.is_empty(), "seeds {stale:?} of {}", target.name);
    }
}

#[test]
fn no_past_finding_comes_back() {
    for folder in listed("regressions").filter(|path| path.is_dir()) {
        let target = TARGETS.iter().find(|target| folder.ends_with(target.name));
        let target = target.expect("a folder is named after no target");
        for file in listed(&folder) {
            println!("{}", file.display());
            target.run(&fs::read(file).unwrap());
        }
    }
}

#[test]
fn every_binary_has_its_target() {
    let binaries: BTreeSet<_> =
        listed("fuzz_targets").map(|file| file.file_stem().unwrap().to_owned()).collect();
    assert_eq!(binaries, TARGETS.iter().map(|target| target.name.into()).collect());
}

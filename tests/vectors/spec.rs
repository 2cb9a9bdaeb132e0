//! The spec names all that the source defines, and the vectors cover all that the spec checks.

use std::collections::BTreeSet;
use std::fs;

use lisa_protocol::Protocol;

use crate::STORED;
use crate::folder::{read_tree, repository};

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

/// The files below `directory` whose names have this ending, joined.
fn text_of(directory: &str, ending: &str) -> String {
    let files = read_tree(&repository().join(directory)).into_iter();
    let bytes = files.filter(|(path, _)| path.ends_with(ending)).flat_map(|(_, bytes)| bytes);
    String::from_utf8(bytes.collect()).unwrap()
}

/// The text between each `open` and the next `close`.
fn between<'a>(text: &'a str, open: &'a str, close: char) -> impl Iterator<Item = &'a str> {
    text.split(open).skip(1).filter_map(move |rest| rest.split(close).next())
}

#[test]
fn every_label_and_file_mark_in_the_source_is_in_the_spec() {
    let core = text_of("crates/lisa-protocol/src", ".rs");
    let hosts = ["client", "flower", "server"];
    let hosts = hosts.map(|host| text_of(&format!("crates/lisa-{host}/src"), ".rs")).concat();
    let spec = text_of("spec", ".md");
    let labels = between(&core, "b\"lisa/", '"').map(|label| format!("lisa/{label}"));
    // Only version 2 has a use for a few, and the spec writes those with its number.
    let labels = labels.chain(between(&core, "versioned!(\"", '"').map(|label| {
        let second = format!("lisa/2 {label}");
        if spec.contains(&format!("| `{second}` |")) { second } else { format!("lisa/v {label}") }
    }));
    let marks = [&core, &hosts]
        .into_iter()
        .flat_map(|source| between(source, ": Stored =", ';'))
        .flat_map(|format| between(format, "b\"", '"'))
        .map(str::to_owned);
    let names: Vec<_> = labels.chain(marks).collect();
    assert!(names.len() >= 35, "the search no longer finds them: {names:?}");
    for name in names {
        let quoted = [format!("`{name}`"), format!("\"{name}\"")];
        assert!(quoted.iter().any(|quoted| spec.contains(quoted)), "the spec lacks {name}");
    }
}

#[test]
fn the_spec_lists_exactly_the_reason_codes_in_the_source() {
    let (source, spec) =
        (read("crates/lisa-protocol/src/violation.rs"), read("spec/verification.md"));
    let (_, function) = source.split_once("pub fn code(").unwrap();
    let (function, _) = function.split_once("\n    }\n").unwrap();
    let mut codes: BTreeSet<_> = function.split('"').skip(1).step_by(2).collect();
    // `lisa-verify` adds these.
    codes.extend(["unusable-input", "not-included", "overflow", "aggregate-differs"]);
    let (_, tables) = spec.split_once("## Reason codes").unwrap();
    assert_eq!(between(tables, "\n| `", '`').collect::<BTreeSet<_>>(), codes);
}

#[test]
fn every_check_in_the_spec_has_a_receipt_for_each_of_its_reasons() {
    let spec = read("spec/verification.md");
    let mut specified = BTreeSet::new();
    for row in spec.lines() {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        if let Some(check) = cells.get(1).and_then(|cell| cell.parse::<u64>().ok()) {
            let reasons = cells[3].split('`').skip(1).step_by(2);
            specified.extend(reasons.map(|reason| (check, reason.to_owned())));
        }
    }
    for folder in &*STORED {
        let covered = folder.cases("receipts", "lisa").into_iter().filter_map(|(.., verdict)| {
            Some((verdict["check"].as_u64()?, verdict["reason"].as_str()?.to_owned()))
        });
        let mut specified = specified.clone();
        // A task of version 1 has no extensions.
        specified.retain(|(_, code)| folder.protocol > Protocol::V1 || code != "unknown-extension");
        assert_eq!(covered.collect::<BTreeSet<_>>(), specified, "version {}", folder.protocol);
    }
}

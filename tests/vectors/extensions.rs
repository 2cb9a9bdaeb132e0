//! Extensions of a task and of a federation. No tag is defined, so every one is refused.

use crate::federations::{self, accept, set, unlisted};
use crate::folder::Folder;
use crate::forge::refuse;
use crate::honest::Honest;

pub fn add(folder: &mut Folder, base: &Honest) {
    tasks(folder, base);

    let (text, table) = (unlisted(&base.world), "[extensions]\n");
    let without = text.replace(table, "");
    let (inline, about) =
        (format!("extensions = {{}}\n{without}"), "An inline table of extensions");
    accept(folder, "inline-extensions", about, &inline, base.world.federation.fingerprint());
    for (name, text) in [
        ("extensions-as-array", format!("extensions = []\n{without}")),
        ("extensions-missing", without),
        ("extensions-in-version-1", set(&text, &[("version", "1")])),
        ("unknown-extension", text.replace(table, "[extensions]\nexample = 1\n")),
        ("unknown-extension-as-empty-table", text.replace(table, "[extensions.example]\n")),
    ] {
        federations::refuse(folder, name, text);
    }
}

fn tasks(folder: &mut Folder, base: &Honest) {
    let with = |tag: &[u8], body| base.signed(|r| r.task.extensions = vec![(tag.into(), body)]);
    let tagged = |tags: &[&str]| {
        base.signed(|r| r.task.extensions = tags.iter().map(|&tag| (tag.into(), vec![])).collect())
    };
    let many = |count| {
        base.signed(|r| {
            r.task.extensions = (0..count).map(|at| (vec![b'a' + at], vec![])).collect()
        })
    };
    // U+FF5E is the lesser in UTF-8, and the greater in UTF-16.
    let (low, high) = ("\u{ff5e}", "\u{1d11e}");
    let mut elsewhere = tagged(&["example"]);
    elsewhere[9] ^= 1;
    refuse(
        folder,
        base,
        (1, "unknown-extension"),
        [
            ("Unknown extension", with(b"example", vec![1, 2, 3])),
            ("Unknown extension with no body", tagged(&["example"])),
            ("Unknown extension at both limits", with(&[b'a'; 32], vec![0xff; 4096])),
            ("Unknown extension and another fingerprint", elsewhere),
            ("Unknown extensions sorted by bytes", tagged(&["B", "a", "aa", "b", low, high])),
            ("16 unknown extensions", many(16)),
        ],
    );
    refuse(
        folder,
        base,
        (1, "malformed"),
        [
            ("17 extensions", many(17)),
            ("Extensions unsorted", tagged(&["a", "c", "b"])),
            ("Extensions sorted by length", tagged(&["b", "aa"])),
            ("Extensions sorted as UTF-16", tagged(&[high, low])),
            ("Extension doubled", tagged(&["a", "a"])),
            ("Empty tag", tagged(&[""])),
            ("Long tag", with(&[b'a'; 33], vec![])),
            ("Tag long only in bytes", tagged(&[&("\u{e9}".repeat(16) + "a")])),
            ("Tag not UTF-8", with(&[0xff], vec![])),
            ("Long extension body", with(b"example", vec![0; 4097])),
            ("Unknown extension and a trailing byte", [tagged(&["example"]), vec![0]].concat()),
        ],
    );
}

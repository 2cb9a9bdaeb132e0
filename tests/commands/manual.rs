//! What the help and the README show. `UPDATE_EXPECT=1` rewrites the help's snapshot.

use std::iter;
use std::process::Command;

use crate::{Desk, LISA, repository};

#[test]
fn every_help_is_as_its_snapshot() {
    expect_test::expect_file![repository().join("tests/commands/help.txt")]
        .assert_eq(&helps(&Desk::new(), ""));
}

/// The help of `lisa` with these words, and of every command that it lists, to any depth.
fn helps(desk: &Desk, words: &str) -> String {
    let help = desk.lisa(&format!("{words}--help")).succeeds().stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let below = listed
        .map_while(|line| line.split_whitespace().next())
        .filter(|&name| name != "help")
        .map(|name| helps(desk, &format!("{words}{name} ")));
    iter::once(format!("$ lisa {words}--help\n{help}")).chain(below).collect::<Vec<_>>().join("\n")
}

/// A block of commands is run if a block of output follows it.
#[cfg(unix)]
#[test]
fn the_readmes_commands_print_what_it_shows() {
    let desk = Desk::new();
    std::os::unix::fs::symlink(repository().join("tests"), desk.path("tests")).unwrap();
    let readme = include_str!("../../README.md");
    let blocks: Vec<_> =
        readme.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')).collect();
    let mut checked = 0;
    for pair in blocks.windows(2) {
        let [("sh", commands), ("text" | "csv", shown)] = pair else { continue };
        // Only the last command's output is shown.
        let commands = commands.replace("cargo run --bin lisa --", "lisa");
        let commands = commands.replace(" && ", " >/dev/null && ");
        let script = format!("lisa() {{ \"$0\" \"$@\"; }}\n{commands}");
        let ran = desk.run(Command::new("sh").args(["-euc", &script, LISA])).succeeds();
        assert_eq!(ran.stdout, *shown, "{commands}");
        checked += 1;
    }
    let outputs = blocks.iter().filter(|(language, _)| matches!(*language, "text" | "csv"));
    assert!(checked > 0 && checked == outputs.count(), "an output follows no commands");
}

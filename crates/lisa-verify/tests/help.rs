//! The standalone binary's help. `UPDATE_EXPECT=1` rewrites its snapshot.

use std::process::Command;

#[test]
fn the_help_is_as_its_snapshot() {
    let output = Command::new(env!("CARGO_BIN_EXE_lisa-verify")).arg("--help").output().unwrap();
    assert!(output.status.success());
    expect_test::expect_file![concat!(env!("CARGO_MANIFEST_DIR"), "/tests/help.txt")]
        .assert_eq(&String::from_utf8(output.stdout).unwrap());
}

//! The manual's commands, run as they stand.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::{env, fs};

use tempfile::TempDir;

use crate::harness::{free_address, wait_for};

const PAGES: [&str; 2] =
    [include_str!("../../docs/hospitals.md"), include_str!("../../docs/auditing.md")];

/// The contents of a page's fenced blocks in this language.
fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// The folder with `lisa` and `lisa-verify`: the one in `LISA_BIN_DIR`, or else this build's.
fn binaries() -> PathBuf {
    if let Some(folder) = env::var_os("LISA_BIN_DIR") {
        let folder = fs::canonicalize(folder).unwrap();
        assert!(folder.join("lisa").exists() && folder.join("lisa-verify").exists());
        return folder;
    }
    let folder = Path::new(env!("CARGO_BIN_EXE_lisa")).parent().unwrap();
    if !folder.join("lisa-verify").exists() {
        let profile = folder.file_name().unwrap().to_str().unwrap().replace("debug", "dev");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "-p", "lisa-verify", "--profile", &profile, "--target-dir"]);
        assert!(cargo.arg(folder.parent().unwrap()).status().unwrap().success());
    }
    folder.into()
}

/// A shell that leads a process group, which dies with the test.
struct Shell(Child);

impl Drop for Shell {
    fn drop(&mut self) {
        let kill = format!("kill -KILL -{} 2>/dev/null", self.0.id());
        let _ = Command::new("sh").args(["-c", &kill]).status();
        let _ = self.0.wait();
    }
}

#[test]
fn five_hospitals_and_an_auditor_get_what_the_manual_says() {
    let (folder, binaries) = (TempDir::new().unwrap(), binaries());
    let script: String = PAGES.iter().flat_map(|page| blocks(page, "sh")).collect();
    let script = script.replace("127.0.0.1:4433", &free_address());
    let path = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths([binaries].into_iter().chain(env::split_paths(&path))).unwrap();
    let log = fs::File::create(folder.path().join("log")).unwrap();
    let shell = Command::new("sh")
        .args(["-eu", "-c", &script])
        .current_dir(folder.path())
        .env("PATH", path)
        .env_remove("LISA_DATABASE")
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(log.try_clone().unwrap())
        .stderr(log)
        .spawn();
    let mut shell = Shell(shell.unwrap());
    let status = wait_for("the walk-through", || shell.0.try_wait().unwrap());
    let log = fs::read_to_string(folder.path().join("log")).unwrap();
    assert!(status.success(), "{log}");

    let shown: Vec<_> = PAGES.iter().flat_map(|page| blocks(page, "text")).collect();
    assert!(shown.len() >= 3);
    // An ellipsis stands for what differs from run to run.
    for part in shown.iter().flat_map(|block| block.lines()).flat_map(|line| line.split('…')) {
        assert!(log.contains(part), "the manual shows {part:?}, and the commands print:\n{log}");
    }
    for hospital in ["north", "south", "east", "west", "central"] {
        let result =
            |party| fs::read(folder.path().join(party).join("result/aggregate.csv")).unwrap();
        assert_eq!(result(hospital), result("operator"));
    }
}

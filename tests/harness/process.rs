//! Child processes whose output is followed, and which die with the test.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::waiting::wait_for;

/// A command that can be started any number of times.
#[derive(Clone, Debug)]
pub struct Launch {
    words: Vec<OsString>,
    environment: Vec<(OsString, OsString)>,
    folder: PathBuf,
}

impl Launch {
    pub fn new(program: impl AsRef<OsStr>, folder: &Path) -> Self {
        let words = vec![program.as_ref().into()];
        Self { words, environment: Vec::new(), folder: folder.into() }
    }

    pub fn args(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.words.extend(words.into_iter().map(|word| word.as_ref().into()));
        self
    }

    /// Gives an option this value, in place of any that it had.
    pub fn set(self, option: &str, value: impl AsRef<OsStr>) -> Self {
        self.without(option).args([option.as_ref(), value.as_ref()])
    }

    /// Takes an option and its value out.
    pub fn without(mut self, option: &str) -> Self {
        if let Some(at) = self.words.iter().position(|word| word == option) {
            self.words.drain(at..at + 2);
        }
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.environment.push((name.into(), value.as_ref().into()));
        self
    }

    /// Runs the command through another, which must `exec` it.
    pub fn through(mut self, words: &[&str]) -> Self {
        self.words.splice(..0, words.iter().map(Into::into));
        self
    }

    pub fn spawn(&self) -> Process {
        // Files, unlike pipes, never block the writer and need no thread.
        let output = TempDir::new().unwrap();
        let file = |name| File::create(output.path().join(name)).unwrap();
        let child = Command::new(&self.words[0])
            .args(&self.words[1..])
            .current_dir(&self.folder)
            .env_remove("LISA_DATABASE")
            .envs(self.environment.iter().cloned())
            .stdin(Stdio::null())
            .stdout(file("stdout"))
            .stderr(file("stderr"))
            .spawn()
            .unwrap_or_else(|error| panic!("{:?}: {error}", self.words[0]));
        Process { launch: self.clone(), child, output }
    }

    /// Runs it to its end.
    pub fn run(&self) -> Ended {
        self.spawn().wait()
    }
}

/// A child. Dropping it kills it, and shows its log if the test is failing.
pub struct Process {
    pub launch: Launch,
    child: Child,
    output: TempDir,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends a signal by name, such as `TERM`, `STOP` or `CONT`.
    pub fn signal(&self, name: &str) {
        let sent = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.id())]).status();
        assert!(sent.unwrap().success());
    }

    /// Sends SIGKILL, and waits until the process is gone.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills it if it runs, and starts the same command with an empty log.
    pub fn restart(&mut self) {
        self.kill();
        *self = self.launch.spawn();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    /// The JSON log so far.
    pub fn logs(&self) -> Vec<Value> {
        self.stderr().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Waits for a log line that has all the fields of `pattern`.
    #[track_caller]
    pub fn wait_log(&mut self, pattern: Value) -> Value {
        let fields = pattern.as_object().unwrap();
        let fits = |line: &Value| fields.iter().all(|(name, value)| line[name] == *value);
        self.wait_while_running(&pattern.to_string(), |this| this.logs().into_iter().find(fits))
    }

    /// Waits for a line of standard error that holds `text`.
    #[track_caller]
    pub fn wait_stderr(&mut self, text: &str) -> String {
        self.wait_while_running(text, |this| {
            let all = this.stderr();
            let mut lines = all.split_inclusive('\n');
            lines.find(|line| line.ends_with('\n') && line.contains(text)).map(Into::into)
        })
    }

    /// Waits until this `collect` has opened its round, and returns the number.
    #[track_caller]
    pub fn round(&mut self) -> u64 {
        self.wait_stderr(" is open.").split(' ').nth(1).unwrap().parse().unwrap()
    }

    #[track_caller]
    pub fn wait(&mut self) -> Ended {
        let what = format!("the end of {:?}", self.launch.words);
        let status = wait_for(&what, || self.child.try_wait().unwrap());
        Ended { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Waits for exit status 0, and returns what `--json` printed.
    #[track_caller]
    pub fn succeeds(&mut self) -> Value {
        self.wait().succeeds()
    }

    #[track_caller]
    fn wait_while_running<T>(&mut self, what: &str, look: impl Fn(&Self) -> Option<T>) -> T {
        wait_for(what, || {
            let running = self.is_running();
            let found = look(self);
            assert!(running || found.is_some(), "the process ended before {what}");
            found
        })
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.output.path().join(name)).unwrap()).into()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.stderr();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(30)..].join("\n");
            eprintln!("--- {:?}\n{tail}", self.launch.words.join(" ".as_ref()));
        }
    }
}

/// How a process ended.
#[derive(Debug)]
pub struct Ended {
    /// None if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    /// Checks for exit status 0, and returns what `--json` printed.
    #[track_caller]
    pub fn succeeds(&self) -> Value {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap_or_default()
    }

    /// Checks for this exit status, and for `text` on standard error.
    #[track_caller]
    pub fn fails(&self, code: i32, text: &str) {
        assert!(self.code == Some(code) && self.stderr.contains(text), "{self:#?}");
    }
}

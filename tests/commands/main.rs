//! The commands that need no server of their own, as users run them.

mod inputs;
mod manual;
mod run;
mod tools;
mod verify;
mod versions;

use std::path::{Path, PathBuf};
use std::process::Command;

use lisa_protocol::{Tensor, Tensors, Values};
use lisa_tensor::Format;
use serde_json::Value;

const LISA: &str = env!("CARGO_BIN_EXE_lisa");

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// A folder to run `lisa` in.
struct Desk(tempfile::TempDir);

#[derive(Debug)]
struct Ran {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().expect("a temporary folder"))
    }

    /// A desk with the twenty sample models, their weights, and the arguments that name them.
    fn with_branches() -> (Self, String) {
        let desk = Self::new();
        let data = repository().join("tests/data/branches");
        let files: Vec<_> = (1..=20).map(|branch| format!("branch-{branch:02}.npz")).collect();
        for file in files.iter().map(String::as_str).chain(["weights.csv"]) {
            std::fs::copy(data.join(file), desk.path(file)).expect("the sample data");
        }
        (desk, format!("{} --weights weights.csv", files.join(" ")))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn lisa(&self, arguments: &str) -> Ran {
        self.run(Command::new(LISA).args(arguments.split(' ')))
    }

    fn run(&self, command: &mut Command) -> Ran {
        // The help shows the values of these.
        let output = command.env_remove("LISA_LOG").env_remove("LISA_DATABASE");
        let output = output.current_dir(&self.0).output().expect("lisa starts");
        let text = |bytes| String::from_utf8(bytes).expect("UTF-8");
        Ran {
            status: output.status.code().expect("no signal"),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).expect("a writable desk");
    }

    fn save(&self, name: &str, tensors: &Tensors) {
        let format = Format::from_path(Path::new(name)).expect("a known extension");
        lisa_tensor::write(&self.path(name), tensors, &format).expect("a writable desk");
    }

    /// Saves the same tensors for three users, and returns the files' names.
    fn three(&self, extension: &str, tensors: &Tensors) -> String {
        let files = ["a", "b", "c"].map(|user| format!("{user}.{extension}"));
        files.iter().for_each(|file| self.save(file, tensors));
        files.join(" ")
    }

    fn load(&self, name: &str) -> Tensors {
        lisa_tensor::read(&self.path(name)).expect("a readable file").0
    }

    fn has_no_result(&self) -> bool {
        std::fs::read_dir(self.path("out")).map_or(true, |mut files| files.next().is_none())
    }
}

impl Ran {
    #[track_caller]
    fn succeeds(self) -> Self {
        assert_eq!(self.status, 0, "{self:?}");
        self
    }

    #[track_caller]
    fn fails(self, status: i32, saying: &str) -> Self {
        assert!(
            self.status == status && self.stderr.contains(saying),
            "expected {saying:?}: {self:?}"
        );
        self
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).expect("one JSON object")
    }
}

fn tensors<const N: usize>(tensors: [(&str, &[u64], Values); N]) -> Tensors {
    let tensor = |(name, shape, values): (&str, &[u64], _)| Tensor {
        name: name.into(),
        shape: shape.to_vec(),
        values,
    };
    Tensors::new(tensors.map(tensor).into()).expect("valid tensors")
}

/// An `.npy` file that our own writer would not make.
fn npy(kind: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': {shape}, }}\n");
    [&b"\x93NUMPY\x01\x00"[..], &(header.len() as u16).to_le_bytes(), header.as_bytes(), data]
        .concat()
}

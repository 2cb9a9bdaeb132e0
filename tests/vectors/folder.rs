//! The generated files of one version in `spec/vectors/`, in memory.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use lisa_protocol::Protocol;
use serde_json::Value;

/// The only files in the folder that are not generated.
const WRITTEN: [&str; 2] = ["README.md", ".gitattributes"];

/// Version 1's files are beside this folder.
const SECOND: &str = "version-2/";

pub struct Folder {
    pub protocol: Protocol,
    /// By path from the folder, with `/` between its parts.
    pub files: BTreeMap<String, Vec<u8>>,
}

impl Folder {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, files: BTreeMap::new() }
    }

    pub fn read(protocol: Protocol) -> Self {
        let mut files = read_tree(&root(protocol));
        files.retain(|path, _| !WRITTEN.contains(&path.as_str()) && !path.starts_with(SECOND));
        Self { protocol, files }
    }

    /// Leaves every file that exists as it is: it may have been released.
    pub fn write_missing(&self) {
        for (path, bytes) in &self.files {
            let path = root(self.protocol).join(path);
            if !path.exists() {
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, bytes).unwrap();
            }
        }
    }

    /// Many receipts share a federation, so a file may be added again if it is the same.
    pub fn add(&mut self, path: &str, bytes: impl Into<Vec<u8>>) {
        let bytes = bytes.into();
        let earlier = self.files.insert(path.to_owned(), bytes.clone());
        assert!(earlier.is_none_or(|earlier| earlier == bytes), "two vectors are named {path}");
    }

    pub fn add_json(&mut self, path: &str, value: &Value) {
        self.add(path, layout(value, 0) + "\n");
    }

    /// Each file of this kind in `directory`: its name, its bytes and its verdict.
    pub fn cases(&self, directory: &str, extension: &str) -> Vec<(&str, &[u8], Value)> {
        let files = self.files.iter().filter(|(path, _)| path.starts_with(directory));
        let cases = files.filter_map(|(path, bytes)| {
            let name = path.strip_suffix(extension)?.strip_suffix('.')?;
            Some((name, &bytes[..], parse(&self.files[&format!("{name}.json")])))
        });
        let cases: Vec<_> = cases.collect();
        assert!(!cases.is_empty(), "{directory} is empty");
        cases
    }
}

pub fn parse(json: &[u8]) -> Value {
    serde_json::from_slice(json).unwrap()
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Every file below `directory`, by its path from there.
pub fn read_tree(directory: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        let (name, path) = (entry.file_name().into_string().unwrap(), entry.path());
        if path.is_dir() {
            let below = read_tree(&path).into_iter();
            files.extend(below.map(|(path, bytes)| (format!("{name}/{path}"), bytes)));
        } else {
            files.insert(name, fs::read(path).unwrap());
        }
    }
    files
}

fn root(protocol: Protocol) -> PathBuf {
    repository().join("spec/vectors").join(if protocol == Protocol::V1 { "" } else { SECOND })
}

/// Indented JSON that keeps a list of numbers on one line.
fn layout(value: &Value, depth: usize) -> String {
    let block = |open, lines: Vec<String>, close| {
        let (outer, inner) = ("  ".repeat(depth), "  ".repeat(depth + 1));
        format!("{open}\n{inner}{}\n{outer}{close}", lines.join(&format!(",\n{inner}")))
    };
    match value {
        Value::Object(fields) => {
            let field = |(key, value)| format!("\"{key}\": {}", layout(value, depth + 1));
            block('{', fields.iter().map(field).collect(), '}')
        }
        Value::Array(items) if !items.iter().all(Value::is_number) => {
            block('[', items.iter().map(|item| layout(item, depth + 1)).collect(), ']')
        }
        _ => value.to_string(),
    }
}

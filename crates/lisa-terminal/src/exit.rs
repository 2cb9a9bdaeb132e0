//! How a command ends: its output, its errors and its exit status.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::path::Path;

use lisa_host::load::FileError;
use lisa_protocol::Escaped;

/// The round or the verification failed.
pub const FAILED: u8 = 1;
/// Wrong usage, or an input that cannot be used.
pub const UNUSABLE: u8 = 2;

/// An error that ends a command.
#[derive(Debug)]
pub struct CommandError {
    /// The exit status.
    pub status: u8,
    /// What went wrong.
    pub message: String,
    /// The way out.
    pub help: Option<String>,
    /// Further keys for `--json`.
    pub keys: Vec<(&'static str, serde_json::Value)>,
}

impl CommandError {
    /// An error with the status [`FAILED`].
    pub fn failed(message: impl Display) -> Self {
        Self { status: FAILED, message: message.to_string(), help: None, keys: Vec::new() }
    }

    /// An error with the status [`UNUSABLE`].
    pub fn unusable(message: impl Display) -> Self {
        Self { status: UNUSABLE, ..Self::failed(message) }
    }

    /// For `map_err`: the file cannot be used.
    pub fn file<E: Display>(path: &Path) -> impl Fn(E) -> Self {
        move |cause| Self::unusable(cause).about(path)
    }

    /// Names the file that the error is about.
    pub fn about(self, path: &Path) -> Self {
        Self { message: format!("{}: {}", shown(path), self.message), ..self }
    }

    /// Adds the way out.
    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// Prints the error, and returns the exit status.
    pub fn report(&self) -> u8 {
        note(format_args!("error: {}", self.message));
        self.help.iter().for_each(|help| note(format_args!("  help: {help}")));
        self.status
    }
}

impl From<FileError> for CommandError {
    fn from(error: FileError) -> Self {
        Self { help: error.help.map(Into::into), ..Self::unusable(error) }
    }
}

impl From<lisa_tensor::Error> for CommandError {
    fn from(error: lisa_tensor::Error) -> Self {
        Self { help: error.help().map(Into::into), ..Self::unusable(&error) }
    }
}

/// A path as text that cannot drive a terminal.
pub fn shown(path: &Path) -> String {
    Escaped(&path.to_string_lossy()).to_string()
}

/// Writes a result to standard output. A reader that has left is no error.
pub fn print(text: impl Display) -> Result<(), CommandError> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(CommandError::unusable(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error, if it can.
pub fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Prints clap's help, version or complaint, and returns the exit status.
pub fn usage(error: &clap::Error) -> u8 {
    let _ = error.print();
    if error.use_stderr() { UNUSABLE } else { 0 }
}

/// An error bound to three digits, rounded up so that it still holds.
pub fn bound(error_bound: f64) -> String {
    match error_bound == 0.0 {
        true => "0 (exact)".into(),
        false => format!("{:.2e}", error_bound * 1.005),
    }
}

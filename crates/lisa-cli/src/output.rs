//! A command's result, for people and for programs.

use std::fmt::Display;
use std::time::{Duration, UNIX_EPOCH};

use lisa_protocol::Escaped;
use lisa_terminal::{self as terminal, CommandError};

/// The names in a list, before the rest are only counted.
const LISTED: usize = 6;

pub struct Printout {
    text: String,
    pub json: serde_json::Value,
}

impl Printout {
    pub fn new(heading: impl Display, json: serde_json::Value) -> Self {
        Self { text: heading.to_string(), json }
    }

    pub fn row(self, label: &str, value: impl Display) -> Self {
        self.line(format_args!("  {label:<13} {value}"))
    }

    pub fn line(self, line: impl Display) -> Self {
        Self { text: format!("{}\n{line}", self.text), ..self }
    }

    pub fn print(&self, json: bool) -> Result<(), CommandError> {
        if json { terminal::print(&self.json) } else { terminal::print(&self.text) }
    }
}

/// The first few of `names`, safe for a terminal.
pub fn names(names: &[&str]) -> String {
    let shown: Vec<_> = names.iter().take(LISTED).map(|name| Escaped(name).to_string()).collect();
    match names.len().saturating_sub(LISTED) {
        _ if names.is_empty() => "none".into(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A time in UTC, from seconds since 1970.
pub fn date(seconds: u64) -> String {
    const YEAR_10000: u64 = 253_402_300_800;
    match seconds < YEAR_10000 {
        true => {
            humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds)).to_string()
        }
        false => "after the year 9999".into(),
    }
}

/// A path as one word of a shell command.
pub fn shell_word(path: &std::path::Path) -> String {
    let text = terminal::shown(path);
    match text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c)) {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}

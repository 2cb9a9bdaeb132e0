//! Reading and writing the TOML files of keys and federations.

use serde::de::DeserializeOwned;

use super::error::FederationError;
use crate::codec::Malformed;
use crate::limits::MAX_TEXT_FILE_BYTES;

/// One of our TOML formats.
#[derive(Clone, Copy)]
pub(super) struct TextFormat {
    /// What an error calls it.
    pub name: &'static str,
    /// The format's own version.
    pub version: u64,
}

impl TextFormat {
    /// Errors give the line but never quote it: it may hold a key.
    pub fn parse<T: DeserializeOwned>(self, text: &str) -> Result<T, FederationError> {
        match self.version_of(text)? {
            version if version == self.version => self.read(text),
            version => Err(self.unknown(version)),
        }
    }

    /// The version that a file claims.
    pub fn version_of(self, text: &str) -> Result<u64, FederationError> {
        #[derive(serde::Deserialize)]
        struct Header {
            version: u64,
        }

        Ok(self.read::<Header>(text)?.version)
    }

    pub fn unknown(self, version: u64) -> FederationError {
        Malformed::Version { format: self.name, version }.into()
    }

    pub fn syntax(self, cause: impl Into<String>) -> FederationError {
        FederationError::Syntax { format: self.name, cause: cause.into() }
    }

    fn read<T: DeserializeOwned>(self, text: &str) -> Result<T, FederationError> {
        if text.len() > MAX_TEXT_FILE_BYTES {
            return Err(self.syntax("it is too long"));
        }
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        toml::from_str(text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            let line = before.matches('\n').count() + 1;
            self.syntax(format!("line {line}: {}", error.message()))
        })
    }
}

pub(super) fn write_toml(comment: &str, value: &impl serde::Serialize) -> String {
    let body = toml::to_string(value).expect("our files hold only what TOML can");
    format!("# {comment}\n{body}")
}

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
        #[derive(serde::Deserialize)]
        struct Header {
            version: u64,
        }

        let format = self.name;
        if text.len() > MAX_TEXT_FILE_BYTES {
            return Err(FederationError::Syntax { format, cause: "it is too long".into() });
        }
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let syntax = |error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or("");
            let line = before.matches('\n').count() + 1;
            FederationError::Syntax { format, cause: format!("line {line}: {}", error.message()) }
        };
        match toml::from_str::<Header>(text).map_err(syntax)?.version {
            version if version == self.version => toml::from_str(text).map_err(syntax),
            version => Err(Malformed::Version { format, version }.into()),
        }
    }
}

pub(super) fn write_toml(comment: &str, value: &impl serde::Serialize) -> String {
    let body = toml::to_string(value).expect("our files hold only what TOML can");
    format!("# {comment}\n{body}")
}

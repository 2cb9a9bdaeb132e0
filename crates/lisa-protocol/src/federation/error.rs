//! Why a key, a registry or a federation cannot be used.

use serde::de::DeserializeOwned;

use super::plan::PlanError;
use crate::codec::Malformed;
use crate::limits::{MAX_NAME_BYTES, MAX_TEXT_FILE_BYTES};
use crate::text::Escaped;

/// A key, a registry or a federation cannot be read or made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum FederationError {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("it is not a LiSA {format}: {}", Escaped(cause))]
    Syntax { format: &'static str, cause: String },
    #[error("a name must have 1 to {MAX_NAME_BYTES} bytes")]
    Name,
    #[error("the keys of \"{}\" are not valid", Escaped(.0))]
    Key(String),
    #[error("two users are named \"{}\"", Escaped(.0))]
    SameName(String),
    #[error("\"{}\" and \"{}\" have the same key", Escaped(.0), Escaped(.1))]
    SameKey(String, String),
    #[error("the registry is not this federation's")]
    WrongRegistry,
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error("it has {found} {what}, and the limit is {limit}")]
    Limit { what: &'static str, found: u64, limit: u32 },
    #[error("{0}")]
    Invalid(&'static str),
}

/// Parses one of our TOML files. Errors give the line but never quote it: it may hold a key.
pub(super) fn parse_toml<T: DeserializeOwned>(
    format: &'static str,
    text: &str,
) -> Result<T, FederationError> {
    #[derive(serde::Deserialize)]
    struct Header {
        version: u64,
    }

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
        1 => toml::from_str(text).map_err(syntax),
        version => Err(Malformed::Version { format, version }.into()),
    }
}

pub(super) fn write_toml(comment: &str, value: &impl serde::Serialize) -> String {
    let body = toml::to_string(value).expect("our files hold only what TOML can");
    format!("# {comment}\n{body}")
}

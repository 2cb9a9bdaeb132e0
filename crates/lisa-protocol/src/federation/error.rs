//! Why a key, a registry or a federation cannot be used.

use super::plan::PlanError;
use crate::codec::Malformed;
use crate::limits::MAX_NAME_BYTES;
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

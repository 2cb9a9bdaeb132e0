//! What can go wrong for a client.

use std::path::PathBuf;

use lisa_protocol::{Escaped, InputError, Malformed, Violation};

/// Begins the cause of [`Error::Unreachable`] if the network is not to blame.
pub(crate) const UNAVAILABLE: &str = "it answers, but is out of service";

/// Why a call failed. Text from the server is escaped when this is displayed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Error {
    /// The caller's tensors or weight do not fit the round. Nothing was sent.
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{0}")]
    Usage(&'static str),
    #[error("\"{}\" is not an address of the form HOST:PORT", Escaped(.0))]
    Address(String),
    #[error("{}: {cause}", Escaped(&path.to_string_lossy()))]
    State { path: PathBuf, cause: std::io::Error },
    #[error("cannot reach the server: {}", Escaped(.0))]
    Unreachable(String),
    #[error("the server does not know this key")]
    UnknownKey,
    #[error("the server's key is not the one in the federation file")]
    WrongServer,
    #[error("the server refuses: {}", Escaped(message))]
    Refused { code: String, message: String },
    /// The server asked for, or published, what the protocol forbids.
    #[error("the server's message is refused: {0}")]
    Violation(#[from] Violation),
    #[error("round {round} failed: {}", Escaped(reason))]
    RoundFailed { round: u64, reason: String },
    #[error("the result of round {round} does not include this input")]
    NotIncluded { round: u64 },
    #[error("the result of round {round} is for another task than the one asked for")]
    WrongTask { round: u64 },
    /// See [`Config::refuse_repeats`](crate::Config::refuse_repeats). Nothing was sent.
    #[error("this input went to round {round} already; the difference of two sums can reveal it")]
    Repeated { round: u64 },
}

impl Error {
    /// The way out, where the message does not make it plain.
    pub fn help(&self) -> Option<&'static str> {
        match self {
            Self::Input(error) => error.help(),
            Self::Unreachable(cause) if cause.starts_with(UNAVAILABLE) => {
                Some("the server's log says more; ask its operator")
            }
            Self::Unreachable(_) => Some(
                "check the address and that the server runs; \
                 LiSA uses UDP, and a firewall that drops it shows only as a time-out",
            ),
            Self::UnknownKey | Self::WrongServer => {
                Some("compare the fingerprint from `lisa federation show` with the operator's")
            }
            _ => None,
        }
    }
}

/// The error for a response that does not answer the request.
pub(crate) fn unexpected() -> Error {
    Violation::from(Malformed::Field).into()
}

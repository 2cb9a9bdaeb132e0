//! Why a server cannot start, or cannot use its storage.

use std::net::SocketAddr;

use lisa_protocol::Escaped;

/// Why a server cannot start. No message holds a credential.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Error {
    #[error("{0}")]
    Config(&'static str),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: std::io::Error },
    #[error("the storage failed: {}", Escaped(.0))]
    Storage(String),
    #[error("the server's state has version {found}, and this release reads up to version {known}")]
    Version { found: i64, known: i64 },
    #[error("the server's state belongs to another federation; give each federation its own")]
    OtherFederation,
}

impl Error {
    /// Keeps the causes too: libraries put the useful part there.
    pub(crate) fn storage(error: impl std::error::Error) -> Self {
        Self::Storage(with_causes(&error))
    }
}

pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in
        std::iter::successors(error.source(), |cause| cause.source()).map(ToString::to_string)
    {
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

//! Why a round ends without a result.

use crate::text::Escaped;
use crate::violation::Violation;

/// The reason that a round failed. Nothing was published.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Failure {
    /// Too many members or users were lost.
    #[error(transparent)]
    Limit(Violation),
    #[error("fewer backups than the threshold of {threshold} answered")]
    TooFewBackups { threshold: u32 },
    #[error(
        "\"{}\" cannot be rebuilt: {good} good shares came back, and the threshold is {threshold}",
        Escaped(name)
    )]
    TooFewShares { member: u32, name: String, good: u32, threshold: u32 },
    #[error("\"{}\" dealt bad shares, so it cannot be rebuilt", Escaped(name))]
    BadDealing { member: u32, name: String },
    #[error("a user or a member sent a wrong vector: {0}")]
    WrongSum(Violation),
    #[error("the server's stored state is damaged: {0}")]
    Damaged(Violation),
}

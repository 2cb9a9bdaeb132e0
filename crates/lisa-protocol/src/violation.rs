//! Why a message or a receipt is refused.

use crate::codec::Malformed;
use crate::protocol::Protocol;

/// A peer's message, or a receipt, breaks the protocol. Users are named by
/// their index in the registry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Violation {
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("it has {found} {what} where {expected} belong")]
    Count { what: &'static str, found: usize, expected: usize },
    #[error("it belongs to another federation")]
    WrongFederation,
    #[error("it is for round {found}, not round {expected}")]
    WrongRound { found: u64, expected: u64 },
    #[error("the round has another context than the one expected")]
    WrongContext,
    #[error("it carries no proof; only a federation in verifiable mode makes receipts")]
    NoProof,
    #[error("it does not have the parts that the federation's mode calls for")]
    WrongMode,
    #[error("beacon {round} is outside the federation's usable beacons, {first} to {last}")]
    UnusableBeacon { round: u64, first: u64, last: u64 },
    #[error("beacon {round} is not signed by the federation's beacon chain")]
    InvalidBeacon { round: u64 },
    #[error("{lost} committee members are lost, and the loss budget is {budget}")]
    LossBudget { lost: u32, budget: u32 },
    #[error("the dropped members are not some of the roster")]
    DroppedSet,
    #[error("the sum covers {users} users, and min_users is {min_users}")]
    TooFewUsers { users: u32, min_users: u32 },
    #[error("the round key of user {user} is invalid, the identity, or another member's")]
    RoundKey { user: u32 },
    #[error("the keys shown are not those of the expected users in the registry")]
    Registry,
    #[error("the {what} of user {user} has no valid signature")]
    Signature { what: &'static str, user: u32 },
    #[error("member {user} did not attest to this result")]
    Attestation { user: u32 },
    #[error("the dropped members lack a valid certificate from the backups")]
    Certificate,
    #[error("user {user} did not prove that it knows its commitment's randomness")]
    Proof { user: u32 },
    #[error("the dealing of user {user} has an invalid commitment or key")]
    Dealing { user: u32 },
    #[error("the vector of user {user} is not the one that it signed")]
    VectorHash { user: u32 },
    #[error("a scalar is not below the group order")]
    Scalar,
    #[error("the sum is not the one that the users committed to")]
    Commitment,
    #[error("the total weight is {weight}, outside {min}..={max}")]
    TotalWeight { weight: u128, min: u64, max: u64 },
    #[error("value {index} of the sum is larger than inputs in range can add up to")]
    Lane { index: usize },
    #[error("the sum has bits set outside its lanes")]
    Padding,
    #[error("user {user} has no part in this step")]
    NotAsked { user: u32 },
    #[error("that step is over")]
    Late,
    #[error("user {user} has already given a different answer to this step")]
    Changed { user: u32 },
    #[error("this party has already acted in round {last}, and will not act anew in round {round}")]
    StaleRound { round: u64, last: u64 },
    #[error("this backup has signed for another setup in this round")]
    SecondSetup,
    #[error("this backup has signed for dropped members that this set leaves out")]
    NotSuperset,
    #[error("this member holds no secret for that setup")]
    NoSecret,
    #[error("this member has answered for another set of users")]
    SecondUserSet,
    #[error("it is a version {found} {what}, and the federation runs version {expected}")]
    WrongProtocol { what: &'static str, found: Protocol, expected: Protocol },
}

impl Violation {
    /// A name for the reason that stays the same in every release.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Malformed(Malformed::Version { .. }) | Self::WrongProtocol { .. } => {
                "unknown-version"
            }
            Self::Malformed(Malformed::Extension(_)) => "unknown-extension",
            Self::Malformed(_) => "malformed",
            Self::Count { .. } => "wrong-count",
            Self::WrongFederation => "wrong-federation",
            Self::WrongRound { .. } => "wrong-round",
            Self::WrongContext => "wrong-context",
            Self::NoProof => "no-proof",
            Self::WrongMode => "wrong-mode",
            Self::UnusableBeacon { .. } => "unusable-beacon",
            Self::InvalidBeacon { .. } => "invalid-beacon",
            Self::LossBudget { .. } => "loss-budget",
            Self::DroppedSet => "dropped-set",
            Self::TooFewUsers { .. } => "too-few-users",
            Self::RoundKey { .. } => "round-key",
            Self::Registry => "registry-proof",
            Self::Signature { .. } => "signature",
            Self::Attestation { .. } => "attestation",
            Self::Certificate => "certificate",
            Self::Proof { .. } => "proof-of-knowledge",
            Self::Dealing { .. } => "dealing",
            Self::VectorHash { .. } => "vector-hash",
            Self::Scalar => "scalar",
            Self::Commitment => "commitment",
            Self::TotalWeight { .. } => "total-weight",
            Self::Lane { .. } => "lane-overflow",
            Self::Padding => "padding",
            Self::NotAsked { .. } => "not-asked",
            Self::Late => "late",
            Self::Changed { .. } => "changed-answer",
            Self::StaleRound { .. } => "stale-round",
            Self::SecondSetup => "second-setup",
            Self::NotSuperset => "not-superset",
            Self::NoSecret => "no-secret",
            Self::SecondUserSet => "second-user-set",
        }
    }

    pub(crate) fn count(what: &'static str, found: usize, expected: usize) -> Result<(), Self> {
        require(found == expected, Self::Count { what, found, expected })
    }
}

/// `Ok` if the rule holds.
pub(crate) fn require<E>(holds: bool, otherwise: E) -> Result<(), E> {
    if holds { Ok(()) } else { Err(otherwise) }
}

//! The rules that must survive a crash, and all that they have to remember.

use serde::{Deserialize, Serialize};

use super::message::Reply;
use crate::bitmap::Bitmap;
use crate::codec::{Malformed, Stored};
use crate::fixed::Digest;
use crate::group::Point;
use crate::index::Seat;
use crate::violation::{Violation, require};

const FORMAT: Stored = Stored { name: "ledger", magic: b"LiSAldgr", version: 1 };

/// Where a participant's [`Ledger`] is kept. A key has one for each federation,
/// and the host lets one participant at a time use it: two that start from the
/// same ledger would each answer once.
pub trait Journal {
    /// Stores `ledger` so that it survives a power cut, and only then returns.
    /// `upload` is given when the change is a submission; a host that stores it
    /// first can resend it after a restart.
    fn record(&mut self, ledger: &Ledger, upload: Option<&Reply>) -> std::io::Result<()>;
}

/// Keeps the ledger in memory. Safe only for a key that dies with the process.
impl Journal for Ledger {
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> std::io::Result<()> {
        self.clone_from(ledger);
        Ok(())
    }
}

/// What one key has done in one federation. It holds no secrets, but a party
/// that loses it, or goes back to an older one, can give an input away.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    submitted: Option<Submitted>,
    dealt: Option<Dealt>,
    endorsed: Option<Endorsed>,
}

/// The last round that a user submitted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Submitted {
    /// The round's number.
    pub round: u64,
    /// The setup that the input was masked for.
    pub setup: Digest,
}

/// The only round secret that a member may still use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Dealt {
    round_key: Point,
    answered: Option<Digest>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Endorsed {
    round: u64,
    setup: Digest,
    dropped: Bitmap<Seat>,
}

impl Ledger {
    /// Reads a stored ledger.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        // A flipped bit could turn a round number back, and decode all the same.
        let (ledger, checksum): (Self, Digest) = FORMAT.decode(bytes)?;
        require(checksum == ledger.checksum(), Malformed::Checksum)?;
        Ok(ledger)
    }

    /// The bytes to store.
    pub fn to_bytes(&self) -> Vec<u8> {
        FORMAT.encode(&(self, self.checksum()))
    }

    /// The last submission.
    pub fn submitted(&self) -> Option<&Submitted> {
        self.submitted.as_ref()
    }

    pub(super) fn has_dealt(&self) -> bool {
        self.dealt.is_some()
    }

    /// A user submits once a round, in increasing rounds.
    pub(super) fn submit(&self, round: u64, setup: Digest) -> Result<Self, Violation> {
        if let Some(last) = &self.submitted {
            require(round > last.round, Violation::StaleRound { round, last: last.round })?;
        }
        Ok(Self { submitted: Some(Submitted { round, setup }), ..self.clone() })
    }

    /// A new secret retires the one before.
    pub(super) fn deal(&self, round_key: Point) -> Self {
        Self { dealt: Some(Dealt { round_key, answered: None }), ..self.clone() }
    }

    /// A member's secret answers for one statement.
    pub(super) fn unmask(&self, round_key: Point, statement: Digest) -> Result<Self, Violation> {
        let dealt =
            self.dealt.filter(|dealt| dealt.round_key == round_key).ok_or(Violation::NoSecret)?;
        require(
            dealt.answered.is_none_or(|answered| answered == statement),
            Violation::SecondUserSet,
        )?;
        Ok(Self { dealt: Some(Dealt { round_key, answered: Some(statement) }), ..self.clone() })
    }

    /// A backup acts for one setup a round, in increasing rounds, and its dropped set only grows.
    pub(super) fn endorse(
        &self,
        round: u64,
        setup: Digest,
        dropped: &Bitmap<Seat>,
    ) -> Result<Self, Violation> {
        if let Some(last) = &self.endorsed {
            require(round >= last.round, Violation::StaleRound { round, last: last.round })?;
            if round == last.round {
                require(setup == last.setup, Violation::SecondSetup)?;
                require(last.dropped.is_subset(dropped), Violation::NotSuperset)?;
            }
        }
        Ok(Self {
            endorsed: Some(Endorsed { round, setup, dropped: dropped.clone() }),
            ..self.clone()
        })
    }

    fn checksum(&self) -> Digest {
        use sha2::Digest as _;
        crate::Fixed(sha2::Sha256::digest(crate::codec::encode(self)).into())
    }
}

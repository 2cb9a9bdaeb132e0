//! What the server asks of a user, and what the user answers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::certificate::Certificate;
use super::dealing::{Dealing, KeyProof, SealedShare, Share};
use super::setup::{Announcement, SetupMessage};
use super::step::Step;
use super::ticket::{Ticket, Tickets};
use crate::bitmap::Bitmap;
use crate::codec::{self, Malformed};
use crate::federation::Federation;
use crate::federation::keys::{SecretKey, Signature};
use crate::federation::plan::BackupLayout;
use crate::federation::registry::Excerpt;
use crate::fixed::{Digest, Fixed};
use crate::index::{Seat, UserIndex};
use crate::limits::{MAX_BLOCKS, MAX_NAME_BYTES, MAX_VALUES};
use crate::protocol::Protocol;
use crate::transcript::{Label, Scope};
use crate::vector::scalars::SCALAR_BYTES;
use crate::vector::task::Task;

/// One request from the server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Duty {
    #[doc(hidden)]
    pub round: u64,
    /// Counts the round's steps, so that an answer names the one it is for.
    #[doc(hidden)]
    pub turn: u32,
    #[doc(hidden)]
    pub work: Work,
}

impl Duty {
    /// Decodes a duty.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        codec::decode(bytes)
    }

    /// The round that the server says it is in.
    pub fn round(&self) -> u64 {
        self.round
    }

    /// The step that it belongs to.
    pub fn step(&self) -> Step {
        match self.work {
            Work::RollCall => Step::RollCall,
            Work::Deal { .. } => Step::Deal,
            Work::Submit { .. } => Step::Submit,
            Work::Unmask { .. } => Step::Unmask,
            Work::Endorse { .. } => Step::Endorse,
            Work::Release { .. } => Step::Release,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub enum Work {
    RollCall,
    Deal {
        announcement: Announcement,
        backups: Excerpt,
    },
    Submit {
        setup: SetupMessage,
        proofs: Vec<KeyProof>,
        members: Excerpt,
    },
    Unmask {
        setup: SetupMessage,
        tickets: Arc<Tickets>,
    },
    Endorse {
        setup: SetupMessage,
        dropped: Bitmap<Seat>,
    },
    Release {
        setup: SetupMessage,
        dropped: Bitmap<Seat>,
        /// In every mode but semi-honest.
        certificate: Option<Arc<Certificate>>,
        /// One for each dropped member that this backup serves, in order.
        shares: Vec<SealedShare>,
    },
}

/// A user's signed answer to a [`Duty`]. Its vector, if it has one, travels beside it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    #[doc(hidden)]
    pub round: u64,
    #[doc(hidden)]
    pub turn: u32,
    #[doc(hidden)]
    pub body: Body,
    #[doc(hidden)]
    pub signature: Signature,
}

impl Answer {
    /// Decodes an answer.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        codec::decode(bytes)
    }

    /// Encodes the answer.
    pub fn to_bytes(&self) -> Vec<u8> {
        codec::encode(self)
    }

    /// The round that it is for.
    pub fn round(&self) -> u64 {
        self.round
    }

    /// Signs `body`. `scope` is the digest of all that the round has fixed for it.
    #[doc(hidden)]
    pub fn new(
        key: &SecretKey,
        user: impl Into<UserIndex>,
        scope: &Scope,
        round: u64,
        turn: u32,
        body: Body,
    ) -> Self {
        let mut answer = Self { round, turn, body, signature: Fixed::default() };
        answer.signature = key.sign(&answer.digest(user.into(), scope));
        answer
    }

    pub(crate) fn digest(&self, user: UserIndex, scope: &Scope) -> Digest {
        let transcript = scope.transcript(Label::Answer).number(self.round);
        let body = zeroize::Zeroizing::new(codec::encode(&self.body));
        transcript.number(self.turn).number(user).long(&body).digest()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub enum Body {
    /// No answer will come, so the server need not wait.
    Decline,
    Present,
    Dealing(Dealing),
    Ticket(Ticket),
    MaskSum(MaskSum),
    Endorsement(Signature),
    /// `None` for a share that would not open.
    Shares(#[serde(deserialize_with = "at_most_a_committee")] Vec<Option<Share>>),
}

fn at_most_a_committee<'de, D: serde::Deserializer<'de>>(
    shares: D,
) -> Result<Vec<Option<Share>>, D::Error> {
    codec::at_most::<_, _, { crate::limits::MAX_COMMITTEE as usize }>(shares)
}

/// A member's answer for a set of users.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub struct MaskSum {
    pub vector_hash: Digest,
    /// In verifiable mode, and in no other.
    pub attestation: Option<Attestation>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub struct Attestation {
    /// The member's share of the summed commitment randomness.
    pub blinding: Share,
    pub signature: Signature,
}

/// An answer and its vector: an upload, a mask sum, or nothing.
#[derive(Clone)]
#[non_exhaustive]
pub struct Reply {
    /// The signed part.
    pub answer: Answer,
    /// Empty unless the answer names a vector.
    pub vector: Arc<Vec<u8>>,
}

impl Reply {
    /// Joins the parts again, after they were stored or sent.
    pub fn new(answer: Answer, vector: Vec<u8>) -> Self {
        Self { answer, vector: Arc::new(vector) }
    }
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reply").field("answer", &self.answer).finish_non_exhaustive()
    }
}

/// Bounds on honest messages, for transports to refuse longer ones unread.
impl Federation {
    /// The longest encoded [`Answer`].
    pub fn max_answer_bytes(&self) -> u64 {
        let plan = self.plan();
        1024 + 80 * u64::from(plan.backups)
            + 33 * u64::from(plan.committee)
            + self.max_further_blocks()
    }

    /// The longest encoded [`Duty`], and the longest result without its sum.
    pub fn max_duty_bytes(&self) -> u64 {
        self.max_bytes_without_tickets() + u64::from(self.users()) * self.max_further_blocks()
    }

    /// The longest registry, and the longest duty of a user that is not a member.
    #[doc(hidden)]
    pub fn max_bytes_without_tickets(&self) -> u64 {
        const ENTRY: u64 = MAX_NAME_BYTES as u64 + 2 + 64 + 32;
        const TICKET: u64 = 257;
        let (users, plan) = (u64::from(self.users()), self.plan());
        let sets = match self.options().backup_layout {
            BackupLayout::Shared => 1,
            BackupLayout::PerMember => u64::from(plan.committee),
        };
        let signers = u64::from(plan.committee) + users.min(sets * u64::from(plan.backups));
        self.max_task_bytes() + (users + signers) * (ENTRY + TICKET + 1)
    }

    /// The longest encoded task, with room for a message around it.
    #[doc(hidden)]
    pub fn max_task_bytes(&self) -> u64 {
        Task::max_bytes(self.protocol()) as u64 + 4096
    }

    /// What a commitment can take beyond its first block.
    fn max_further_blocks(&self) -> u64 {
        match self.protocol() {
            Protocol::V2 if self.is_verifiable() => 32 * MAX_BLOCKS as u64,
            Protocol::V1 | Protocol::V2 => 0,
        }
    }

    /// The longest published result.
    pub fn max_result_bytes(&self) -> u64 {
        self.max_result_bytes_for(MAX_VALUES)
    }

    /// The longest result of a round of this many values.
    #[doc(hidden)]
    pub fn max_result_bytes_for(&self, values: u64) -> u64 {
        let sum = (values / 2 + 1) * SCALAR_BYTES as u64;
        self.max_bytes_without_tickets() + self.max_further_blocks() + sum
    }
}

//! Checking answers before they enter the log.

// A new message or stage must not compile until it has been given its checks here.
#![deny(clippy::wildcard_enum_match_arm)]

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::stage::Stage;
use super::tally::{Losses, StoredVector, Uploads};
use crate::federation::keys::Signature;
use crate::federation::registry::Registry;
use crate::federation::selection::Selection;
use crate::group;
use crate::index::UserIndex;
use crate::round::backup::served_by;
use crate::round::certificate::endorsement_digest;
use crate::round::dealing::Dealing;
use crate::round::message::{Answer, Body, MaskSum};
use crate::round::setup::{Round, Setup};
use crate::round::ticket::Ticket;
use crate::violation::{Violation, require};

/// One entry of a round's log. The coordinator's state is a fold over them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event(pub(super) EventKind);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum EventKind {
    /// The server stops waiting in this turn.
    Close {
        turn: u32,
    },
    Answer {
        user: UserIndex,
        answer: Box<Answer>,
    },
}

/// Checks the answers of one step. It does not change, so many threads can share it.
#[derive(Clone)]
pub struct Gate {
    pub(super) registry: Arc<Registry>,
    pub(super) selection: Arc<Selection>,
    pub(super) turn: u32,
    pub(super) stage: Stage,
}

/// An answer of the right form, with what it is to be checked against.
pub(super) enum Claim<'a> {
    /// It says no more than who sent it.
    Nothing,
    Dealing(&'a Round, &'a Dealing),
    Ticket(&'a Setup, &'a Ticket),
    MaskSum(&'a Uploads, &'a MaskSum),
    Endorsement(&'a Losses, &'a Signature),
    Shares(&'a Losses),
}

/// An answer whose signatures and proofs hold.
pub struct Admitted {
    event: Event,
    vector: Option<StoredVector>,
}

impl Admitted {
    /// The vector that must come with it. The host stores it once
    /// [`with_vector`](Self::with_vector) has accepted it, and before it logs the event.
    pub fn vector(&self) -> Option<&StoredVector> {
        self.vector.as_ref()
    }

    /// The event to log, if `vector` is the one that the answer names.
    pub fn with_vector(self, vector: &[u8]) -> Result<Event, Violation> {
        match &self.vector {
            Some(expected) => drop(expected.check(vector)?),
            None => Violation::count("bytes of vector", vector.len(), 0)?,
        }
        Ok(self.event)
    }
}

impl Gate {
    /// Checks `user`'s answer, with every signature checked singly and strictly.
    pub fn admit(&self, user: u32, answer: Answer) -> Result<Admitted, Violation> {
        let user = UserIndex(user);
        let claim = self.check_form(user, &answer)?;
        let entry = self.registry.entry(user);
        let signed = |what, digest, signature| {
            require(entry.signed(&digest, signature), Violation::Signature { what, user: user.0 })
        };
        let mut vector = None;
        let scope = match claim {
            Claim::Nothing => self.selection.federation().scope(),
            Claim::Dealing(round, dealing) => {
                dealing.check(round, user, entry)?;
                round.digest
            }
            Claim::Ticket(setup, ticket) => {
                ticket.check(setup, user, entry)?;
                vector = Some(StoredVector::upload(setup, user, ticket));
                setup.digest
            }
            Claim::MaskSum(uploads, mask_sum) => {
                if let Some(attestation) = &mask_sum.attestation {
                    group::scalar(&attestation.blinding.0)?;
                    signed("attestation", *uploads.digest, &attestation.signature)?;
                }
                vector = Some(StoredVector::mask_sum(&uploads.setup, user, mask_sum));
                uploads.digest
            }
            Claim::Endorsement(losses, signature) => {
                let setup = losses.setup().digest;
                signed("endorsement", endorsement_digest(&setup, &losses.dropped), signature)?;
                setup
            }
            Claim::Shares(losses) => losses.setup().digest,
        };
        signed("answer", answer.digest(user, &scope), &answer.signature)?;
        Ok(Admitted { event: Event(EventKind::Answer { user, answer: Box::new(answer) }), vector })
    }

    /// The checks that need no cryptography. The fold repeats them, so that no log can make it panic.
    pub(super) fn check_form<'a>(
        &'a self,
        user: UserIndex,
        answer: &'a Answer,
    ) -> Result<Claim<'a>, Violation> {
        require(
            answer.round == self.selection.beacon().round && answer.turn == self.turn,
            Violation::Late,
        )?;
        require(self.asks(user), Violation::NotAsked { user: user.0 })?;
        match (&answer.body, &self.stage) {
            (Body::Decline, _) | (Body::Present, Stage::RollCall) => Ok(Claim::Nothing),
            (Body::Dealing(dealing), Stage::Deal(round)) => {
                dealing.check_sizes(round)?;
                Ok(Claim::Dealing(round, dealing))
            }
            (Body::Ticket(ticket), Stage::Submit(setup)) => Ok(Claim::Ticket(setup, ticket)),
            (Body::MaskSum(mask_sum), Stage::Unmask(uploads)) => {
                let verifiable = self.selection.federation().is_verifiable();
                require(mask_sum.attestation.is_some() == verifiable, Violation::WrongMode)?;
                Ok(Claim::MaskSum(uploads, mask_sum))
            }
            (Body::Endorsement(signature), Stage::Endorse(losses)) => {
                Ok(Claim::Endorsement(losses, signature))
            }
            (Body::Shares(shares), Stage::Release(losses, _)) => {
                let served = served_by(losses.setup(), &losses.members, user);
                Violation::count("shares", shares.len(), served.len())?;
                Ok(Claim::Shares(losses))
            }
            (
                Body::Present
                | Body::Dealing(_)
                | Body::Ticket(_)
                | Body::MaskSum(_)
                | Body::Endorsement(_)
                | Body::Shares(_),
                _,
            ) => Err(Violation::NotAsked { user: user.0 }),
        }
    }

    /// Whether `user` has a part in this step.
    pub(super) fn asks(&self, user: UserIndex) -> bool {
        let selection = &self.selection;
        match &self.stage {
            Stage::RollCall => selection.seats().contains(user),
            Stage::Deal(round) => round.members.binary_search(&user).is_ok(),
            Stage::Submit(_) => user.0 < selection.federation().users(),
            Stage::Unmask(uploads) => uploads.setup.member(user).is_some(),
            Stage::Endorse(_) => selection.backup_seats().contains(user),
            Stage::Release(losses, _) => {
                losses.members.iter().any(|member| selection.share_of(member.index, user).is_some())
            }
            Stage::Publish(_) | Stage::Failed(_) => false,
        }
    }

    /// Everyone who has a part in this step.
    pub(super) fn asked(&self) -> Vec<u32> {
        let candidates = match &self.stage {
            Stage::Submit(_) => return (0..self.selection.federation().users()).collect(),
            Stage::Endorse(_) | Stage::Release(..) => self.selection.backups(),
            Stage::RollCall | Stage::Deal(_) | Stage::Unmask(_) => self.selection.committee(),
            Stage::Publish(_) | Stage::Failed(_) => &[],
        };
        candidates.iter().copied().filter(|&user| self.asks(UserIndex(user))).collect()
    }
}

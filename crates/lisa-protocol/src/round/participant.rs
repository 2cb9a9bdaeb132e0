//! One registered party in all its roles, with the crash rules around them.

use std::sync::Arc;

use rand::CryptoRng;
use zeroize::Zeroizing;

use super::backup::Loss;
use super::dealing::KeyProof;
use super::ledger::{Journal, Ledger};
use super::member::Dealt;
use super::message::{Answer, Body, Duty, Reply, Work};
use super::setup::{Announcement, Round, Setup, SetupMessage};
use super::ticket::{Tickets, vector_hash};
use super::user::SignedSetup;
use crate::federation::Federation;
use crate::federation::keys::SecretKey;
use crate::federation::registry::{Excerpt, Membership};
use crate::federation::selection::Selection;
use crate::index::UserIndex;
use crate::transcript::{Label, Scope};
use crate::vector::error::InputError;
use crate::vector::quantise::{Input, Quantised};
use crate::violation::{Violation, require};

/// A user, and a member or a backup in the rounds that draw it.
///
/// The host passes each [`Duty`] to [`answer`](Self::answer) and sends the
/// [`Reply`]. It may send a reply again, but never asks for a second one.
pub struct Participant {
    federation: Arc<Federation>,
    key: Arc<SecretKey>,
    index: UserIndex,
    ledger: Ledger,
    input: Option<Input>,
    quantised: Option<Quantised>,
    dealt: Option<Dealt>,
    /// The last verified beacon, with its roles.
    selection: Option<Arc<Selection>>,
}

/// Why a participant gives no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DutyError {
    /// The server asks for what the protocol forbids.
    #[error("the server's request is refused: {0}")]
    Violation(#[from] Violation),
    /// The input does not fit the round, and is no longer on offer. The server
    /// learns as much, so a host must not offer it again by itself.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The server asks for an input, and none is on offer.
    #[error("there is no input to submit")]
    NoInput,
    /// The ledger could not be stored, so nothing may be sent.
    #[error("the ledger cannot be stored: {0}")]
    Journal(#[from] std::io::Error),
}

/// An answer before it is signed, with the ledger that must be stored first.
struct Draft {
    scope: Scope,
    body: Body,
    vector: Vec<u8>,
    ledger: Ledger,
}

impl Participant {
    /// Starts from the `ledger` that this key's journal last recorded.
    pub fn new(
        federation: Arc<Federation>,
        key: Arc<SecretKey>,
        membership: &Membership,
        ledger: Ledger,
    ) -> Result<Self, Violation> {
        let index = UserIndex(membership.check(&federation, key.user())?);
        Ok(Self {
            federation,
            key,
            index,
            ledger,
            input: None,
            quantised: None,
            dealt: None,
            selection: None,
        })
    }

    /// This user's index in the registry.
    pub fn index(&self) -> u32 {
        self.index.0
    }

    /// What this key has done so far.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Offers an input to the next round that asks, or withdraws the offer.
    /// Submitting consumes it, and so does [`DutyError::Input`]: only its owner
    /// can offer it to another round.
    pub fn offer(&mut self, input: Option<Input>) {
        self.input = input;
    }

    /// What quantising did to the last input that this process submitted.
    pub fn quantised(&self) -> Option<Quantised> {
        self.quantised
    }

    /// Whether the last round that it heard of drew it as a member or a backup.
    pub fn has_role(&self) -> bool {
        self.selection.as_ref().is_some_and(|selection| {
            selection.seats().contains(self.index) || selection.backup_seats().contains(self.index)
        })
    }

    /// The longest duty that can come next. Only a member is sent every user's ticket.
    #[doc(hidden)]
    pub fn max_duty_bytes(&self) -> u64 {
        let seated = |selection: &Arc<Selection>| selection.seats().contains(self.index);
        // After a restart, the ledger alone tells that it may be one.
        match self.selection.as_ref().map_or(self.ledger.has_dealt(), seated) {
            true => self.federation.max_duty_bytes(),
            false => self.federation.max_bytes_without_tickets(),
        }
    }

    /// Does a duty. What the crash rules need is in `journal` before this returns.
    pub fn answer(&mut self, duty: &Duty, journal: &mut dyn Journal) -> Result<Reply, DutyError> {
        self.answer_with(duty, journal, &mut crate::system_rng())
    }

    /// [`answer`](Self::answer), with randomness from `rng`.
    #[doc(hidden)]
    pub fn answer_with(
        &mut self,
        duty: &Duty,
        journal: &mut dyn Journal,
        rng: &mut impl CryptoRng,
    ) -> Result<Reply, DutyError> {
        let Draft { scope, body, vector, ledger } = self.draft(duty, rng)?;
        let reply = Reply::new(self.sign(duty, &scope, body), vector);
        // A failed write may still have reached the disk, so memory takes the stricter side.
        self.ledger = ledger;
        if !matches!(duty.work, Work::RollCall) {
            journal
                .record(&self.ledger, matches!(duty.work, Work::Submit { .. }).then_some(&reply))?;
        }
        Ok(reply)
    }

    /// Tells the server not to wait for an answer to `duty`.
    pub fn decline(&self, duty: &Duty) -> Reply {
        Reply::new(self.sign(duty, &self.federation.scope(), Body::Decline), Vec::new())
    }

    /// A stored submission, to send again, if it is the one that `ledger` holds. A `vector`
    /// that is not the answer's own is dropped: the server can still say that it has the upload.
    #[doc(hidden)]
    pub fn recorded(&self, ledger: &Ledger, answer: &Answer, mut vector: Vec<u8>) -> Option<Reply> {
        let Body::Ticket(ticket) = &answer.body else { return None };
        let setup = Scope { digest: ledger.submitted()?.setup, ..self.federation.scope() };
        if vector_hash(Label::Upload, &setup, self.index, &vector) != ticket.upload_hash {
            vector = Vec::new();
        }
        let signed = self.key.user().signed(&answer.digest(self.index, &setup), &answer.signature);
        signed.then(|| Reply::new(answer.clone(), vector))
    }

    /// The unspent round secret, for a host that runs each duty in a new process.
    /// Whoever reads it holds this member's masks. The ledger still lets it
    /// answer only once.
    pub fn suspend(self) -> Option<Zeroizing<Vec<u8>>> {
        self.dealt.as_ref().map(Dealt::to_bytes)
    }

    /// Takes back what [`suspend`](Self::suspend) returned.
    pub fn resume(&mut self, secret: &[u8]) -> Result<(), Violation> {
        self.dealt = Some(Dealt::from_bytes(self.index, secret)?);
        Ok(())
    }

    fn draft(&mut self, duty: &Duty, rng: &mut impl CryptoRng) -> Result<Draft, DutyError> {
        let plain = |scope, body, ledger| Draft { scope, body, vector: Vec::new(), ledger };
        Ok(match &duty.work {
            Work::RollCall => plain(self.federation.scope(), Body::Present, self.ledger.clone()),
            Work::Deal { announcement, backups } => {
                let round = self.round(duty, announcement)?;
                let (dealt, dealing) = Dealt::deal(&round, self.index, &self.key, backups, rng)?;
                self.dealt = Some(dealt);
                let ledger = self.ledger.deal(dealing.round_key);
                plain(round.digest, Body::Dealing(dealing), ledger)
            }
            Work::Submit { setup, proofs, members } => {
                let setup = self.setup(duty, setup)?;
                self.submit(&setup, proofs, members, rng)?
            }
            Work::Unmask { setup, tickets } => {
                let setup = self.setup(duty, setup)?;
                self.unmask(&setup, tickets)?
            }
            Work::Endorse { setup, dropped } => {
                let setup = self.setup(duty, setup)?;
                let loss = Loss::check(&setup, dropped, self.index)?;
                let ledger = self.ledger.endorse(duty.round, *setup.digest, dropped)?;
                plain(setup.digest, Body::Endorsement(loss.endorse(&self.key)?), ledger)
            }
            Work::Release { setup, dropped, certificate, shares } => {
                let setup = self.setup(duty, setup)?;
                let loss = Loss::check(&setup, dropped, self.index)?;
                // A release counts as a signature, which is all that limits a semi-honest server.
                let ledger = self.ledger.endorse(duty.round, *setup.digest, dropped)?;
                let shares = loss.release(&self.key, certificate.as_deref(), shares)?;
                plain(setup.digest, Body::Shares(shares), ledger)
            }
        })
    }

    fn submit(
        &mut self,
        setup: &Setup,
        proofs: &[KeyProof],
        members: &Excerpt,
        rng: &mut impl CryptoRng,
    ) -> Result<Draft, DutyError> {
        let ledger = self.ledger.submit(setup.round.number(), *setup.digest)?;
        let input = self.input.as_ref().ok_or(DutyError::NoInput)?;
        let signed = SignedSetup::check(setup, proofs, members)?;
        let task = setup.round.task();
        require(
            input.context.is_none_or(|context| context == task.options().context),
            Violation::WrongContext,
        )?;
        let packed = input.pack(task, &setup.round.lanes);
        // Even if it does not fit: a server that could ask again, each time with
        // a wider range, would read the largest value and the weight off the refusals.
        self.input = None;
        let (vector, quantised) = packed?;
        self.quantised = Some(quantised);
        let (ticket, vector) = signed.submit(self.index, &self.key, vector, rng);
        Ok(Draft { scope: setup.digest, body: Body::Ticket(ticket), vector, ledger })
    }

    fn unmask(&mut self, setup: &Setup, tickets: &Tickets) -> Result<Draft, Violation> {
        let dealt =
            self.dealt.as_ref().filter(|dealt| dealt.is_in(setup)).ok_or(Violation::NoSecret)?;
        let tickets = tickets.check(setup)?;
        let scope = tickets.statement.digest();
        let ledger = self.ledger.unmask(dealt.round_key(), *scope)?;
        let dealt = self.dealt.take().ok_or(Violation::NoSecret)?;
        let (mask_sum, vector) = dealt.unmask(setup, &self.key, &tickets);
        Ok(Draft { scope, body: Body::MaskSum(mask_sum), vector, ledger })
    }

    fn round(&mut self, duty: &Duty, announcement: &Announcement) -> Result<Round, Violation> {
        let Announcement { beacon, task, roster } = announcement.clone();
        require(
            beacon.round == duty.round,
            Violation::WrongRound { found: beacon.round, expected: duty.round },
        )?;
        let selection = match self.selection.take().filter(|known| *known.beacon() == beacon) {
            Some(known) => known,
            None => Arc::new(Selection::new(self.federation.clone(), beacon)?),
        };
        Round::new(self.selection.insert(selection).clone(), task, roster)
    }

    fn setup(&mut self, duty: &Duty, message: &SetupMessage) -> Result<Setup, Violation> {
        Setup::new(self.round(duty, &message.announcement)?, &message.round_keys)
    }

    fn sign(&self, duty: &Duty, scope: &Scope, body: Body) -> Answer {
        Answer::new(&self.key, self.index, scope, duty.round, duty.turn, body)
    }
}

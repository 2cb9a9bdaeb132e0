//! The protocol's state machine together with its disk.

use std::sync::{Arc, Mutex, PoisonError};

use lisa_net::Compute;
use lisa_protocol::{Digest, Duty, DutyError, Input, Participant, Reply};

use crate::error::{Error, unexpected};
use crate::fingerprint;
use crate::state::State;
use crate::submission::{AttendedRound, Submission};

#[cfg(test)]
mod tests;

/// A [`Party`] that is touched on blocking threads alone.
#[derive(Clone)]
pub(crate) struct SharedParty {
    party: Arc<Mutex<Party>>,
    compute: Compute,
}

impl SharedParty {
    pub fn new(party: Party, compute: Compute) -> Self {
        Self { party: Arc::new(Mutex::new(party)), compute }
    }

    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Party) -> T + Send + 'static,
    ) -> T {
        let party = self.party.clone();
        let run = move || work(&mut party.lock().unwrap_or_else(PoisonError::into_inner));
        self.compute.run(run).await
    }

    /// Whether no other handle, and no work that has begun, holds the party.
    pub fn is_alone(&self) -> bool {
        Arc::strong_count(&self.party) == 1
    }
}

pub(crate) struct Party {
    rules: Participant,
    state: State,
    attended: AttendedRound,
    /// The last round that it was asked to act in.
    round: Option<u64>,
}

/// What an input has to do with the last one that left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Novelty {
    #[default]
    New,
    /// It went to this round, whose end its owner has not heard. It goes to no other.
    Interrupted(u64),
    /// Its tensors went to this round, and would now go to another.
    Repeats(u64),
}

impl Party {
    pub fn new(rules: Participant, state: State, attended: AttendedRound) -> Self {
        Self { rules, state, attended, round: None }
    }

    pub fn index(&self) -> u32 {
        self.rules.index()
    }

    pub fn max_duty_bytes(&self) -> u64 {
        self.rules.max_duty_bytes()
    }

    /// Places the input that has this [`fingerprint`].
    pub fn novelty(&self, input: &Digest) -> Novelty {
        let Some(last) = self.state.last() else { return Novelty::New };
        let round = last.answer.round();
        let interrupted = !last.settled && !self.attended.is(round) && last.input == *input;
        if interrupted
            && self.rules.recorded(self.state.ledger(), &last.answer, Vec::new()).is_some()
        {
            Novelty::Interrupted(round)
        } else if fingerprint::same_tensors(&last.input, input) {
            Novelty::Repeats(round)
        } else {
            Novelty::New
        }
    }

    pub fn offer(&mut self, input: Input, fingerprint: Digest) {
        self.state.offered = fingerprint;
        self.rules.offer(Some(input));
    }

    pub fn withdraw(&mut self) {
        self.rules.offer(None);
    }

    /// The reply of an [interrupted](Novelty::Interrupted) input, to send again.
    pub fn interrupted_reply(&self, limit: u64) -> Result<Reply, Error> {
        let vector = self.state.confirm().and_then(|()| self.state.upload(limit));
        let vector = vector.map_err(|cause| self.state.error(cause))?;
        let last = self.state.last().ok_or_else(unexpected)?;
        self.rules.recorded(self.state.ledger(), &last.answer, vector).ok_or_else(unexpected)
    }

    /// The reply to send, and why it is only a refusal if it is.
    pub fn answer(&mut self, duty: &Duty) -> (Reply, Option<Error>) {
        self.round = Some(duty.round());
        let error = match self.rules.answer(duty, &mut self.state) {
            Ok(reply) => return (reply, None),
            Err(DutyError::Input(error)) => error.into(),
            Err(DutyError::Violation(violation)) => violation.into(),
            Err(DutyError::Journal(cause)) => self.state.error(cause),
            Err(_) => unexpected(),
        };
        (self.rules.decline(duty), Some(error))
    }

    /// Describes the input that has just been sent, which has this many values.
    pub fn submission(&self, novelty: Novelty, values: u64) -> Result<Submission, Error> {
        let submitted = *self.state.ledger().submitted().ok_or_else(unexpected)?;
        let resumed = matches!(novelty, Novelty::Interrupted(_));
        Ok(Submission {
            round: submitted.round,
            quantised: self.rules.quantised().filter(|_| !resumed).unwrap_or_default(),
            resumed,
            repeated: matches!(novelty, Novelty::Repeats(_)),
            may_leave: !resumed && self.serving().is_none(),
            submitted,
            values,
        })
    }

    pub fn settle(&mut self, round: u64) -> Result<(), Error> {
        self.state.settle(round).map_err(|cause| self.state.error(cause))
    }

    /// The round that may still need this user.
    pub fn serving(&self) -> Option<u64> {
        self.round.filter(|_| self.rules.has_role())
    }
}

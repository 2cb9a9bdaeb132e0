//! A user that stays connected.

use std::path::Path;
use std::time::Duration;

use lisa_net::message::Request;
use lisa_protocol::internal::Blocks;
use lisa_protocol::{Digest, Input, Mode};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::client::{Client, Outcome};
use crate::config::Config;
use crate::duties::{Duties, Owner, Parcel};
use crate::error::Error;
use crate::fingerprint;
use crate::party::{Novelty, Party, SharedParty};
use crate::state::State;
use crate::submission::{AttendedRound, Destination, Submission};

/// A registered user. While it lives, it serves as a member or a backup in the
/// rounds that draw it, whatever its owner is doing.
pub struct Participant {
    client: Client,
    index: u32,
    party: SharedParty,
    offers: mpsc::Sender<Parcel>,
    attended: AttendedRound,
    /// Dropping the set stops the task.
    duties: JoinSet<()>,
}

/// An input that its owner can still keep back, by dropping this.
pub struct Offer<'a> {
    participant: &'a Participant,
    input: Option<Input>,
    fingerprint: Digest,
    novelty: Novelty,
    destination: Destination,
}

impl Participant {
    /// Locks the key and its `state` folder, connects, and checks that the key is in the federation.
    pub async fn connect(config: Config, state: &Path) -> Result<Self, Error> {
        let (client, folder) = (Client::new(config)?, state.to_owned());
        let Config { federation, key, .. } = client.link.config.clone();
        let open = move || State::open_for(&folder, &federation, &key);
        let state = client.compute.run(open).await?;
        Self::start(client, state).await
    }

    /// Connects with no state on disk. Safe only for a key that dies with the process.
    #[doc(hidden)]
    pub async fn connect_once(config: Config) -> Result<Self, Error> {
        Self::start(Client::new(config)?, State::in_memory()).await
    }

    /// The connection, for status and for the results of other rounds.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// This user's index in the registry.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// [Submits](Self::submit), waits for the [result](Self::result), and [settles](Self::settle).
    pub async fn aggregate(&self, input: Input) -> Result<Outcome, Error> {
        let submission = self.submit(input).await?;
        let outcome = self.result(&submission).await;
        self.settle_after(&submission, outcome).await
    }

    /// Waits for a round that takes inputs, and sends this one to that round
    /// alone. Dropping the future withdraws an input that is still waiting.
    ///
    /// If this call or [`result`](Self::result) is dropped after the input has
    /// left, or ends in [`Error::Unreachable`], offering the same input again
    /// resumes its round. A retry therefore never puts an input in a second sum.
    ///
    /// A repeated input is logged as a warning before it leaves. To decide about it
    /// first, or to learn whether a call that failed had sent it, use [`offer`](Self::offer).
    pub async fn submit(&self, input: Input) -> Result<Submission, Error> {
        self.offer(input).await.hand_over(false).await
    }

    /// Compares an input with the last one that was sent. Nothing leaves yet.
    pub async fn offer(&self, input: Input) -> Offer<'_> {
        let Config { federation, key, .. } = self.client.link.config.clone();
        if federation.mode() == Mode::Verifiable {
            // The lanes are not known yet. Few tasks pack more than nine values in a scalar.
            let blocks = Blocks::new(federation.protocol(), input.tensors.layout().values() / 9);
            rayon::spawn(move || blocks.prepare());
        }
        let hash = move || (fingerprint::of(&key, &input), Some(input));
        let (fingerprint, input) = self.client.compute.run(hash).await;
        let novelty = self.party.with(move |party| party.novelty(&fingerprint)).await;
        let destination = Destination::default();
        if let Novelty::Interrupted(round) = novelty {
            *destination.lock() = Some(round);
        }
        Offer { participant: self, input, fingerprint, novelty, destination }
    }

    /// Waits for the round to end, and checks that its result holds this very input.
    pub async fn result(&self, submission: &Submission) -> Result<Outcome, Error> {
        self.attended.put_down(submission.round);
        let outcome = self.client.fetch_within(submission.round, submission.values).await;
        if is_final(&outcome) {
            self.attended.take_up(submission.round);
        }
        let outcome = outcome?;
        match outcome.aggregate.includes(self.index, &submission.submitted) {
            true => Ok(Outcome { submission: Some(submission.clone()), ..outcome }),
            false => Err(Error::NotIncluded { round: submission.round }),
        }
    }

    /// Records that the owner has dealt with this submission's end. Until then,
    /// a restarted process that offers the same input resumes the same round.
    pub async fn settle(&self, submission: &Submission) -> Result<(), Error> {
        let round = submission.round;
        self.party.with(move |party| party.settle(round)).await
    }

    /// Passes on what came of [`result`](Self::result), and settles if that was the round's end.
    #[doc(hidden)]
    pub async fn settle_after<T>(
        &self,
        submission: &Submission,
        outcome: Result<T, Error>,
    ) -> Result<T, Error> {
        if is_final(&outcome) {
            self.settle(submission).await?;
        }
        outcome
    }

    /// Waits until no round depends on this user: none in which it has dealt a
    /// secret or is a backup is still running.
    pub async fn finish_duties(&self) -> Result<(), Error> {
        let Some(round) = self.party.with(|party| party.serving()).await else {
            return Ok(());
        };
        self.client.ask(Request::Outcome { round }, 0).await.map(drop)
    }

    /// Stops serving, says goodbye to the server, and unlocks the key and its state folder.
    pub async fn close(mut self) {
        self.duties.shutdown().await;
        self.client.close().await;
        // A duty that has begun runs to its end, and holds the locks until then.
        while !self.party.is_alone() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    async fn start(client: Client, state: State) -> Result<Self, Error> {
        let membership = client.membership().await?;
        let Config { federation, key, .. } = client.link.config.clone();
        let rules =
            lisa_protocol::Participant::new(federation, key, &membership, state.ledger().clone())?;
        let (index, attended) = (rules.index(), AttendedRound::default());
        let party = Party::new(rules, state, attended.clone());
        let party = SharedParty::new(party, client.compute.clone());
        let ((offers, inbox), mut duties) = (mpsc::channel(1), JoinSet::new());
        duties.spawn(Duties::new(client.clone(), party.clone(), inbox).run());
        Ok(Self { client, index, party, offers, attended, duties })
    }
}

impl Offer<'_> {
    /// The earlier round that these tensors went to, if submitting would send them to
    /// another. The difference of two sums can reveal inputs that stay the same.
    pub fn repeats(&self) -> Option<u64> {
        match self.novelty {
            Novelty::Repeats(round) => Some(round),
            Novelty::New | Novelty::Interrupted(_) => None,
        }
    }

    /// Does what [`Participant::submit`] does, once. It logs no warning about a
    /// repeat that [`repeats`](Self::repeats) tells of.
    pub async fn submit(&mut self) -> Result<Submission, Error> {
        let warned = self.repeats().is_some();
        self.hand_over(warned).await
    }

    /// The round that the input has gone to, or may have. If this is `None` after
    /// [`submit`](Self::submit) has failed or was dropped, nothing has left, and nothing will.
    pub fn sent(&self) -> Option<u64> {
        *self.destination.lock()
    }

    async fn hand_over(&mut self, warned: bool) -> Result<Submission, Error> {
        let stopped = || Error::Usage("this participant has stopped");
        let input = self.input.take().ok_or(Error::Usage("this offer has been submitted"))?;
        let (ear, submission) = oneshot::channel();
        let owner = Owner { ear, destination: self.destination.clone() };
        let parcel = Parcel { input, fingerprint: self.fingerprint, warned, owner };
        self.participant.offers.send(parcel).await.map_err(|_| stopped())?;
        let submission = submission.await.map_err(|_| stopped())??;
        self.participant.attended.take_up(submission.round);
        Ok(submission)
    }
}

/// A round goes on while its server cannot be reached, so the owner has yet to hear its end.
fn is_final<T>(outcome: &Result<T, Error>) -> bool {
    !matches!(outcome, Err(Error::Unreachable(_)))
}

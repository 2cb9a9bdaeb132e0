//! The task that asks the server for duties, and does them.

use std::time::Duration;

use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::{Digest, Duty, Input, Reply, Step, Violation};
use tokio::sync::{mpsc, oneshot};

use crate::client::Client;
use crate::error::{Error, unexpected};
use crate::party::{Novelty, Party, SharedParty};
use crate::submission::{Destination, REPEATED, Submission};

/// The pause after an error that no caller is waiting to hear.
const PAUSE: Duration = Duration::from_secs(1);

/// An input, as its owner hands it over.
pub(crate) struct Parcel {
    pub input: Input,
    pub fingerprint: Digest,
    /// Whether its owner knows that it is a repeat. It can become one while it waits.
    pub warned: bool,
    pub owner: Owner,
}

/// Whoever waits to hear that an input was sent.
pub(crate) struct Owner {
    pub ear: oneshot::Sender<Result<Submission, Error>>,
    pub destination: Destination,
}

impl Owner {
    /// Whether the input may leave for `round`. An owner that has stopped waiting,
    /// and then found no destination, can rely on it that nothing will leave.
    fn release_to(&self, round: u64) -> bool {
        let mut destination = self.destination.lock();
        let waiting = !self.ear.is_closed();
        if waiting {
            *destination = Some(round);
        }
        waiting
    }
}

pub(crate) struct Duties {
    client: Client,
    party: SharedParty,
    offers: mpsc::Receiver<Parcel>,
    wanted: Wanted,
    /// The owner of the input on offer.
    owner: Option<Owner>,
    /// The last input that was taken, with its number of values.
    offered: Option<(Novelty, u64)>,
}

impl Duties {
    pub fn new(client: Client, party: SharedParty, offers: mpsc::Receiver<Parcel>) -> Self {
        Self { client, party, offers, wanted: Wanted::default(), owner: None, offered: None }
    }

    pub async fn run(mut self) {
        let client = self.client.clone();
        let config = &client.link.config;
        loop {
            self.wanted.submit = self.owner.is_some();
            let limit = self.party.with(|party| party.max_duty_bytes()).await;
            let poll = client.ask(Request::Duty(self.wanted), limit);
            let result = tokio::select! {
                biased;
                () = withdrawn(&mut self.owner) => {
                    self.owner = None;
                    self.party.with(Party::withdraw).await;
                    Ok(())
                }
                Some(parcel) = self.offers.recv(), if !self.wanted.submit => self.take(parcel).await,
                polled = poll, if !config.single_round || self.offered.is_some() => self.serve(polled).await,
            };
            if let Err(error) = result {
                self.report(error).await;
            }
            if config.vanish_after_submitting && self.wanted.until.is_some() {
                return;
            }
        }
    }

    /// Takes an input from its owner: to the round that it already went to, or on offer for the next.
    async fn take(&mut self, parcel: Parcel) -> Result<(), Error> {
        let Parcel { input, fingerprint, warned, owner } = parcel;
        let owner = self.owner.insert(owner);
        let config = &self.client.link.config;
        let values = input.tensors.layout().values() as u64;
        let novelty = self.party.with(move |party| party.novelty(&fingerprint)).await;
        match novelty {
            Novelty::Repeats(round) if config.refuse_repeats => Err(Error::Repeated { round }),
            Novelty::New | Novelty::Repeats(_) => {
                if let (Novelty::Repeats(earlier), false) = (novelty, warned) {
                    tracing::warn!(earlier, "{REPEATED}");
                }
                self.offered = Some((novelty, values));
                self.party.with(move |party| party.offer(input, fingerprint)).await;
                Ok(())
            }
            Novelty::Interrupted(round) if !owner.release_to(round) => Ok(()),
            Novelty::Interrupted(_) => {
                drop(input);
                self.offered = Some((novelty, values));
                let limit = config.federation.max_result_bytes();
                let reply = self.party.with(move |party| party.interrupted_reply(limit)).await?;
                self.upload(reply).await
            }
        }
    }

    async fn serve(&mut self, polled: Result<(Response, Vec<u8>), Error>) -> Result<(), Error> {
        let (Response::Duty, bytes) = polled? else { return Err(unexpected()) };
        let Wanted { after, until, .. } = self.wanted;
        let read = move |party: &mut Party| {
            let duty = Duty::from_bytes(&bytes)?;
            let past = Some((duty.round, duty.turn)) <= after;
            match past || until.is_some_and(|last| duty.round > last) {
                true => Err(Violation::NotAsked { user: party.index() }),
                false => Ok(duty),
            }
        };
        let duty = self.party.with(read).await?;
        let (step, round) = (duty.step(), duty.round);
        let owner = self.owner.as_ref().filter(|_| step == Step::Submit);
        if owner.is_some_and(|owner| !owner.release_to(round)) {
            return Ok(());
        }
        self.wanted.after = Some((round, duty.turn));
        let (reply, refusal) = self.party.with(move |party| party.answer(&duty)).await;
        if let (Some(owner), Some(_)) = (owner, &refusal) {
            *owner.destination.lock() = None;
        }
        match refusal {
            None if step == Step::Submit => return self.upload(reply).await,
            None => tracing::debug!(round, %step, "answering"),
            // This input has not been sent anywhere, and can wait for a later round.
            Some(error @ Error::Violation(Violation::StaleRound { .. })) => {
                tracing::warn!(%step, %error, "declining")
            }
            Some(error) if step == Step::Submit => {
                self.leave_after(round);
                let posted = self.post(&reply).await;
                self.report(error).await;
                return posted.map(drop);
            }
            Some(error) => tracing::warn!(round, %step, %error, "declining"),
        }
        // A refused answer costs the round one member or backup, and this user nothing.
        if let Err(error) = self.post(&reply).await {
            tracing::warn!(round, %step, %error, "the answer was not taken");
        }
        Ok(())
    }

    async fn upload(&mut self, reply: Reply) -> Result<(), Error> {
        self.leave_after(reply.answer.round());
        let acknowledged = match self.post(&reply).await {
            // The input has left, so its owner needs the round's number whatever the server says.
            Err(error @ Error::Refused { .. }) => {
                tracing::warn!(%error, "the upload was not taken");
                false
            }
            posted => posted?,
        };
        drop(reply);
        let (novelty, values) = self.offered.unwrap_or_default();
        let mut submission =
            self.party.with(move |party| party.submission(novelty, values)).await?;
        submission.may_leave &= acknowledged;
        if let Some(owner) = self.owner.take() {
            let _ = owner.ear.send(Ok(submission));
        }
        Ok(())
    }

    /// Sends the same bytes until a server takes them, or says that their step is over.
    async fn post(&mut self, reply: &Reply) -> Result<bool, Error> {
        loop {
            let (request, body) = (
                Request::Post(Box::new(reply.answer.clone())),
                message::shared(reply.vector.clone()),
            );
            match self.client.link.ask(request, body, 0).await {
                Ok((Response::Accepted, _)) => return Ok(true),
                Ok(_) => return Err(unexpected()),
                Err(Error::Refused { code, .. }) if code == Violation::Late.code() => {
                    return Ok(false);
                }
                // This reply cannot be made again, so it outlasts its owner's patience.
                Err(error @ Error::Unreachable(_)) => {
                    // An input that has queued up behind it must not wait for ever.
                    if self.owner.is_none() {
                        self.owner = self.offers.try_recv().ok().map(|parcel| parcel.owner);
                    }
                    self.report(error).await;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Gives an error to the owner of the input on offer, which ends the offer, or else to the log.
    async fn report(&mut self, error: Error) {
        match self.owner.take() {
            Some(owner) => {
                self.party.with(Party::withdraw).await;
                let _ = owner.ear.send(Err(error));
            }
            None => {
                // The message may quote the input.
                if !matches!(error, Error::Input(_)) {
                    tracing::warn!(%error, "cannot serve the round");
                }
                tokio::time::sleep(PAUSE).await;
            }
        }
    }

    fn leave_after(&mut self, round: u64) {
        if self.client.link.config.single_round {
            self.wanted.until = Some(round);
        }
    }
}

/// Ends when the owner of the input on offer stops waiting.
async fn withdrawn(owner: &mut Option<Owner>) {
    match owner {
        Some(owner) => owner.ear.closed().await,
        None => std::future::pending().await,
    }
}

//! The task that asks the server for duties, and does them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::internal::{encode, generators};
use lisa_protocol::{
    Digest, Duty, DutyError, Fixed, Input, Mode, Reply, SecretKey, Step, Tensors, Values, Violation,
};
use sha2::{Digest as _, Sha256};
use tokio::sync::{mpsc, oneshot};

use crate::client::Client;
use crate::error::Error;
use crate::link::unexpected;
use crate::participant::Submission;
use crate::state::State;

/// The pause after an error that no caller is waiting to hear.
const PAUSE: Duration = Duration::from_secs(1);

type Owner = oneshot::Sender<Result<Submission, Error>>;

pub(crate) struct Offer {
    pub input: Input,
    pub sent: Owner,
}

/// The state machine and its disk. Both are touched on blocking threads alone.
pub(crate) struct Core {
    party: lisa_protocol::Participant,
    state: State,
    /// The last round that it was asked to act in.
    round: Option<u64>,
}

impl Core {
    pub fn new(party: lisa_protocol::Participant, state: State) -> Self {
        Self { party, state, round: None }
    }

    pub fn lock(core: &Mutex<Self>) -> MutexGuard<'_, Self> {
        core.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn settle(&mut self, round: u64) -> Result<(), Error> {
        self.state.settle(round).map_err(|cause| self.state.error(cause))
    }

    /// The round that may still need this user.
    pub fn serving(&self) -> Option<u64> {
        self.round.filter(|_| self.party.has_role())
    }

    /// The reply to send, and why it is only a refusal if it is.
    fn answer(&mut self, duty: &Duty) -> (Reply, Option<Error>) {
        self.round = Some(duty.round());
        let error = match self.party.answer(duty, &mut self.state) {
            Ok(reply) => return (reply, None),
            Err(DutyError::Input(error)) => error.into(),
            Err(DutyError::Violation(violation)) => violation.into(),
            Err(DutyError::Journal(cause)) => self.state.error(cause),
            Err(_) => unexpected(),
        };
        (self.party.decline(duty), Some(error))
    }

    fn submission(&self, resumed: bool, repeated: bool) -> Result<Submission, Error> {
        let submitted = *self.party.ledger().submitted().ok_or_else(unexpected)?;
        let quantised = self.party.quantised().unwrap_or_default();
        let may_leave = !resumed && self.serving().is_none();
        Ok(Submission {
            round: submitted.round,
            quantised,
            resumed,
            repeated,
            may_leave,
            submitted,
        })
    }
}

pub(crate) struct Duties {
    client: Client,
    core: Arc<Mutex<Core>>,
    wanted: Wanted,
    /// Whoever waits to hear that the input on offer was sent.
    owner: Option<Owner>,
    repeated: bool,
    /// Only the first input of a process can be one that a crash interrupted.
    fresh_start: bool,
}

impl Duties {
    pub fn new(client: Client, core: Arc<Mutex<Core>>) -> Self {
        Self {
            client,
            core,
            wanted: Wanted::default(),
            owner: None,
            repeated: false,
            fresh_start: true,
        }
    }

    pub async fn run(mut self, mut offers: mpsc::Receiver<Offer>) {
        let client = self.client.clone();
        let config = &client.link.config;
        loop {
            self.wanted.submit = self.owner.is_some();
            let poll = client.ask(Request::Duty(self.wanted), config.federation.max_duty_bytes());
            let result = tokio::select! {
                biased;
                () = withdrawn(&mut self.owner) => {
                    self.owner = None;
                    self.with_core(|core| core.party.offer(None)).await;
                    Ok(())
                }
                Some(offer) = offers.recv(), if !self.wanted.submit => self.take(offer).await,
                polled = poll, if !(config.single_round && self.fresh_start) => self.serve(polled).await,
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
    async fn take(&mut self, Offer { input, sent }: Offer) -> Result<(), Error> {
        self.owner = Some(sent);
        let config = &self.client.link.config;
        let (key, limit) = (config.key.clone(), config.federation.max_result_bytes());
        let fresh_start = std::mem::take(&mut self.fresh_start);
        if config.federation.mode() == Mode::Verifiable {
            // The lanes are not known yet. Few tasks pack more than nine values in a scalar.
            let scalars = input.tensors.layout().values() / 9;
            rayon::spawn(move || generators::prepare(scalars));
        }
        let (repeated, interrupted) = self
            .with_core(move |core| {
                core.state.offered = fingerprint(&key, &input.tensors);
                let same = core.state.last().filter(|last| last.input == core.state.offered);
                if fresh_start && same.is_some_and(|last| !last.settled) {
                    return (false, core.state.stored_reply(limit));
                }
                let repeated = same.is_some();
                core.party.offer(Some(input));
                (repeated, Ok(None))
            })
            .await;
        self.repeated = repeated;
        match interrupted? {
            Some(reply) => self.upload(reply, true).await,
            None => Ok(()),
        }
    }

    async fn serve(&mut self, polled: Result<(Response, Vec<u8>), Error>) -> Result<(), Error> {
        let (Response::Duty, bytes) = polled? else { return Err(unexpected()) };
        let (step, turn, reply, refusal) = self
            .with_core(move |core| {
                let duty = Duty::from_bytes(&bytes)?;
                drop(bytes);
                let (reply, refusal) = core.answer(&duty);
                Ok::<_, Violation>((duty.step(), (duty.round, duty.turn), reply, refusal))
            })
            .await?;
        self.wanted.after = Some(turn);
        match refusal {
            None if step == Step::Submit => return self.upload(reply, false).await,
            None => tracing::debug!(round = turn.0, %step, "answering"),
            // This input has not been sent anywhere, and can wait for a later round.
            Some(error @ Error::Violation(Violation::StaleRound { .. })) => {
                tracing::warn!(%step, %error, "declining")
            }
            Some(error) if step == Step::Submit => {
                self.leave_after(turn.0);
                let posted = self.post(&reply).await;
                self.report(error).await;
                return posted.map(drop);
            }
            Some(error) => tracing::warn!(round = turn.0, %step, %error, "declining"),
        }
        // A refused answer costs the round one member or backup, and this user nothing.
        if let Err(error) = self.post(&reply).await {
            tracing::warn!(round = turn.0, %step, %error, "the answer was not taken");
        }
        Ok(())
    }

    async fn upload(&mut self, reply: Reply, resumed: bool) -> Result<(), Error> {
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
        let repeated = self.repeated;
        let mut submission = self.with_core(move |core| core.submission(resumed, repeated)).await?;
        submission.may_leave &= acknowledged;
        if let Some(owner) = self.owner.take() {
            let _ = owner.send(Ok(submission));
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
                Err(error @ Error::Unreachable(_)) => self.report(error).await,
                Err(error) => return Err(error),
            }
        }
    }

    /// Gives an error to the owner of the input on offer, which ends the offer, or else to the log.
    async fn report(&mut self, error: Error) {
        match self.owner.take() {
            Some(owner) => {
                self.with_core(|core| core.party.offer(None)).await;
                let _ = owner.send(Err(error));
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

    async fn with_core<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> T {
        let core = self.core.clone();
        self.client.compute.run(move || work(&mut Core::lock(&core))).await
    }
}

/// Ends when the owner of the input on offer stops waiting.
async fn withdrawn(owner: &mut Option<Owner>) {
    match owner {
        Some(owner) => owner.closed().await,
        None => std::future::pending().await,
    }
}

/// Recognises an input again, and tells nothing about it to anyone without the key.
fn fingerprint(key: &SecretKey, tensors: &Tensors) -> Digest {
    let mut hash = Sha256::new_with_prefix(b"lisa/1 input").chain_update(key.transport_secret());
    hash.update(encode(tensors.layout()));
    for (_, values) in tensors.iter() {
        match values {
            Values::Float32(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
            Values::Float64(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
            Values::Integer(values) => {
                values.iter().for_each(|value| hash.update(value.to_le_bytes()))
            }
        }
    }
    Fixed(hash.finalize().into())
}

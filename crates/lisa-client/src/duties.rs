//! The task that asks the server for duties, and does them.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::internal::generators;
use lisa_protocol::{Duty, DutyError, Input, Mode, Reply, Step, Violation};
use tokio::sync::{mpsc, oneshot};

use crate::client::Client;
use crate::error::Error;
use crate::fingerprint;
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

/// The last round whose submission its owner has in hand. A submission that is
/// neither that nor settled was interrupted, and offering its input again resumes it.
#[derive(Clone, Default)]
pub(crate) struct InHand(Arc<AtomicU64>);

impl InHand {
    pub fn take_up(&self, round: u64) {
        self.0.fetch_max(round, Ordering::SeqCst);
    }

    pub fn put_down(&self, round: u64) {
        let _ = self.0.compare_exchange(round, 0, Ordering::SeqCst, Ordering::SeqCst);
    }

    fn holds(&self, round: u64) -> bool {
        self.0.load(Ordering::SeqCst) == round
    }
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

    fn submission(
        &self,
        resumed: bool,
        Offered { repeated, values }: Offered,
    ) -> Result<Submission, Error> {
        let submitted = *self.party.ledger().submitted().ok_or_else(unexpected)?;
        let quantised = self.party.quantised().filter(|_| !resumed).unwrap_or_default();
        let may_leave = !resumed && self.serving().is_none();
        Ok(Submission {
            round: submitted.round,
            quantised,
            resumed,
            repeated,
            may_leave,
            submitted,
            values,
        })
    }
}

/// What a [`Submission`] needs to know of the input on offer.
#[derive(Clone, Copy, Default)]
struct Offered {
    repeated: bool,
    values: u64,
}

pub(crate) struct Duties {
    client: Client,
    core: Arc<Mutex<Core>>,
    offers: mpsc::Receiver<Offer>,
    in_hand: InHand,
    wanted: Wanted,
    /// Whoever waits to hear that the input on offer was sent.
    owner: Option<Owner>,
    /// None before the first offer.
    offered: Option<Offered>,
}

impl Duties {
    pub fn new(
        client: Client,
        core: Arc<Mutex<Core>>,
        offers: mpsc::Receiver<Offer>,
        in_hand: InHand,
    ) -> Self {
        Self {
            client,
            core,
            offers,
            in_hand,
            wanted: Wanted::default(),
            owner: None,
            offered: None,
        }
    }

    pub async fn run(mut self) {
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
                Some(offer) = self.offers.recv(), if !self.wanted.submit => self.take(offer).await,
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
    async fn take(&mut self, Offer { input, sent }: Offer) -> Result<(), Error> {
        self.owner = Some(sent);
        let config = &self.client.link.config;
        let (key, limit) = (config.key.clone(), config.federation.max_result_bytes());
        let (in_hand, values) = (self.in_hand.clone(), input.tensors.layout().values());
        if config.federation.mode() == Mode::Verifiable {
            // The lanes are not known yet. Few tasks pack more than nine values in a scalar.
            rayon::spawn(move || generators::prepare(values / 9));
        }
        let (repeated, interrupted) = self
            .with_core(move |core| {
                let offered = fingerprint::of(&key, &input);
                core.state.offered = offered;
                let last = core.state.last();
                let interrupted =
                    last.filter(|last| !last.settled && !in_hand.holds(last.answer.round()));
                if interrupted.is_some_and(|last| last.input == offered) {
                    return (false, core.state.stored_reply(limit));
                }
                let repeated =
                    last.is_some_and(|last| fingerprint::same_tensors(&last.input, &offered));
                core.party.offer(Some(input));
                (repeated, Ok(None))
            })
            .await;
        self.offered = Some(Offered { repeated, values: values as u64 });
        match interrupted? {
            Some(reply) => self.upload(reply, true).await,
            None => Ok(()),
        }
    }

    async fn serve(&mut self, polled: Result<(Response, Vec<u8>), Error>) -> Result<(), Error> {
        let (Response::Duty, bytes) = polled? else { return Err(unexpected()) };
        let Wanted { after, until, .. } = self.wanted;
        let (step, turn, reply, refusal) = self
            .with_core(move |core| {
                let duty = Duty::from_bytes(&bytes)?;
                drop(bytes);
                if Some((duty.round, duty.turn)) <= after
                    || until.is_some_and(|last| duty.round > last)
                {
                    return Err(Violation::NotAsked { user: core.party.index() });
                }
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
        let offered = self.offered.unwrap_or_default();
        let mut submission = self.with_core(move |core| core.submission(resumed, offered)).await?;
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
                Err(error @ Error::Unreachable(_)) => {
                    // An offer that has queued up behind it must not wait for ever.
                    if self.owner.is_none() {
                        self.owner = self.offers.try_recv().ok().map(|offer| offer.sent);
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

//! A user that stays connected.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lisa_net::message::Request;
use lisa_protocol::{Input, Quantised, Submitted};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::client::{Client, Outcome};
use crate::config::Config;
use crate::duties::{Core, Duties, InHand, Offer};
use crate::error::Error;
use crate::state::State;

/// A registered user. While it lives, it serves as a member or a backup in the
/// rounds that draw it, whatever its owner is doing.
pub struct Participant {
    client: Client,
    index: u32,
    core: Arc<Mutex<Core>>,
    offers: mpsc::Sender<Offer>,
    in_hand: InHand,
    /// Dropping the set stops the task.
    duties: JoinSet<()>,
}

/// An input that has been sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Submission {
    /// The round that it was sent to.
    pub round: u64,
    /// What quantising did to it. Empty if it was `resumed`.
    pub quantised: Quantised,
    /// An earlier process or call had sent this input and was interrupted, so it
    /// went to that same round again, and to no new one.
    pub resumed: bool,
    /// The same input was also this key's submission before. The difference of
    /// two sums can reveal inputs that stay the same.
    pub repeated: bool,
    /// Whether the server has acknowledged it, and the round needs this user no more.
    pub may_leave: bool,
    pub(crate) submitted: Submitted,
    pub(crate) values: u64,
}

impl Participant {
    /// Locks the `state` folder, connects, and checks that the key is in the federation.
    pub async fn connect(config: Config, state: &Path) -> Result<Self, Error> {
        let (client, folder) = (Client::new(config)?, state.to_owned());
        let federation = client.federation().clone();
        let state = client.compute.run(move || State::open(&folder, &federation)).await?;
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
        if !matches!(outcome, Err(Error::Unreachable(_))) {
            self.settle(&submission).await?;
        }
        outcome
    }

    /// Waits for a round that takes inputs, and sends this one to that round
    /// alone. Dropping the future withdraws an input that is still waiting.
    ///
    /// If this call or [`result`](Self::result) is dropped after the input has
    /// left, or ends in [`Error::Unreachable`], offering the same input again
    /// resumes its round. A retry therefore never puts an input in a second sum.
    pub async fn submit(&self, input: Input) -> Result<Submission, Error> {
        let stopped = || Error::Usage("this participant has stopped");
        let (sent, submission) = oneshot::channel();
        self.offers.send(Offer { input, sent }).await.map_err(|_| stopped())?;
        let submission = submission.await.map_err(|_| stopped())??;
        self.in_hand.take_up(submission.round);
        Ok(submission)
    }

    /// Waits for the round to end, and checks that its result holds this very input.
    pub async fn result(&self, submission: &Submission) -> Result<Outcome, Error> {
        self.in_hand.put_down(submission.round);
        let outcome = self.client.fetch_within(submission.round, submission.values).await;
        if !matches!(outcome, Err(Error::Unreachable(_))) {
            self.in_hand.take_up(submission.round);
        }
        let outcome = outcome?;
        match outcome.aggregate.includes(self.index, &submission.submitted) {
            true => Ok(outcome),
            false => Err(Error::NotIncluded { round: submission.round }),
        }
    }

    /// Records that the owner has dealt with this submission's end. Until then,
    /// a restarted process that offers the same input resumes the same round.
    pub async fn settle(&self, submission: &Submission) -> Result<(), Error> {
        let (core, round) = (self.core.clone(), submission.round);
        self.client.compute.run(move || Core::lock(&core).settle(round)).await
    }

    /// Waits until no round depends on this user: none in which it has dealt a
    /// secret or is a backup is still running.
    pub async fn finish_duties(&self) -> Result<(), Error> {
        let core = self.core.clone();
        let Some(round) = self.client.compute.run(move || Core::lock(&core).serving()).await else {
            return Ok(());
        };
        self.client.ask(Request::Outcome { round }, 0).await.map(drop)
    }

    /// Stops serving, says goodbye to the server, and unlocks the state folder.
    pub async fn close(mut self) {
        self.duties.shutdown().await;
        self.client.close().await;
        // A duty that has begun runs to its end, and holds the folder's lock until then.
        while Arc::strong_count(&self.core) > 1 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    async fn start(client: Client, state: State) -> Result<Self, Error> {
        let membership = client.membership().await?;
        let Config { federation, key, .. } = client.link.config.clone();
        let party =
            lisa_protocol::Participant::new(federation, key, &membership, state.ledger().clone())?;
        let index = party.index();
        let core = Arc::new(Mutex::new(Core::new(party, state)));
        let (offers, inbox) = mpsc::channel(1);
        let (mut duties, in_hand) = (JoinSet::new(), InHand::default());
        duties.spawn(Duties::new(client.clone(), core.clone(), inbox, in_hand.clone()).run());
        Ok(Self { client, index, core, offers, in_hand, duties })
    }
}

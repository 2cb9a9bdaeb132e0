//! Opening rounds.

use std::sync::Arc;
use std::time::Duration;

use lisa_net::message::{MAX_DEADLINE, Request, Response};
use lisa_protocol::{Fixed, Registry, Task, Violation};

use crate::client::{Client, Outcome};
use crate::config::Config;
use crate::error::{Error, unexpected};

/// Whoever holds the server's key, and so may open rounds.
#[derive(Clone)]
pub struct Operator(Client);

impl Operator {
    /// Checks the configuration. The first request connects.
    pub fn new(config: Config) -> Result<Self, Error> {
        if config.key.user().signing_key != *config.federation.server_key() {
            return Err(Error::Usage("only the server's key opens rounds, and this is another"));
        }
        Client::new(config).map(Self)
    }

    /// The connection, for status and for the results of other rounds.
    pub fn client(&self) -> &Client {
        &self.0
    }

    /// Opens a round, waits for it to end, and checks its result.
    pub async fn collect(&self, task: Task, deadline: Duration) -> Result<Outcome, Error> {
        let round = self.open(task.clone(), deadline).await?;
        self.result(round, &task).await
    }

    /// Opens a round once no other is running, and returns its number. Each of
    /// its steps waits at most `deadline`. The round goes on without the operator.
    pub async fn open(&self, task: Task, deadline: Duration) -> Result<u64, Error> {
        if !(Duration::from_millis(1)..=MAX_DEADLINE).contains(&deadline) {
            return Err(Error::Usage("the deadline must lie between a millisecond and 30 days"));
        }
        let task = (task.for_protocol(self.0.federation().protocol()))
            .map_err(|_| Error::Usage("the task needs a later protocol than the federation's"))?;
        let (nonce, deadline_ms) = (Fixed(rand::random()), deadline.as_millis() as u64);
        match self.0.ask(Request::Open { nonce, task: Arc::new(task), deadline_ms }, 0).await? {
            (Response::Opened(round), _) => Ok(round),
            _ => Err(unexpected()),
        }
    }

    /// Waits for a round that was opened for `task`, and checks its result.
    pub async fn result(&self, round: u64, task: &Task) -> Result<Outcome, Error> {
        let outcome = self.0.fetch_within(round, task.layout().values() as u64).await?;
        match outcome.aggregate.task() == task {
            true => Ok(outcome),
            false => Err(Error::WrongTask { round }),
        }
    }

    /// The users' names and keys: from the federation if it lists them, or else from the server.
    pub async fn registry(&self) -> Result<Arc<Registry>, Error> {
        let federation = self.0.federation().clone();
        if let Some(registry) = federation.registry() {
            return Ok(registry.clone());
        }
        let (Response::Registry, bytes) =
            self.0.ask(Request::Registry, federation.max_bytes_without_tickets()).await?
        else {
            return Err(unexpected());
        };
        let registry = self.0.compute.run(move || Registry::from_bytes(&bytes, &federation)).await;
        Ok(Arc::new(registry.map_err(|_| Violation::Registry)?))
    }
}

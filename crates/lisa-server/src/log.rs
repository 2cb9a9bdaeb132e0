//! How other tasks write to the log, which the engine alone touches.

use std::sync::Arc;

use lisa_protocol::Protocol;
use tokio::sync::{mpsc, oneshot};

use crate::error::Error;
use crate::round::{Entry, Verdict};

pub(crate) struct Log {
    protocol: Protocol,
    commands: mpsc::Sender<Command>,
}

impl Log {
    /// The handle, and the engine's end of it.
    pub fn new(protocol: Protocol) -> (Self, mpsc::Receiver<Command>) {
        let (commands, inbox) = mpsc::channel(1024);
        (Self { protocol, commands }, inbox)
    }

    /// Appends durably, and returns what the fold made of the entry.
    pub async fn append(&self, round: u64, entry: &Entry) -> Result<Verdict, LogError> {
        let entry = entry.to_bytes(self.protocol);
        self.ask(|caller| Command::Append { round, entry, caller }).await
    }

    /// Brings this replica up to date with the database.
    pub async fn catch_up(&self) -> Result<(), LogError> {
        self.ask(Command::CatchUp).await
    }

    async fn ask<T>(&self, command: impl FnOnce(Caller<T>) -> Command) -> Result<T, LogError> {
        let (caller, reply) = oneshot::channel();
        self.commands.send(command(caller)).await.map_err(|_| LogError::Stopping)?;
        reply.await.map_err(|_| LogError::Stopping)?
    }
}

pub(crate) enum Command {
    Append { round: u64, entry: Vec<u8>, caller: Caller<Verdict> },
    CatchUp(Caller<()>),
}

pub(crate) type Caller<T> = oneshot::Sender<Result<T, LogError>>;

/// Why the engine gave no verdict. The entry may have been appended all the same.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum LogError {
    #[error(transparent)]
    Storage(Arc<Error>),
    #[error("the server is stopping")]
    Stopping,
}

impl From<Error> for LogError {
    fn from(error: Error) -> Self {
        Self::Storage(Arc::new(error))
    }
}

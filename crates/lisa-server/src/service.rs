//! What the server's tasks share.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use lisa_net::Compute;
use lisa_protocol::{Step, Violation};
use tokio::sync::{Mutex, Notify, OwnedSemaphorePermit, RwLock, Semaphore, mpsc, oneshot, watch};

use crate::beacon::Beacons;
use crate::config::{Backend, Config};
use crate::engine::{Command, Verdict};
use crate::error::Error;
use crate::metrics::Metrics;
use crate::objects::Objects;
use crate::round::{Entry, Round};
use crate::store::Store;
use crate::store::credentials::Credentials;
use crate::store::postgres::Postgres;
use crate::store::sqlite::Sqlite;

pub(crate) struct Service {
    pub config: Config,
    pub store: Box<dyn Store>,
    pub objects: Objects,
    pub beacons: Beacons,
    pub metrics: Metrics,
    pub compute: Compute,
    /// Zero for the embedded store, whose one server may take its own leases back after a restart.
    pub replica: u64,
    /// The running round. The engine alone writes it.
    pub round: RwLock<Option<Round>>,
    /// Changes a few times a round, and wakes every long poll.
    pub view: watch::Sender<View>,
    /// Tells the worker that a job may have become free.
    pub jobs_changed: Notify,
    /// Asks for the vectors of ended rounds to be deleted.
    pub sweep: Notify,
    /// The result that every user is about to ask for.
    pub last_result: Mutex<Option<(u64, Bytes)>>,
    pub registry_bytes: OnceLock<Bytes>,
    /// In KiB.
    in_flight: Arc<Semaphore>,
    commands: mpsc::Sender<Command>,
}

/// Where this replica believes things stand.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct View {
    /// The latest round, or zero before the first.
    pub round: u64,
    /// Its turn and step, unless it has ended.
    pub running: Option<(u32, Step)>,
}

impl View {
    /// The highest round number that can no longer be running.
    pub fn ended(&self) -> u64 {
        self.round - u64::from(self.running.is_some())
    }
}

impl Service {
    pub async fn open(config: Config) -> Result<(Arc<Self>, mpsc::Receiver<Command>), Error> {
        let (beacons, federation) = (Beacons::new(&config)?, config.federation.fingerprint());
        let (store, objects, replica): (Box<dyn Store>, _, _) = match &config.storage.0 {
            Backend::Embedded(folder) => {
                let store = Sqlite::open(folder, federation)?;
                (Box::new(store), Objects::folder(folder.join("objects"), federation)?, 0)
            }
            Backend::Shared { database, objects, credentials } => {
                let credentials = Credentials::load(credentials.as_deref())?;
                let objects = Objects::open(objects, &credentials, federation)?;
                let store = Postgres::open(database, &credentials, federation).await?;
                let objects = objects.shared_with(&store).await?;
                (Box::new(store), objects, rand::random_range(1..u64::MAX))
            }
        };
        // Finds a wrong bucket or wrong credentials now, and not in the first round.
        objects.sweep(0).await?;
        let (commands, inbox) = mpsc::channel(1024);
        let service = Self {
            store,
            objects,
            beacons,
            replica,
            metrics: Metrics::new(),
            compute: Compute::new(2 * Compute::cores()),
            round: RwLock::default(),
            view: watch::Sender::default(),
            jobs_changed: Notify::new(),
            sweep: Notify::new(),
            last_result: Mutex::default(),
            registry_bytes: OnceLock::new(),
            in_flight: Arc::new(Semaphore::new((config.max_bytes_in_flight >> 10) as usize)),
            commands,
            config,
        };
        Ok((Arc::new(service), inbox))
    }

    pub fn view(&self) -> View {
        *self.view.borrow()
    }

    /// Ends when `round` has left `turn`, or, given no turn, when it has ended.
    pub async fn left(&self, round: u64, turn: Option<u32>) {
        let still_there = |view: &View| {
            view.round == round
                && view.running.is_some_and(|(now, _)| turn.is_none_or(|turn| turn == now))
        };
        let _ = self.view.subscribe().wait_for(|view| !still_there(view)).await;
    }

    /// Appends to the log, and returns what the fold made of the entry.
    pub async fn append(&self, round: u64, entry: &Entry) -> Verdict {
        self.command(Some((round, entry.to_bytes()))).await
    }

    /// Brings this replica up to date with the database.
    pub async fn catch_up(&self) -> Result<(), Error> {
        self.command(None).await.map(drop)
    }

    /// Ends `round`, unless another replica has.
    pub async fn finish(&self, round: u64, failure: Option<String>) -> Result<(), Error> {
        if self.store.finish(round, failure.clone()).await? {
            self.metrics.round_ended(failure.is_none());
            match failure {
                None => tracing::info!(round, "round published"),
                Some(reason) => tracing::warn!(round, reason, "round failed"),
            }
        }
        Ok(())
    }

    /// Looks at the round, if it is the one running.
    pub async fn with_round<T>(
        &self,
        number: u64,
        look: impl FnOnce(&Round) -> T,
    ) -> Result<T, Violation> {
        let round = self.round.read().await;
        round
            .as_ref()
            .filter(|round| round.coordinator.round() == number)
            .map(look)
            .ok_or(Violation::Late)
    }

    /// Waits until `bytes` more may be held in memory.
    pub async fn reserve(&self, bytes: u64) -> Option<OwnedSemaphorePermit> {
        let kib = bytes.div_ceil(1 << 10).min(self.config.max_bytes_in_flight >> 10);
        self.in_flight.clone().acquire_many_owned(kib as u32).await.ok()
    }

    pub fn bytes_in_flight(&self) -> u64 {
        ((self.config.max_bytes_in_flight >> 10) - self.in_flight.available_permits() as u64) << 10
    }

    async fn command(&self, entry: Option<(u64, Vec<u8>)>) -> Verdict {
        let stopping = || Error::Storage("the server is stopping".into());
        let (done, verdict) = oneshot::channel();
        self.commands.send(Command { entry, done }).await.map_err(|_| stopping())?;
        verdict.await.map_err(|_| stopping())?
    }
}

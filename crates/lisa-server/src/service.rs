//! What the server's tasks share.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use lisa_net::Compute;
use lisa_protocol::Digest;
use tokio::sync::{Mutex, Notify, RwLock, watch};

use crate::beacon::Beacons;
use crate::config::{Backend, Config};
use crate::error::Error;
use crate::health::Health;
use crate::log::Log;
use crate::memory::Memory;
use crate::metrics::Metrics;
use crate::newest::NewestResult;
use crate::objects::Objects;
use crate::round::RunningRound;
use crate::slots::Slots;
use crate::store::Store;
use crate::store::credentials::Credentials;
use crate::store::postgres::Postgres;
use crate::store::sqlite::Sqlite;
use crate::view::View;

pub(crate) struct Service {
    pub config: Config,
    pub store: Box<dyn Store>,
    pub objects: Objects,
    pub spool_folder: PathBuf,
    pub log: Log,
    pub beacons: Beacons,
    pub health: Health,
    pub metrics: Metrics,
    pub compute: Compute,
    pub memory: Memory,
    pub slots: Slots,
    /// Zero for the embedded store, whose one server may take its own leases back after a restart.
    pub replica: u64,
    /// The engine alone writes it.
    pub round: RwLock<Option<RunningRound>>,
    /// Wakes every long poll.
    pub view: watch::Sender<View>,
    /// Vectors that may be stored and are not known to be logged, by round, turn and user.
    pub unlogged: Mutex<HashMap<(u64, u32, u32), Digest>>,
    /// Tells the worker that a job may have become free.
    pub jobs_changed: Notify,
    /// Asks for the vectors of ended rounds to be deleted.
    pub sweep: Notify,
    pub newest_result: NewestResult,
    pub registry_bytes: OnceLock<Bytes>,
}

impl Service {
    pub async fn open(config: Config, log: Log) -> Result<Arc<Self>, Error> {
        let (beacons, federation) = (Beacons::new(&config)?, config.federation.fingerprint());
        let (store, objects, spool_folder, replica): (Box<dyn Store>, _, _, _) = match &config
            .storage
            .0
        {
            Backend::Embedded(folder) => {
                let store = Sqlite::open(folder, federation)?;
                let objects = Objects::folder(folder.join("objects"), federation)?;
                (Box::new(store), objects, folder.clone(), 0)
            }
            Backend::Shared { database, objects, credentials } => {
                let credentials = Credentials::load(credentials.as_deref())?;
                let objects = Objects::open(objects, &credentials, federation)?;
                let store = Postgres::open(database, &credentials, federation).await?;
                let objects = objects.shared_with(&store).await?;
                (Box::new(store), objects, std::env::temp_dir(), rand::random_range(1..u64::MAX))
            }
        };
        // Finds a wrong bucket or wrong credentials now, and not in the first round.
        objects.sweep(0).await?;
        Ok(Arc::new(Self {
            store,
            objects,
            spool_folder,
            log,
            beacons,
            replica,
            health: Health::default(),
            metrics: Metrics::new(),
            compute: Compute::new(2 * Compute::cores()),
            memory: Memory::new(config.max_bytes_in_flight),
            slots: Slots::default(),
            round: RwLock::default(),
            view: watch::Sender::default(),
            unlogged: Mutex::default(),
            jobs_changed: Notify::new(),
            sweep: Notify::new(),
            newest_result: NewestResult::default(),
            registry_bytes: OnceLock::new(),
            config,
        }))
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
        look: impl FnOnce(&RunningRound) -> T,
    ) -> Option<T> {
        let round = self.round.read().await;
        round.as_ref().filter(|round| round.coordinator.round() == number).map(look)
    }

    /// For whoever has written an object of `round`, which may have been swept meanwhile.
    pub fn sweep_if_ended(&self, round: u64) {
        if self.view().ended() >= round {
            self.sweep.notify_one();
        }
    }
}

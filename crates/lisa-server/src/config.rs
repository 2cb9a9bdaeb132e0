//! What a server is given to start with.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lisa_protocol::{BeaconSource, Federation, Registry, SecretKey, Step};
use zeroize::Zeroizing;

use crate::error::Error;

/// A server's settings.
#[non_exhaustive]
pub struct Config {
    /// The federation to serve.
    pub federation: Arc<Federation>,
    /// Its registry.
    pub registry: Arc<Registry>,
    /// The server's key.
    pub key: Arc<SecretKey>,
    /// Where rounds and receipts are kept.
    pub storage: Storage,
    /// The UDP address to listen on.
    pub listen: SocketAddr,
    /// The TCP address for `/metrics` and `/health`.
    pub metrics: Option<SocketAddr>,
    /// Base URLs of drand relays. If there are none, quicknet's public relays are used.
    pub relays: Vec<String>,
    /// Connections for users. Once all are taken, each user keeps one, and further users are turned away.
    pub max_connections: usize,
    /// Bytes of vectors and receipts that may be in memory at once, of which a key gets a share.
    /// A larger vector arrives on disk, and is then checked alone.
    pub max_bytes_in_flight: u64,
    /// How long a silent connection counts as alive. A client's own shorter time-out prevails.
    pub idle_timeout: Duration,
    /// How long a job stays with a replica that has stopped renewing it.
    pub lease: Duration,
    /// Rehearsed losses: the users that a step does not wait for.
    #[doc(hidden)]
    pub excused: Box<dyn Fn(Step, u32) -> bool + Send + Sync>,
}

impl Config {
    /// The defaults: 100,000 connections, 256 MiB in flight, leases of ten seconds.
    pub fn new(
        federation: Arc<Federation>,
        registry: Arc<Registry>,
        key: Arc<SecretKey>,
        storage: Storage,
        listen: SocketAddr,
    ) -> Self {
        Self {
            federation,
            registry,
            key,
            storage,
            listen,
            metrics: None,
            relays: Vec::new(),
            max_connections: 100_000,
            max_bytes_in_flight: 256 << 20,
            idle_timeout: lisa_net::endpoint::IDLE_TIMEOUT,
            lease: Duration::from_secs(10),
            excused: Box::new(|_, _| false),
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        let chain = self.federation.chain();
        let holds_beacon = chain.source == BeaconSource::Drand
            || chain.public_key == self.key.beacon_key().public();
        let timer = Duration::from_millis(100)..=Duration::from_secs(3600);
        let rules = [
            (
                self.key.user().signing_key == *self.federation.server_key(),
                "the key is not this federation's server key",
            ),
            (holds_beacon, "the key is not the one that signs this federation's beacons"),
            (self.federation.pins(&self.registry), "the registry is not this federation's"),
            (self.max_connections > 0, "the limit on connections is zero"),
            (
                (1 << 10..1 << 38).contains(&self.max_bytes_in_flight),
                "the bytes in flight must lie between 1 KiB and 256 GiB",
            ),
            (timer.contains(&self.lease), "the lease must lie between 100ms and an hour"),
            (
                timer.contains(&self.idle_timeout),
                "the idle time-out must lie between 100ms and an hour",
            ),
        ];
        rules
            .into_iter()
            .find(|(holds, _)| !holds)
            .map_or(Ok(()), |(_, broken)| Err(Error::Config(broken)))
    }
}

/// Where a server keeps its log, its vectors and its receipts.
pub struct Storage(pub(crate) Backend);

pub(crate) enum Backend {
    Embedded(PathBuf),
    Shared { database: Zeroizing<String>, objects: String, credentials: Option<PathBuf> },
}

impl Storage {
    /// SQLite and plain files in one folder, for one server.
    pub fn embedded(folder: impl Into<PathBuf>) -> Self {
        Self(Backend::Embedded(folder.into()))
    }

    /// PostgreSQL, and `s3://BUCKET/PREFIX` or a shared folder, for any number of replicas.
    ///
    /// `PGPASSWORD`, `PGSSLROOTCERT` and the `AWS_*` settings come from the
    /// `credentials` file, which has one `NAME=VALUE` a line, or else from the environment.
    pub fn shared(database: &str, objects: &str, credentials: Option<PathBuf>) -> Self {
        let (database, objects) = (Zeroizing::new(database.to_owned()), objects.to_owned());
        Self(Backend::Shared { database, objects, credentials })
    }
}

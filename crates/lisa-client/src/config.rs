//! Who connects, and where to.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use lisa_net::{Compute, endpoint};
use lisa_protocol::{Federation, SecretKey};
use tokio::sync::Semaphore;

/// How to reach a federation's server.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The federation that this party has pinned.
    pub federation: Arc<Federation>,
    /// This party's key.
    pub key: Arc<SecretKey>,
    /// `HOST:PORT` of the server, or of each of its replicas.
    pub servers: Vec<String>,
    /// How long to go on trying while no server answers. Two minutes unless changed.
    pub patience: Duration,
    /// How long a silent connection counts as alive. A fifth of it passes between keep-alives.
    pub idle_timeout: Duration,
    /// Makes a participant take on no duty before it has an input, and none
    /// after that input's round. For a process that will exit then.
    pub single_round: bool,
    /// Makes a participant refuse, with [`Error::Repeated`](crate::Error::Repeated), an input
    /// whose tensors are those of its last submission.
    pub refuse_repeats: bool,
    #[doc(hidden)]
    pub host: Option<Host>,
    /// Rehearses a member that falls silent.
    #[doc(hidden)]
    pub vanish_after_submitting: bool,
}

impl Config {
    /// The defaults, for these servers.
    pub fn new(
        federation: Arc<Federation>,
        key: Arc<SecretKey>,
        servers: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            federation,
            key,
            servers: servers.into_iter().map(Into::into).collect(),
            patience: Duration::from_secs(120),
            idle_timeout: endpoint::IDLE_TIMEOUT,
            single_round: false,
            refuse_repeats: false,
            host: None,
            vanish_after_submitting: false,
        }
    }
}

/// A loopback socket and the cores, shared by thousands of clients in one process.
#[derive(Clone, Debug)]
pub struct Host {
    pub(crate) endpoint: quinn::Endpoint,
    pub(crate) compute: Compute,
    pub(crate) handshakes: Arc<Semaphore>,
}

impl Host {
    /// Binds the socket.
    pub fn loopback() -> std::io::Result<Self> {
        Ok(Self {
            endpoint: endpoint::client((Ipv4Addr::LOCALHOST, 0).into())?,
            compute: Compute::new(Compute::cores()),
            handshakes: Arc::new(Semaphore::new(32)),
        })
    }
}

//! The LiSA server: it drives the coordinator over QUIC, and keeps each round
//! as a log, so that a restart is a replay and replicas need only shared storage.
//!
//! ```no_run
//! # use std::sync::Arc;
//! # use lisa_protocol::{Federation, Registry, SecretKey};
//! use lisa_server::{Config, Server, Storage};
//!
//! # async fn example(federation: Arc<Federation>, registry: Arc<Registry>, key: Arc<SecretKey>)
//! # -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::new(federation, registry, key, Storage::embedded("state"), "[::]:4433".parse()?);
//! let server = Server::start(config).await?;
//! tokio::signal::ctrl_c().await?;
//! server.shutdown().await;
//! # Ok(())
//! # }
//! ```

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;

pub use crate::config::{Config, Storage};
pub use crate::error::Error;
use crate::log::Log;
use crate::service::Service;

#[doc(hidden)]
pub mod internal;

mod accept;
mod beacon;
mod config;
mod connections;
mod engine;
mod error;
mod handshakes;
mod health;
mod jobs;
mod log;
mod memory;
mod metrics;
mod monitor;
mod newest;
mod objects;
mod probe;
mod requests;
mod round;
mod service;
mod slots;
mod spool;
mod store;
mod view;

/// A running server. Dropping it stops it as a crash would, which loses nothing.
pub struct Server {
    endpoint: quinn::Endpoint,
    address: SocketAddr,
    metrics_address: Option<SocketAddr>,
    tasks: JoinSet<()>,
    storage_failures: watch::Receiver<Option<String>>,
}

impl Server {
    /// Opens the storage, takes up the round that was running, and listens.
    pub async fn start(config: Config) -> Result<Self, Error> {
        config.check()?;
        // The HTTP clients use the process's provider. One that is installed already will do.
        let _ = lisa_net::crypto_provider().install_default();
        let (log, commands) = Log::new(config.federation.protocol());
        let service = Service::open(config, log).await?;
        let config = &service.config;

        let (registry, operator) = (config.registry.clone(), *config.federation.server_key());
        let known = move |key: &_| *key == operator || registry.index_of(key).is_some();
        let unbound = |address| move |cause| Error::Listen { address, cause };
        let endpoint = lisa_net::endpoint::server(
            config.listen,
            config.key.clone(),
            config.idle_timeout,
            known,
        )
        .map_err(unbound(config.listen))?;
        let address = endpoint.local_addr().map_err(unbound(config.listen))?;

        let mut tasks = JoinSet::new();
        let mut metrics_address = None;
        if let Some(address) = config.metrics {
            let listener =
                tokio::net::TcpListener::bind(address).await.map_err(unbound(address))?;
            metrics_address = Some(listener.local_addr().map_err(unbound(address))?);
            tasks.spawn(monitor::serve(listener, service.clone()));
        }
        tasks.spawn(engine::Engine::start(service.clone()).await?.run(commands));
        tasks.spawn(jobs::run(service.clone()));
        tasks.spawn(jobs::sweep(service.clone()));
        tasks.spawn(probe::run(service.clone()));
        tasks.spawn(accept::run(endpoint.clone(), Arc::clone(&service)));
        let storage_failures = service.health.failure.subscribe();
        Ok(Self { endpoint, address, metrics_address, tasks, storage_failures })
    }

    /// The UDP address that clients connect to.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The TCP address of `/metrics` and `/health`.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    /// Returns only if a part of the server has stopped through a bug. Restarting loses nothing.
    pub async fn stopped(&mut self) {
        self.tasks.join_next().await;
    }

    /// Returns the cause once the storage has failed, for a host that cannot wait for it to come back.
    #[doc(hidden)]
    pub async fn storage_failure(&self) -> String {
        let mut failures = self.storage_failures.clone();
        let cause = failures.wait_for(Option::is_some).await.ok().and_then(|cause| cause.clone());
        match cause {
            Some(cause) => cause,
            None => std::future::pending().await,
        }
    }

    /// Tells the clients to reconnect, and stops. A running round goes on at the next start.
    pub async fn shutdown(mut self) {
        self.endpoint.close(lisa_net::endpoint::GOODBYE, b"the server is stopping");
        self.tasks.shutdown().await;
        let _ = tokio::time::timeout(Duration::from_millis(100), self.endpoint.wait_idle()).await;
    }
}

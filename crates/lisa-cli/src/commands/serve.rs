//! `lisa serve`

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use lisa_host::load;
use lisa_protocol::BeaconSource;
use lisa_server::{Config, Error, Server, Storage};
use lisa_terminal::CommandError;
use serde_json::json;

use crate::arguments::duration;
use crate::output::Printout;
use crate::runtime::{self, Signals};

#[derive(clap::Args)]
pub struct Serve {
    /// The folder with federation.toml and the registry
    #[arg(long, value_name = "DIR")]
    federation: PathBuf,
    /// The server's secret key
    #[arg(long, value_name = "KEY")]
    key: PathBuf,
    /// The folder for the log, the uploads and the receipts
    #[arg(long, value_name = "DIR", required_unless_present = "database")]
    state: Option<PathBuf>,
    /// The UDP address to listen on, such as 0.0.0.0:4433
    #[arg(long, value_name = "ADDR", value_parser = address)]
    listen: SocketAddr,
    /// The TCP address for /metrics and /health
    #[arg(long, value_name = "ADDR", value_parser = address)]
    metrics: Option<SocketAddr>,
    /// A drand relay's URL; may be repeated [default: quicknet's public relays]
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    relay: Vec<String>,

    /// PostgreSQL, as postgres://USER@HOST/NAME, in place of --state
    #[arg(
        long,
        value_name = "URL",
        env = "LISA_DATABASE",
        hide_env_values = true,
        requires = "objects",
        help_heading = "Replicas"
    )]
    database: Option<String>,
    /// s3://BUCKET/PREFIX, or a folder that all replicas share
    #[arg(long, value_name = "URL", requires = "database", help_heading = "Replicas")]
    objects: Option<String>,
    /// A file of PGPASSWORD, PGSSLROOTCERT and AWS_* settings, in place of the environment's
    #[arg(long, value_name = "FILE", requires = "database", help_heading = "Replicas")]
    credentials: Option<PathBuf>,
    /// How long a job stays with a replica that has stopped [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = "Replicas")]
    lease: Option<Duration>,

    /// Connections past which users are turned away [default: 100000]
    #[arg(long, value_name = "N", help_heading = "Budgets")]
    max_connections: Option<usize>,
    /// MiB of uploads and receipts that may be in memory at once [default: 256]
    #[arg(long, value_name = "MIB", help_heading = "Budgets")]
    max_in_flight: Option<u32>,
    /// How long a silent connection counts as alive; it cannot raise a client's own [default: 15s]
    #[arg(long, value_name = "TIME", value_parser = duration, help_heading = "Budgets")]
    idle_timeout: Option<Duration>,
}

impl Serve {
    /// Prints where it listens as soon as it does, and serves until it is told to stop.
    pub fn run(self, json: bool) -> Result<(), CommandError> {
        let config = self.config()?;
        let (fingerprint, chain) = (config.federation.fingerprint(), config.federation.chain());
        if chain.source != BeaconSource::Rehearsal
            && chain.round_at(lisa_host::clock::now().as_secs()) > chain.last
        {
            tracing::warn!(
                "this federation has run out of beacons; `lisa federation show` says how to renew it"
            );
        }
        runtime::block_on(async {
            let mut signals = Signals::new()?;
            let mut server = tokio::select! {
                server = Server::start(config) => server.map_err(|error| match error {
                    Error::Listen { .. } => CommandError::unusable(error).help("is another server running there?"),
                    _ => CommandError::unusable(error),
                })?,
                () = signals.wait() => return Ok(()),
            };
            let (address, metrics) = (server.address(), server.metrics_address());
            tracing::info!(%address, metrics = metrics.map(tracing::field::display), %fingerprint, "listening");
            Printout::new(
                format!("Listening on {address}"),
                json!({"listen": address, "metrics": metrics}),
            )
            .print(json)?;
            tokio::select! {
                () = signals.wait() => {}
                () = server.stopped() => return Err(CommandError::failed("a part of the server stopped; a restart loses nothing")),
            }
            tracing::info!("stopping");
            server.shutdown().await;
            Ok(())
        })
    }

    fn config(self) -> Result<Config, CommandError> {
        let federation = load::federation(&self.federation)?;
        let registry = load::registry(&self.federation, &federation)?;
        let storage = match (self.database, self.objects) {
            (Some(database), Some(objects)) => {
                Storage::shared(&database, &objects, self.credentials)
            }
            _ => Storage::embedded(self.state.unwrap_or_default()),
        };
        let mut config =
            Config::new(federation, registry, load::secret_key(&self.key)?, storage, self.listen);
        (config.metrics, config.relays) = (self.metrics, self.relay);
        config.lease = self.lease.unwrap_or(config.lease);
        // Clients have the same default, and QUIC takes the shorter of the two sides' time-outs.
        if self.idle_timeout.is_some_and(|idle| idle > config.idle_timeout) {
            tracing::warn!(
                "a silent client is still dropped after {:?}, unless it raises its own --idle-timeout too",
                config.idle_timeout
            );
        }
        config.idle_timeout = self.idle_timeout.unwrap_or(config.idle_timeout);
        config.max_connections = self.max_connections.unwrap_or(config.max_connections);
        config.max_bytes_in_flight =
            self.max_in_flight.map_or(config.max_bytes_in_flight, |mib| u64::from(mib) << 20);
        Ok(config)
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let addresses = text.to_socket_addrs().ok();
    addresses
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6))
        .ok_or("expected HOST:PORT")
}

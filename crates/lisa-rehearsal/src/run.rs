//! Starting a server and its clients, and running one round.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use lisa_client::{Client, Host, Operator, Outcome, Participant, Progress};
use lisa_protocol::{
    Chain, Escaped, Federation, FederationOptions, Input, Registry, SecretKey, Selection, Task,
    verify,
};
use lisa_server::{Server, Storage};
use tokio::task::JoinSet;

use crate::Error;
use crate::faults::{Faults, Part};

/// Nothing is ever lost by accident here, so no timer needs to be short: on a
/// loaded machine, a short one would only invent losses.
const LONG: Duration = Duration::from_secs(3600);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// One round to rehearse.
pub struct Rehearsal {
    /// One name for each input.
    pub names: Vec<String>,
    /// The inputs, which [`fit`](crate::fit) has checked against the task.
    pub inputs: Vec<Input>,
    /// What to sum.
    pub task: Task,
    /// The protocol, and what to plan for.
    pub federation: FederationOptions,
    /// What goes wrong.
    pub faults: Faults,
}

/// A rehearsal's checked result.
pub struct Report {
    /// The federation that was made for it.
    pub federation: Arc<Federation>,
    /// Its users, in the inputs' order.
    pub registry: Arc<Registry>,
    /// The result.
    pub outcome: Outcome,
}

impl Rehearsal {
    /// Runs the round, and reports how far it is now and then.
    pub async fn run(self, mut progress: impl FnMut(Progress)) -> Result<Report, Error> {
        let key = |name: &str| SecretKey::generate(name).map(Arc::new);
        let (server_key, keys) = (
            key("server")?,
            self.names.iter().map(|name| key(name)).collect::<Result<Vec<_>, _>>()?,
        );
        let registry =
            Arc::new(Registry::new(keys.iter().map(|key| key.user().clone()).collect())?);
        let now = lisa_host::clock::now().as_secs();
        let chain = Chain::rehearsal(&server_key.public(), now);
        let federation =
            Arc::new(Federation::create(&registry, &server_key.public(), chain, &self.federation)?);
        let selection = Selection::new(federation.clone(), server_key.beacon_key().sign(1))?;
        let parts = self.faults.cast(&selection, &self.task)?;

        let state = tempfile::Builder::new().prefix("lisa-run-").tempdir().map_err(no_room)?;
        let (storage, listen) = (Storage::embedded(state.path()), (Ipv4Addr::LOCALHOST, 0).into());
        let mut config = lisa_server::Config::new(
            federation.clone(),
            registry.clone(),
            server_key.clone(),
            storage,
            listen,
        );
        let cast = parts.clone();
        config.excused = Box::new(move |step, user| cast[user as usize].misses(step));
        (config.idle_timeout, config.max_connections) = (LONG, usize::MAX);
        let server = Server::start(config).await.map_err(|error| match error {
            lisa_server::Error::Storage(_) => no_room(error),
            error => error.into(),
        })?;

        let host = Host::loopback()?;
        let config = |key| {
            let mut config =
                lisa_client::Config::new(federation.clone(), key, [server.address().to_string()]);
            (config.idle_timeout, config.host) = (LONG, Some(host.clone()));
            config
        };
        let mut connecting = JoinSet::new();
        for ((key, input), part) in
            keys.into_iter().zip(self.inputs).zip(parts).filter(|(_, part)| *part != Part::Offline)
        {
            let mut config = config(key);
            (config.single_round, config.vanish_after_submitting) =
                (part == Part::Silent, part == Part::Silent);
            let input = (part != Part::Absent).then_some(input);
            connecting
                .spawn(async { Participant::connect_once(config).await.map(|user| (user, input)) });
        }
        let mut users = JoinSet::new();
        for connected in connecting.join_all().await {
            users.spawn(take_part(connected?));
        }

        let operator = Operator::new(config(server_key))?;
        let result = tokio::select! {
            outcome = operator.collect(self.task, LONG) => outcome.map_err(Error::from),
            error = watch(operator.client(), &mut progress) => Err(error.into()),
            Some(Ok(error)) = users.join_next() => Err(error.into()),
            // The clients would wait for an operator to mend it, and there is none.
            cause = server.storage_failure() => Err(no_room(cause)),
        };
        users.shutdown().await;
        server.shutdown().await;
        let outcome = result?;
        if self.faults.tamper > 0 {
            verify(&federation, &self.faults.tampered(federation.protocol(), &outcome.receipt)?)?;
        }
        Ok(Report { federation, registry, outcome })
    }
}

fn no_room(cause: impl Display) -> Error {
    let folder = std::env::temp_dir();
    let message = format!(
        "the temporary folder {} cannot hold the round; make room there, or set TMPDIR to another: {cause}",
        Escaped(&folder.to_string_lossy())
    );
    std::io::Error::other(message).into()
}

/// Submits, and then stays for any duties. Returns only on an error.
async fn take_part((user, input): (Participant, Option<Input>)) -> lisa_client::Error {
    if let Some(input) = input
        && let Err(error) = user.submit(input).await
    {
        return error;
    }
    std::future::pending().await
}

/// Reports a server's progress until it cannot be asked any more.
pub async fn watch(client: &Client, progress: &mut impl FnMut(Progress)) -> lisa_client::Error {
    loop {
        match client.status().await {
            Ok(status) => status.progress.into_iter().for_each(&mut *progress),
            Err(error) => return error,
        }
        tokio::time::sleep(PROGRESS_INTERVAL).await;
    }
}

//! The task that writes the log, folds it, and ends steps.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use lisa_net::Compute;
use lisa_protocol::internal::{Lanes, generators};
use lisa_protocol::{Escaped, Malformed, Mode, Step, Violation};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};

use crate::error::Error;
use crate::round::{Entry, Round};
use crate::service::{Service, View};
use crate::store::{PAGE, Record, RoundState};

/// How often the log is read for other replicas' entries, and deadlines are checked.
const TICK: Duration = Duration::from_millis(50);
/// The same between rounds, and while the storage fails.
const SLOW_TICK: Duration = Duration::from_millis(250);
/// A longer gap between two ticks means that this process was not running.
const FROZEN: Duration = Duration::from_secs(1);
/// Entries in one commit.
const BATCH: usize = 256;

/// Whether an entry was stored, and then whether it counted.
pub(crate) type Verdict = Result<Result<(), Violation>, Error>;

/// An entry to append for a round; or none, to only catch up.
pub(crate) struct Command {
    pub entry: Option<(u64, Vec<u8>)>,
    pub done: oneshot::Sender<Verdict>,
}

pub(crate) struct Engine {
    service: Arc<Service>,
    /// Its own thread, so that the fold never queues behind requests.
    compute: Compute,
    /// The round in the fold, or zero, and the entries folded.
    round: u64,
    position: u64,
    /// A restart or an outage starts the step's deadline again: clients could not answer meanwhile.
    step_started: Instant,
}

impl Engine {
    /// Replays the running round, if there is one.
    pub async fn start(service: Arc<Service>) -> Result<Self, Error> {
        let mut engine = Self {
            service,
            compute: Compute::new(1),
            round: 0,
            position: 0,
            step_started: Instant::now(),
        };
        engine.catch_up(&mut HashMap::new()).await?;
        engine.service.metrics.set_healthy(true);
        Ok(engine)
    }

    pub async fn run(mut self, mut inbox: mpsc::Receiver<Command>) {
        let metrics = self.service.metrics.clone();
        loop {
            let busy = self.service.view().running.is_some() && metrics.is_healthy();
            let (mut commands, paused) = (Vec::new(), Instant::now());
            let _ =
                timeout(if busy { TICK } else { SLOW_TICK }, inbox.recv_many(&mut commands, BATCH))
                    .await;
            if paused.elapsed() > FROZEN || !metrics.is_healthy() {
                self.step_started = Instant::now();
            }
            let began = Instant::now();
            let committed = self.commit(commands).await;
            // Nothing was acknowledged while the database hung, or this process did.
            if began.elapsed() > FROZEN {
                self.step_started = Instant::now().min(self.step_started + began.elapsed());
            }
            let result = match committed {
                Ok(()) => self.decide().await,
                failed => failed,
            };
            match (&result, metrics.is_healthy()) {
                (Err(error), true) => {
                    tracing::error!(%error, "nothing is acknowledged until the storage is back")
                }
                (Ok(()), false) => tracing::info!("the storage is back"),
                _ => {}
            }
            metrics.set_healthy(result.is_ok());
        }
    }

    /// Appends the entries in one transaction, folds, and gives each caller its verdict.
    async fn commit(&mut self, commands: Vec<Command>) -> Result<(), Error> {
        let (mut entries, mut callers, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for Command { entry, done } in commands {
            match entry {
                Some((round, entry)) if round == self.round => {
                    entries.push(entry);
                    callers.push(done);
                }
                _ => others.push(done),
            }
        }
        let mut waiting = HashMap::new();
        let mut result = Ok(());
        if !entries.is_empty() {
            match self.service.store.append(self.round, entries).await {
                Ok(Some(first)) => waiting.extend((first..).zip(callers.drain(..))),
                appended => result = appended.map(drop),
            }
        }
        if result.is_ok() {
            result = self.catch_up(&mut waiting).await;
        }
        // Whoever is left asked about a round that has ended, or met a failure.
        for done in waiting.into_values().chain(callers).chain(others) {
            let _ = done.send(match &result {
                Ok(()) => Ok(Err(Violation::Late)),
                Err(Error::Storage(cause)) => Err(Error::Storage(cause.clone())),
                Err(error) => Err(Error::Storage(error.to_string())),
            });
        }
        result
    }

    async fn catch_up(
        &mut self,
        waiting: &mut HashMap<u64, oneshot::Sender<Verdict>>,
    ) -> Result<(), Error> {
        let service = self.service.clone();
        let (latest, state) = service.store.latest().await?.unwrap_or((0, RoundState::Published));
        let running = if state == RoundState::Open { latest } else { 0 };
        if running != self.round {
            (self.round, self.position) = (running, 0);
            *service.round.write().await = None;
        }
        let mut verdicts = Vec::new();
        while self.round != 0 {
            let records = service.store.read(running, self.position).await?;
            let (first, count, shared) = (self.position, records.len(), service.clone());
            if count == 0 {
                break;
            }
            match self.compute.run(move || fold(&shared, &records)).await {
                Ok(folded) => verdicts.extend(
                    (first..).zip(folded).filter(|(position, _)| waiting.contains_key(position)),
                ),
                Err(violation) => return self.abandon(violation).await,
            }
            self.position += count as u64;
            if count < PAGE as usize {
                break;
            }
        }
        self.announce(latest).await;
        for (position, verdict) in verdicts {
            waiting.remove(&position).map(|done| done.send(Ok(verdict)));
        }
        Ok(())
    }

    /// Ends a round whose log is damaged. One from a later release is left for that release.
    async fn abandon(&mut self, violation: Violation) -> Result<(), Error> {
        let round = std::mem::take(&mut self.round);
        *self.service.round.write().await = None;
        match violation {
            Violation::Malformed(Malformed::Version { .. }) => {
                Err(Error::Storage(format!("the log of round {round}: {violation}")))
            }
            _ => {
                self.service
                    .finish(round, Some(format!("the server's log is damaged: {violation}")))
                    .await
            }
        }
    }

    /// Shows the fold's state to the other tasks.
    async fn announce(&mut self, latest: u64) {
        let service = &self.service;
        let guard = service.round.read().await;
        // A failed round counts as running until the database says otherwise.
        let running = guard.as_ref().map(|round| {
            (round.coordinator.turn(), round.coordinator.step().unwrap_or(Step::Publish))
        });
        let (before, view) = (service.view(), View { round: latest, running });
        if running.is_some_and(|(_, step)| step > Step::Submit) {
            service.jobs_changed.notify_one();
        }
        if view == before {
            return;
        }
        if let Some((_, step)) = before.running {
            service.metrics.step_ended(step, self.step_started.elapsed());
        }
        if let (Some(round), Some((_, step))) = (guard.as_ref(), running) {
            tracing::info!(round = latest, %step, asked = round.asked, "step began");
            if before.round != latest && service.config.federation.mode() == Mode::Verifiable {
                let scalars = Lanes::new(&round.task, service.config.federation.users()).scalars();
                tokio::task::spawn_blocking(move || generators::prepare(scalars));
            }
        }
        self.step_started = Instant::now();
        service.view.send_replace(view);
        service.sweep.notify_one();
    }

    /// Ends the step if it is complete or its deadline has passed. Every replica
    /// may propose that; the first proposal in the log counts.
    async fn decide(&mut self) -> Result<(), Error> {
        while self.round != 0 {
            let (service, waited) = (self.service.clone(), self.step_started.elapsed());
            match self.compute.run(move || decision(&service, waited)).await {
                None => break,
                Some(Ok(close)) => {
                    self.service.store.append(self.round, vec![close.to_bytes()]).await?;
                }
                Some(Err(reason)) => self.service.finish(self.round, Some(reason)).await?,
            }
            self.catch_up(&mut HashMap::new()).await?;
        }
        Ok(())
    }
}

fn fold(service: &Service, records: &[Record]) -> Result<Vec<Result<(), Violation>>, Violation> {
    let mut round = service.round.blocking_write();
    let apply = |record| match &mut *round {
        Some(round) => Ok(round.apply(record)?),
        None => {
            *round =
                Some(Round::open(&service.config.federation, &service.config.registry, record)?);
            Ok(Ok(()))
        }
    };
    records.iter().map(apply).collect()
}

/// The entry that ends the step, or the reason that ends the round, if either is due.
fn decision(service: &Service, waited: Duration) -> Option<Result<Entry, String>> {
    let mut guard = service.round.blocking_write();
    let Round { coordinator, deadline, .. } = guard.as_mut()?;
    let step = match coordinator.step() {
        Ok(Step::Publish) => return None,
        Ok(step) => step,
        Err(failure) => return Some(Err(failure.to_string())),
    };
    let complete = coordinator.is_complete()
        || coordinator.waiting().iter().all(|&user| (service.config.excused)(step, user));
    if !complete {
        if waited < *deadline {
            return None;
        }
        let name =
            |&user: &u32| Escaped(&service.config.registry.users()[user as usize].name).to_string();
        let some: Vec<_> = coordinator.waiting().iter().take(10).map(name).collect();
        let (round, missing) = (coordinator.round(), coordinator.waiting().len());
        tracing::warn!(round, %step, missing, among_them = some.join(", "), "deadline passed");
    }
    Some(Ok(Entry::Event(coordinator.close())))
}

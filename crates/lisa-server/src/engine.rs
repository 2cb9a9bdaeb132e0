//! The task that writes the log, folds it, and ends steps.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use lisa_net::Compute;
use lisa_protocol::internal::{Blocks, Lanes};
use lisa_protocol::{Escaped, Malformed, Mode, Step, Violation};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::error::Error;
use crate::health::ObjectStore;
use crate::log::{Caller, Command, LogError};
use crate::round::{Entry, RunningRound, Verdict};
use crate::service::Service;
use crate::store::{PAGE, Record, RoundState};
use crate::view::View;

/// How often the log is read for other replicas' entries, and deadlines are checked.
const TICK: Duration = Duration::from_millis(50);
/// The same between rounds, and while the storage fails.
const SLOW_TICK: Duration = Duration::from_millis(250);
/// A longer gap between two ticks means that this process was not running, and a
/// longer wait for the storage that it hangs.
const FROZEN: Duration = Duration::from_secs(1);
/// Entries in one commit.
const BATCH: usize = 256;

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

/// Those who wait for a verdict, by their entry's position in the log.
type Waiting = HashMap<u64, Caller<Verdict>>;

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
        engine.catch_up(&mut Waiting::new()).await?;
        engine.service.health.database_works.send_replace(true);
        Ok(engine)
    }

    pub async fn run(mut self, mut inbox: mpsc::Receiver<Command>) {
        let service = self.service.clone();
        let health = &service.health;
        loop {
            let busy = service.view().running.is_some() && health.database_works();
            let (mut commands, paused) = (Vec::new(), Instant::now());
            let _ =
                timeout(if busy { TICK } else { SLOW_TICK }, inbox.recv_many(&mut commands, BATCH))
                    .await;
            let objects = *health.objects.borrow();
            if paused.elapsed() > FROZEN || !health.database_works() || objects == ObjectStore::Out
            {
                self.step_started = Instant::now();
            }
            let began = Instant::now();
            let committed = self.commit(commands).await;
            // Nothing was acknowledged while the storage hung, or this process did.
            let objects_hang =
                matches!(objects, ObjectStore::Probed(since) if since.elapsed() > FROZEN);
            if objects_hang || began.elapsed() > FROZEN {
                self.step_started = Instant::now().min(self.step_started + paused.elapsed());
            }
            let result = match committed {
                Ok(()) => self.decide().await.map_err(LogError::from),
                failed => failed,
            };
            match (&result, health.database_works.send_replace(result.is_ok())) {
                (Err(error), true) => {
                    tracing::error!(%error, "nothing is acknowledged until the storage is back");
                    health.report(error);
                }
                (Ok(()), false) => tracing::info!("the storage is back"),
                (Err(_), false) | (Ok(()), true) => {}
            }
        }
    }

    /// Appends the entries in one transaction, folds, and gives each caller its verdict.
    async fn commit(&mut self, commands: Vec<Command>) -> Result<(), LogError> {
        let (mut entries, mut callers) = (Vec::new(), Vec::new());
        let (mut for_other_rounds, mut readers) = (Vec::new(), Vec::new());
        for command in commands {
            match command {
                Command::Append { round, entry, caller } if round == self.round => {
                    entries.push(entry);
                    callers.push(caller);
                }
                Command::Append { caller, .. } => for_other_rounds.push(caller),
                Command::CatchUp(caller) => readers.push(caller),
            }
        }
        let mut waiting = Waiting::new();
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
        let result = result.map_err(LogError::from);
        // Whoever is left wrote to a round that has ended, or met a failure.
        for caller in waiting.into_values().chain(callers).chain(for_other_rounds) {
            let _ = caller.send(result.clone().map(|()| Verdict::RoundOver));
        }
        for caller in readers {
            let _ = caller.send(result.clone());
        }
        result
    }

    async fn catch_up(&mut self, waiting: &mut Waiting) -> Result<(), Error> {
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
            waiting.remove(&position).map(|caller| caller.send(Ok(verdict)));
        }
        Ok(())
    }

    /// Ends a round whose log is damaged. One from a later release is left for that release.
    async fn abandon(&mut self, violation: Violation) -> Result<(), Error> {
        let round = std::mem::take(&mut self.round);
        *self.service.round.write().await = None;
        if let Violation::Malformed(Malformed::Version { .. }) = violation {
            return Err(Error::Storage(format!("the log of round {round}: {violation}")));
        }
        self.service.finish(round, Some(format!("the server's log is damaged: {violation}"))).await
    }

    /// Shows the fold's state to the other tasks.
    async fn announce(&mut self, latest: u64) {
        let service = &self.service;
        let guard = service.round.read().await;
        let running = guard.as_ref().map(|round| (round.coordinator.turn(), round.step()));
        let (before, view) = (service.view(), View { round: latest, running });
        if guard.as_ref().is_some_and(|round| round.coordinator.uploads().is_some()) {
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
            let federation = &service.config.federation;
            if before.round != latest && federation.mode() == Mode::Verifiable {
                let scalars = Lanes::new(&round.task, federation.users()).scalars();
                let blocks = Blocks::new(federation.protocol(), scalars);
                tokio::task::spawn_blocking(move || blocks.prepare());
            }
        }
        self.step_started = Instant::now();
        service.unlogged.lock().await.clear();
        service.view.send_replace(view);
        service.sweep.notify_one();
    }

    /// Ends the step if it is complete or its deadline has passed. Every replica
    /// may propose that; the first proposal in the log counts.
    async fn decide(&mut self) -> Result<(), Error> {
        while self.round != 0 {
            let (service, waited) = (self.service.clone(), self.step_started.elapsed());
            match self.compute.run(move || decision(&service, waited)).await {
                Decision::Wait => break,
                Decision::EndStep(close) => {
                    self.service.store.append(self.round, vec![close]).await?;
                }
                Decision::FailRound(reason) => {
                    self.service.finish(self.round, Some(reason)).await?
                }
            }
            self.catch_up(&mut Waiting::new()).await?;
        }
        Ok(())
    }
}

/// The verdict on each record, or what is wrong with the log.
fn fold(service: &Service, records: &[Record]) -> Result<Vec<Verdict>, Violation> {
    let (config, mut round) = (&service.config, service.round.blocking_write());
    let apply = |record| match &mut *round {
        Some(round) => Ok(round.apply(record)?),
        None => {
            *round = Some(RunningRound::open(&config.federation, &config.registry, record)?);
            Ok(Verdict::Counted)
        }
    };
    records.iter().map(apply).collect()
}

enum Decision {
    Wait,
    /// With this encoded entry.
    EndStep(Vec<u8>),
    /// For this reason.
    FailRound(String),
}

fn decision(service: &Service, waited: Duration) -> Decision {
    let mut guard = service.round.blocking_write();
    let Some(RunningRound { coordinator, deadline, .. }) = guard.as_mut() else {
        return Decision::Wait;
    };
    let step = match coordinator.step() {
        Ok(Step::Publish) => return Decision::Wait,
        Ok(step) => step,
        Err(failure) => return Decision::FailRound(failure.to_string()),
    };
    let complete = coordinator.is_complete()
        || coordinator.waiting().iter().all(|&user| (service.config.excused)(step, user));
    if !complete {
        if waited < *deadline {
            return Decision::Wait;
        }
        let name =
            |&user: &u32| Escaped(&service.config.registry.users()[user as usize].name).to_string();
        let some: Vec<_> = coordinator.waiting().iter().take(10).map(name).collect();
        let (round, missing) = (coordinator.round(), coordinator.waiting().len());
        tracing::warn!(round, %step, missing, among_them = some.join(", "), "deadline passed");
    }
    Decision::EndStep(
        Entry::Event(coordinator.close()).to_bytes(service.config.federation.protocol()),
    )
}

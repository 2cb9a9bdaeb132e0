//! The worker: it leases jobs through the log, does them, and publishes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use lisa_net::Compute;
use lisa_protocol::{Failure, StoredVector, Tally, Unmasking, Uploads};
use rand::seq::IndexedRandom;
use sha2::{Digest as _, Sha256};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::error::Error;
use crate::log::LogError;
use crate::round::{Entry, Job, RunningRound, Verdict};
use crate::service::Service;

/// How often expired leases are looked for, and failed jobs tried again.
const RETRY: Duration = Duration::from_millis(250);
/// Bytes that one job fetches ahead of its arithmetic.
const PREFETCH: usize = 4 << 20;

/// Why a job gave no result.
#[derive(Debug, thiserror::Error)]
enum JobError {
    #[error(transparent)]
    Storage(#[from] Error),
    #[error(transparent)]
    Log(#[from] LogError),
    #[error("the job is not due yet")]
    NotDue,
    /// The round cannot be finished by anyone.
    #[error("{0}")]
    Hopeless(String),
}

/// Runs up to one job a core.
pub(crate) async fn run(service: Arc<Service>) {
    let (mut tasks, mut running) = (JoinSet::new(), HashMap::new());
    loop {
        let round = service.view().round;
        let mut free = service
            .with_round(round, |state| state.free_jobs(service.replica))
            .await
            .unwrap_or_default();
        free.retain(|&job| !running.values().any(|&own| own == (round, job)));
        // Replicas that all took the first free job would mostly collide.
        for &job in free.sample(&mut rand::rng(), Compute::cores().saturating_sub(running.len())) {
            running.insert(tasks.spawn(attempt(service.clone(), round, job)).id(), (round, job));
        }
        tokio::select! {
            Some(ended) = tasks.join_next_with_id() => match ended {
                Ok((id, ())) => drop(running.remove(&id)),
                Err(_) => return,
            },
            _ = timeout(RETRY, service.jobs_changed.notified()) => {}
        }
    }
}

/// Deletes the logs and vectors of ended rounds: after each, and after a restart.
pub(crate) async fn sweep(service: Arc<Service>) {
    let mut purged = 0;
    loop {
        service.sweep.notified().await;
        let ended = service.view().ended();
        let log = if ended == purged { Ok(()) } else { service.store.purge().await };
        match log.and(service.objects.sweep(ended).await) {
            Ok(()) => purged = ended,
            Err(error) => {
                tracing::warn!(%error, "cannot delete what an ended round has left");
                sleep(20 * RETRY).await;
                service.sweep.notify_one();
            }
        }
    }
}

async fn attempt(service: Arc<Service>, round: u64, job: Job) {
    let lease_for = |duration_ms| Entry::Lease { job, replica: service.replica, duration_ms };
    let lease = lease_for(service.config.lease.as_millis() as u32);
    let renew = async {
        // Only losing the lease ends the work: an outage is no reason to start again.
        loop {
            sleep(service.config.lease / 3).await;
            let renewed = service.log.append(round, &lease).await;
            if renewed.is_ok_and(|verdict| verdict != Verdict::Counted) {
                break;
            }
        }
    };
    let result = match service.log.append(round, &lease).await {
        Ok(Verdict::Counted) => tokio::select! {
            result = complete(&service, round, job) => result,
            () = renew => Ok(()),
        },
        // Another replica has the job, or has done it.
        Ok(_) => return sleep(RETRY / 50).await,
        Err(error) => Err(error.into()),
    };
    if let Err(error) = result {
        tracing::warn!(round, %job, %error, "job interrupted");
        if let JobError::Storage(error) = &error {
            service.health.report(error);
        }
        // Or a replica that cannot reach the objects would keep the job from those that can.
        let _ = service.log.append(round, &lease_for(0)).await;
        sleep(4 * RETRY).await;
    }
    service.sweep_if_ended(round);
}

async fn complete(service: &Arc<Service>, round: u64, job: Job) -> Result<(), JobError> {
    let started = Instant::now();
    let Some(work) =
        service.with_round(round, |state| Work::new(service, round, state)).await.flatten()
    else {
        return Ok(());
    };
    tracing::debug!(round, %job, "job began");
    match (work.run(job).await, job) {
        (Err(JobError::Hopeless(reason)), _) => service.finish(round, Some(reason)).await?,
        (Err(error), _) => return Err(error),
        (Ok(result), Job::Publish) => {
            service.objects.put(&service.objects.receipt(round), result.clone()).await?;
            service.newest_result.get_or_load(round, async { Ok::<_, Error>(result) }).await?;
            service.finish(round, None).await?;
        }
        (Ok(tally), Job::Sum(_) | Job::Rebuild(_)) => {
            service.objects.put(&service.objects.vector(round, &job), tally).await?;
            service.log.append(round, &Entry::Done(job)).await?;
        }
    }
    service.metrics.job_done(job, started.elapsed());
    tracing::debug!(round, %job, "job done");
    Ok(service.log.catch_up().await?)
}

/// What jobs need of a round. None of it changes any more.
struct Work {
    service: Arc<Service>,
    round: u64,
    uploads: Arc<Uploads>,
    unmasking: Option<Arc<Unmasking>>,
    parts: Vec<(Job, Range<usize>)>,
}

/// A stored term of the total.
enum Term {
    Vector(StoredVector),
    Part(Job, Seal),
}

/// A checksum over a stored tally and what it is the tally of. Outside
/// verifiable mode, nothing else would notice a damaged or misplaced one.
struct Seal(Sha256);

impl Seal {
    const BYTES: usize = 32;

    fn append_to(self, mut tally: Vec<u8>) -> Vec<u8> {
        let checksum = self.0.chain_update(&tally).finalize();
        tally.reserve_exact(Self::BYTES);
        tally.extend(checksum);
        tally
    }

    fn check(self, stored: &[u8]) -> Result<&[u8], JobError> {
        let (tally, checksum) = stored.split_at(stored.len().saturating_sub(Self::BYTES));
        match self.0.chain_update(tally).finalize()[..] == *checksum {
            true => Ok(tally),
            false => {
                Err(JobError::Hopeless("a partial sum is damaged in the server's storage".into()))
            }
        }
    }
}

impl Work {
    fn new(service: &Arc<Service>, round: u64, state: &RunningRound) -> Option<Self> {
        let (uploads, unmasking) =
            (state.coordinator.uploads()?.clone(), state.coordinator.unmasking().cloned());
        Some(Self { service: service.clone(), round, uploads, unmasking, parts: state.parts() })
    }

    async fn run(&self, job: Job) -> Result<Bytes, JobError> {
        let (compute, users) = (&self.service.compute, self.users(job));
        let sealed = |tally: Tally| {
            let seal = self.seal(job);
            compute.run(move || seal.append_to(tally.into_bytes()))
        };
        let bytes = match (job, self.unmasking.clone()) {
            (Job::Sum(_), _) => {
                let uploads = users.map(|at| Term::Vector(self.uploads.upload(at)));
                sealed(self.add_up(uploads.collect()).await?).await
            }
            (Job::Rebuild(_), Some(unmasking)) => {
                sealed(compute.run(move || unmasking.rebuild(users)).await?).await
            }
            (Job::Publish, Some(unmasking)) => {
                let parts = self.parts.iter().map(|&(part, _)| Term::Part(part, self.seal(part)));
                let total = self
                    .add_up(
                        parts.chain(unmasking.mask_sums().into_iter().map(Term::Vector)).collect(),
                    )
                    .await?;
                compute.run(move || unmasking.publish(total)).await?
            }
            (Job::Rebuild(_) | Job::Publish, None) => return Err(JobError::NotDue),
        };
        Ok(bytes.into())
    }

    /// The positions of a part's users.
    fn users(&self, job: Job) -> Range<usize> {
        let part = self.parts.iter().find(|(part, _)| *part == job);
        part.map(|(_, users)| users.clone()).unwrap_or_default()
    }

    fn seal(&self, job: Job) -> Seal {
        let mut hash = Sha256::new_with_prefix(format!("lisa/1 tally {job}"));
        for at in [self.users(job).next(), self.users(job).next_back()].into_iter().flatten() {
            hash.update(self.uploads.upload(at).name());
        }
        Seal(hash)
    }

    async fn add_up(&self, terms: Vec<Term>) -> Result<Tally, JobError> {
        let length = self.uploads.upload(0).bytes();
        let ahead = (PREFETCH / length).clamp(1, 16);
        let mut batches = stream::iter(terms)
            .map(|term| self.fetch(term, length))
            .buffered(ahead)
            .ready_chunks(ahead);
        let mut tally = self.uploads.tally();
        while let Some(batch) = batches.next().await {
            let add = move || {
                for fetched in batch {
                    match fetched? {
                        (Term::Vector(vector), bytes) => tally.add(&vector, &bytes)?,
                        (Term::Part(_, seal), bytes) => tally.merge(seal.check(&bytes)?)?,
                    }
                }
                Ok::<_, JobError>(tally)
            };
            tally = self.service.compute.run(add).await?;
        }
        Ok(tally)
    }

    async fn fetch(&self, term: Term, length: usize) -> Result<(Term, Bytes), JobError> {
        let objects = &self.service.objects;
        let path = match &term {
            Term::Vector(vector) => objects.vector(self.round, &vector.name()),
            Term::Part(job, _) => objects.vector(self.round, job),
        };
        let bytes = objects.get(&path, length as u64 + 1024).await?;
        Ok((
            term,
            bytes.ok_or_else(|| {
                JobError::Hopeless("a vector is missing from the server's storage".into())
            })?,
        ))
    }
}

impl From<Failure> for JobError {
    fn from(failure: Failure) -> Self {
        Self::Hopeless(failure.to_string())
    }
}

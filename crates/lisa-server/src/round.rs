//! The running round, as a fold over its log: the coordinator, and who holds which job.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lisa_protocol::internal::Stored;
use lisa_protocol::{
    Beacon, Coordinator, Event, Federation, Malformed, Protocol, Registry, Step, Task, Uploads,
    Violation,
};
use serde::{Deserialize, Serialize};

use crate::store::Record;

const FORMAT: Stored = Stored { name: "log entry", magic: b"LiSAlogs", version: 1 };

/// Jobs of one kind in a round, at most. Each leaves a vector for the last job to add.
const MAX_PARTS: usize = 256;
/// What storage and key agreement cost for one user, as if it were this many bytes of vector.
const FIXED_COST: usize = 256 << 10;

/// One entry of the log.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[allow(missing_docs, reason = "spec/storage.md describes the fields")]
pub enum Entry {
    /// Always the first.
    Opened {
        beacon: Beacon,
        task: Arc<Task>,
        deadline_ms: u64,
    },
    Event(Event),
    /// A replica asks for a job, or for more time with it.
    Lease {
        job: Job,
        replica: u64,
        duration_ms: u32,
    },
    /// The job's tally is in the object store.
    Done(Job),
}

impl Entry {
    /// The bytes to append.
    pub fn to_bytes(&self, protocol: Protocol) -> Vec<u8> {
        FORMAT.of(protocol).encode(self)
    }
}

/// A piece of the server's arithmetic. It gives the same bytes whoever does it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Job {
    /// Sums one part of the uploads.
    Sum(u32),
    /// Rebuilds the silent members' masks for one part of the users.
    Rebuild(u32),
    /// Adds each of the others once, and publishes.
    Publish,
}

impl std::fmt::Display for Job {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sum(part) => write!(f, "sum-{part}"),
            Self::Rebuild(part) => write!(f, "rebuild-{part}"),
            Self::Publish => f.write_str("publish"),
        }
    }
}

/// What became of an entry. Every replica reaches the same verdict, and only `Counted` changes anything.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It took effect, or repeats an answer that did.
    Counted,
    /// The coordinator refuses the event.
    Refused(Violation),
    /// Another replica holds the job.
    LeaseLost,
    /// The job was finished before.
    AlreadyDone,
    /// The round has ended, and takes no entry.
    RoundOver,
}

impl Verdict {
    /// The verdict as the sender of an answer is told it.
    pub(crate) fn for_answer(self) -> Result<(), Violation> {
        match self {
            Self::Counted => Ok(()),
            Self::Refused(violation) => Err(violation),
            Self::LeaseLost | Self::AlreadyDone | Self::RoundOver => Err(Violation::Late),
        }
    }
}

struct Lease {
    replica: u64,
    /// By the database's clock, which decides.
    expires: u64,
    /// By this replica's, which only says when to ask.
    seen_until: Instant,
}

/// The state that a round's log gives.
pub struct RunningRound {
    pub(crate) coordinator: Coordinator,
    pub(crate) task: Arc<Task>,
    pub(crate) deadline: Duration,
    /// The users that had a part in this step.
    pub(crate) asked: usize,
    format: Stored,
    leases: HashMap<Job, Lease>,
    done: BTreeSet<Job>,
}

impl RunningRound {
    /// Starts from the log's first entry.
    pub fn open(
        federation: &Arc<Federation>,
        registry: &Arc<Registry>,
        first: &Record,
    ) -> Result<Self, Violation> {
        let format = FORMAT.of(federation.protocol());
        let Entry::Opened { beacon, task, deadline_ms } = format.decode(&first.entry)? else {
            return Err(Malformed::Field.into());
        };
        let coordinator =
            Coordinator::new(federation.clone(), registry.clone(), beacon, task.clone())?;
        let (asked, deadline) = (coordinator.waiting().len(), Duration::from_millis(deadline_ms));
        Ok(Self {
            coordinator,
            task,
            deadline,
            asked,
            format,
            leases: HashMap::new(),
            done: BTreeSet::new(),
        })
    }

    /// Folds in the next entry.
    pub fn apply(&mut self, record: &Record) -> Result<Verdict, Malformed> {
        Ok(match self.format.decode(&record.entry)? {
            Entry::Opened { .. } => return Err(Malformed::Field),
            Entry::Event(event) => {
                let turn = self.coordinator.turn();
                let applied = self.coordinator.apply(event);
                if self.coordinator.turn() != turn {
                    self.asked = self.coordinator.waiting().len();
                }
                applied.map_or_else(Verdict::Refused, |()| Verdict::Counted)
            }
            Entry::Lease { job, replica, duration_ms } => {
                let held = |lease: &Lease| lease.replica != replica && record.time < lease.expires;
                if self.done.contains(&job) {
                    return Ok(Verdict::AlreadyDone);
                }
                if let Some(lease) = self.leases.get_mut(&job).filter(|lease| held(lease)) {
                    // If the database's clock was set back, asking again at once would flood the log.
                    let left = (lease.expires - record.time).min(duration_ms.into());
                    let until = Instant::now() + Duration::from_millis(left);
                    lease.seen_until = lease.seen_until.max(until);
                    return Ok(Verdict::LeaseLost);
                }
                let expires = record.time.saturating_add(duration_ms.into());
                let seen_until = Instant::now() + Duration::from_millis(duration_ms.into());
                self.leases.insert(job, Lease { replica, expires, seen_until });
                Verdict::Counted
            }
            // Whoever finishes first counts, with or without the lease.
            Entry::Done(job) => match self.done.insert(job) {
                true => Verdict::Counted,
                false => Verdict::AlreadyDone,
            },
        })
    }

    /// The jobs that `replica` could take now.
    pub fn free_jobs(&self, replica: u64) -> Vec<Job> {
        let mut jobs: Vec<_> = self
            .parts()
            .into_iter()
            .map(|(job, _)| job)
            .filter(|job| !self.done.contains(job))
            .collect();
        if jobs.is_empty() && self.coordinator.unmasking().is_some() {
            jobs.push(Job::Publish);
        }
        let free = |lease: &Lease| lease.replica == replica || lease.seen_until <= Instant::now();
        jobs.retain(|job| self.leases.get(job).is_none_or(free));
        jobs
    }

    /// A round that has failed counts as publishing until the database says that it has ended.
    pub(crate) fn step(&self) -> Step {
        self.coordinator.step().unwrap_or(Step::Publish)
    }

    pub(crate) fn is_at(&self, round: u64, turn: u32) -> bool {
        (self.coordinator.round(), self.coordinator.turn()) == (round, turn)
    }

    /// Every job before the last that is known so far, with the positions of its
    /// users. The split is part of the log's format: every replica must make the same.
    pub(crate) fn parts(&self) -> Vec<(Job, Range<usize>)> {
        let Some(uploads) = self.coordinator.uploads() else { return Vec::new() };
        let mut parts: Vec<_> = split(uploads, Job::Sum, 1, 32 << 20).collect();
        if let Some(members @ 1..) =
            self.coordinator.unmasking().map(|unmasking| unmasking.recovered())
        {
            parts.extend(split(uploads, Job::Rebuild, members, 1 << 30));
        }
        parts
    }
}

/// Parts of at least 16 users, each of about `target` bytes when every vector is gone over `passes` times.
fn split(
    uploads: &Uploads,
    job: fn(u32) -> Job,
    passes: usize,
    target: usize,
) -> impl Iterator<Item = (Job, Range<usize>)> {
    let users = uploads.users();
    let cost = (uploads.upload(0).bytes() + FIXED_COST).saturating_mul(passes);
    let size = (target / cost).max(16).max(users.div_ceil(MAX_PARTS));
    (0..).map(job).zip((0..users).step_by(size).map(move |first| first..users.min(first + size)))
}

//! For this project's fuzzers.

use std::sync::Arc;

use lisa_protocol::{Federation, Malformed, Registry, Violation};

pub use crate::round::{Entry, Job, RunningRound, Verdict};
pub use crate::store::Record;

/// A [`RunningRound`] with the name and signatures of version 1, whose verdicts are a coordinator's.
pub struct Round(RunningRound);

impl Round {
    /// Starts from the log's first entry.
    pub fn open(
        federation: &Arc<Federation>,
        registry: &Arc<Registry>,
        first: &Record,
    ) -> Result<Self, Violation> {
        RunningRound::open(federation, registry, first).map(Self)
    }

    /// Folds in the next entry. The inner error means that it changed nothing.
    pub fn apply(&mut self, record: &Record) -> Result<Result<(), Violation>, Malformed> {
        self.0.apply(record).map(Verdict::for_answer)
    }

    /// The jobs that `replica` could take now.
    pub fn free_jobs(&self, replica: u64) -> Vec<Job> {
        self.0.free_jobs(replica)
    }
}

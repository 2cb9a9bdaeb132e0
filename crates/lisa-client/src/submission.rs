//! An input on its way, as its owner and the task that sends it both see it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lisa_protocol::{Quantised, Submitted};

/// What to tell an owner whose input is a repeat.
#[doc(hidden)]
pub const REPEATED: &str =
    "this input went to an earlier round too; the difference of two sums can reveal it";

/// An input that has been sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Submission {
    /// The round that it was sent to.
    pub round: u64,
    /// What quantising did to it. Empty if it was `resumed`.
    pub quantised: Quantised,
    /// An earlier process or call had sent this input and was interrupted, so it
    /// went to that same round again, and to no new one.
    pub resumed: bool,
    /// The same input was also this key's submission before. The difference of
    /// two sums can reveal inputs that stay the same.
    pub repeated: bool,
    /// Whether the server has acknowledged it, and the round needs this user no more.
    pub may_leave: bool,
    pub(crate) submitted: Submitted,
    pub(crate) values: u64,
}

/// The round that an input has gone to, or may be leaving for at this moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Destination(Arc<Mutex<Option<u64>>>);

impl Destination {
    pub fn lock(&self) -> MutexGuard<'_, Option<u64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The last round whose [`Submission`] its owner still attends to. A submission that
/// is neither that nor settled was interrupted, and offering its input again resumes it.
#[derive(Clone, Default)]
pub(crate) struct AttendedRound(Arc<AtomicU64>);

impl AttendedRound {
    pub fn take_up(&self, round: u64) {
        self.0.fetch_max(round, Ordering::SeqCst);
    }

    pub fn put_down(&self, round: u64) {
        let _ = self.0.compare_exchange(round, 0, Ordering::SeqCst, Ordering::SeqCst);
    }

    pub fn is(&self, round: u64) -> bool {
        self.0.load(Ordering::SeqCst) == round
    }
}

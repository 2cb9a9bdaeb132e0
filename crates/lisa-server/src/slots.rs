//! One costly thing of each kind at a time for a key, however many connections it has or had.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use tokio::sync::OwnedMutexGuard;

/// What a key needs a slot for. None waits for another kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Activity {
    /// A request whose head is longer than a connection's window.
    LongHead,
    /// An answer, from its checks to its verdict.
    Post,
    /// A duty while it is encoded, and a long one until it has been read.
    Duty,
    /// Asking the storage about a round.
    Lookup,
    /// An older result, until it has been read.
    Result,
}

/// A user's index, or none for the operator, and what it does.
type Name = (Option<u32>, Activity);

/// Has an entry only for a slot that is held or waited for.
#[derive(Clone, Default)]
pub(crate) struct Slots(Arc<Mutex<HashMap<Name, Weak<Queue>>>>);

impl Slots {
    pub async fn take(&self, user: Option<u32>, activity: Activity) -> Slot {
        let queue = self.queue((user, activity));
        Slot { _held: queue.front.clone().lock_owned().await, _queue: queue }
    }

    fn queue(&self, name: Name) -> Arc<Queue> {
        let mut queues = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        queues.get(&name).and_then(Weak::upgrade).unwrap_or_else(|| {
            let queue = Arc::new(Queue { front: Arc::default(), slots: self.clone(), name });
            queues.insert(name, Arc::downgrade(&queue));
            queue
        })
    }
}

pub(crate) struct Slot {
    _held: OwnedMutexGuard<()>,
    _queue: Arc<Queue>,
}

struct Queue {
    front: Arc<tokio::sync::Mutex<()>>,
    slots: Slots,
    name: Name,
}

impl Drop for Queue {
    fn drop(&mut self) {
        let mut queues = self.slots.0.lock().unwrap_or_else(PoisonError::into_inner);
        // Another may have taken this one's place already.
        if queues.get(&self.name).is_some_and(|queue| queue.strong_count() == 0) {
            queues.remove(&self.name);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_slot_holds_up_only_its_own_key_and_kind_and_leaves_nothing_behind() {
        let slots = Slots::default();
        let take = |user, activity| slots.take(user, activity).now_or_never();
        let held = take(Some(1), Activity::Post);
        assert!(held.is_some() && take(Some(1), Activity::Post).is_none());
        assert!(take(Some(1), Activity::Duty).is_some() && take(Some(2), Activity::Post).is_some());
        drop(held);
        assert!(take(Some(1), Activity::Post).is_some());
        assert!(slots.0.lock().is_ok_and(|queues| queues.is_empty()));
    }
}

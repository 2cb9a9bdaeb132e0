//! What is known of the storage's faults.

use std::fmt::Display;

use tokio::sync::watch;
use tokio::time::Instant;

use crate::view::View;

#[derive(Default)]
pub(crate) struct Health {
    pub database_works: watch::Sender<bool>,
    pub objects: watch::Sender<ObjectStore>,
    /// The latest vector, if it could not be stored.
    pub unstored: watch::Sender<Option<Unstored>>,
    /// The cause of the latest failure, of whatever part.
    pub failure: watch::Sender<Option<String>>,
}

impl Health {
    pub fn database_works(&self) -> bool {
        *self.database_works.borrow()
    }

    /// The health that is reported. A full disk refuses vectors while the database still answers.
    pub fn storage_works(&self, view: View) -> bool {
        self.database_works()
            && *self.objects.borrow() != ObjectStore::Out
            && self.unstored(view).is_none()
    }

    /// The length of the running round's latest vector, if it could not be stored.
    pub fn unstored(&self, view: View) -> Option<usize> {
        let unstored = self.unstored.borrow().filter(|vector| vector.round > view.ended());
        unstored.map(|vector| vector.length)
    }

    pub fn report(&self, failure: &dyn Display) {
        self.failure.send_replace(Some(failure.to_string()));
    }
}

/// What the server's own probes say of the object store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ObjectStore {
    #[default]
    Works,
    /// An empty probe has been on its way since then.
    Probed(Instant),
    Out,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Unstored {
    pub round: u64,
    pub length: usize,
}

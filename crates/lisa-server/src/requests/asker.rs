//! Who is asking, and how long a request waits for it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use quinn::{Connection, SendStream};
use tokio::time::{Instant, timeout_at};

use super::denial::{Denial, NO_STORAGE};
use crate::service::Service;
use crate::slots::{Activity, Slot};

/// An authenticated connection.
pub(crate) struct Peer {
    pub connection: Connection,
    /// None for the operator.
    pub user: Option<u32>,
    /// Whether its window was widened for a vector that has not come whole.
    pub(super) has_credit: AtomicBool,
}

impl Peer {
    pub fn new(connection: Connection, user: Option<u32>) -> Self {
        Self { connection, user, has_credit: AtomicBool::new(false) }
    }
}

/// One request's view of the server and of its sender.
#[derive(Clone, Copy)]
pub(super) struct Asker<'a> {
    pub service: &'a Arc<Service>,
    pub peer: &'a Peer,
    pub send: &'a SendStream,
    /// The end of its long poll.
    pub until: Instant,
}

impl Asker<'_> {
    pub fn user(self) -> Result<u32, Denial> {
        let refusal = || Denial::refused("not-a-user", "the server's key is not a user's");
        self.peer.user.ok_or_else(refusal)
    }

    pub fn operator(self) -> Result<(), Denial> {
        self.peer.user.map_or(Ok(()), |_| {
            Err(Denial::refused("not-the-operator", "only the server's key may ask that"))
        })
    }

    pub async fn slot(self, activity: Activity) -> Result<Slot, Denial> {
        self.wait(self.service.slots.take(self.peer.user, activity)).await
    }

    /// Waits until the long poll ends or the client leaves. Only waiting ends like
    /// that: work that a client could abandon and ask for again would pile up.
    pub async fn wait<T>(self, event: impl Future<Output = T>) -> Result<T, Denial> {
        tokio::select! {
            biased;
            value = event => return Ok(value),
            _ = timeout_at(self.until, self.send.stopped()) => {}
        }
        // A replica that is cut off from the database would keep its clients waiting for ever.
        match self.service.health.database_works() {
            true => Err(Denial::Pending),
            false => Err(Denial::Unavailable(NO_STORAGE.into())),
        }
    }
}

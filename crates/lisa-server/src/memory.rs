//! The budget for vectors and results in memory.
//!
//! Memory that is held at a peer's pace is held in shares. Only the server's own
//! work may take a whole pool, so it has one to itself, and waits behind no peer.

use std::sync::Arc;

use lisa_net::endpoint::SMALL_WINDOW;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How many keys it takes, at least, to fill a pool.
const SHARES: u64 = 16;

pub(crate) struct Memory {
    /// Vectors on their way in.
    pub arriving: Pool,
    /// Vectors that arrived on disk, while they are checked and stored.
    pub checking: Pool,
    /// Older results on their way out.
    pub results: Pool,
}

impl Memory {
    pub fn new(bytes: u64) -> Self {
        let [arriving, checking, results] = [bytes / 2, bytes / 4, bytes / 4].map(Pool::new);
        Self { arriving, checking, results }
    }

    /// Whether a vector of this length arrives on disk.
    pub fn spools(&self, length: usize) -> bool {
        length > self.arriving.share()
    }

    pub fn reserved(&self) -> u64 {
        [&self.arriving, &self.checking, &self.results].map(Pool::reserved).iter().sum()
    }
}

pub(crate) struct Pool {
    kib: u64,
    free: Arc<Semaphore>,
}

impl Pool {
    fn new(bytes: u64) -> Self {
        let kib = (bytes >> 10).max(1);
        Self { kib, free: Arc::new(Semaphore::new(kib as usize)) }
    }

    /// The bytes that one key may hold.
    pub fn share(&self) -> usize {
        usize::try_from((self.kib << 10) / SHARES).unwrap_or(usize::MAX).max(SMALL_WINDOW as usize)
    }

    /// Waits until `bytes` more may be held. More than the pool has passes alone.
    pub async fn reserve(&self, bytes: usize) -> Reservation {
        let kib = (bytes as u64).div_ceil(1 << 10).min(self.kib);
        Reservation { _permit: self.free.clone().acquire_many_owned(kib as u32).await.ok() }
    }

    fn reserved(&self) -> u64 {
        (self.kib - self.free.available_permits() as u64) << 10
    }
}

pub(crate) struct Reservation {
    _permit: Option<OwnedSemaphorePermit>,
}

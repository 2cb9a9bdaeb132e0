//! Reading the vector of an answer that has passed its checks, within the sender's share of memory.

use std::sync::atomic::Ordering;

use bytes::Bytes;
use lisa_net::endpoint::{LARGE_WINDOW, SMALL_WINDOW};
use lisa_net::frame::{self, PIECE, Pace, STALL};
use quinn::RecvStream;
use tokio::time::Instant;

use super::asker::{Asker, Peer};
use super::denial::Denial;
use crate::memory::Reservation;
use crate::spool::Spool;

/// Reads a body of at most `limit` bytes, which are reserved until the second value is dropped.
pub(super) async fn read(
    asker: Asker<'_>,
    limit: usize,
    mut receive: RecvStream,
) -> Result<(Bytes, Option<Reservation>), Denial> {
    let (service, memory) = (asker.service, &asker.service.memory);
    let length = frame::read_length(&mut receive, limit as u64, STALL).await?;
    if length == 0 {
        return Ok((Bytes::new(), None));
    }
    let window = length.min(memory.arriving.share()).min(LARGE_WINDOW as usize);
    let spools = memory.spools(length);
    let share = asker.wait(memory.arriving.reserve(if spools { window } else { length })).await?;
    let mut spool = match spools {
        true => Some(Spool::create(&service.spool_folder).await?),
        false => None,
    };
    let step = window.min(PIECE);
    let mut bytes = Vec::with_capacity(if spools { step } else { length });
    let (widened, mut pace, mut left) =
        (Widened::new(asker.peer, window)?, Pace::new(STALL), length);
    while left > 0 {
        // The rest of the vector uses up the credit that is out, and none is left for other streams.
        if left == window {
            widened.narrow();
        }
        let count = step.min(if left > window { left - window } else { left });
        frame::read_onto(&mut receive, &mut bytes, count, &mut pace).await?;
        left -= count;
        if let Some(spool) = &mut spool {
            let began = Instant::now();
            spool.write(&bytes).await?;
            bytes.clear();
            pace.excuse(began.elapsed());
        }
    }
    widened.used();
    let Some(spool) = spool else { return Ok((bytes.into(), Some(share))) };
    drop((receive, bytes));
    // The share is kept meanwhile, which bounds the number of files.
    let whole = memory.checking.reserve(length).await;
    drop(share);
    Ok((spool.into_bytes().await?.into(), Some(whole)))
}

/// Shrinks the connection's window again, however the read ends.
struct Widened<'a>(Option<&'a Peer>);

impl<'a> Widened<'a> {
    fn new(peer: &'a Peer, window: usize) -> Result<Self, Denial> {
        if window <= SMALL_WINDOW as usize {
            return Ok(Self(None));
        }
        // QUIC cannot take credit back. What broken-off uploads left unused would add up,
        // and let the peer park that much on its other streams.
        if peer.has_credit.swap(true, Ordering::Relaxed) {
            let cause = "an upload broke off on this connection, so the next needs a new one";
            return Err(Denial::Unavailable(cause.into()));
        }
        // The small window stays free for the sender's other requests.
        peer.connection.set_receive_window((SMALL_WINDOW + window as u32).into());
        Ok(Self(Some(peer)))
    }

    fn narrow(&self) {
        if let Some(peer) = self.0 {
            peer.connection.set_receive_window(SMALL_WINDOW.into());
        }
    }

    fn used(self) {
        if let Some(peer) = self.0 {
            peer.has_credit.store(false, Ordering::Relaxed);
        }
    }
}

impl Drop for Widened<'_> {
    fn drop(&mut self) {
        self.narrow();
    }
}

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
    let (widened, mut pace) = (Widened::new(asker.peer, window)?, Pace::new(STALL));
    if !spools {
        let vector = frame::read_exactly(&mut receive, length, &mut pace).await?;
        widened.used();
        return Ok((vector.into(), Some(share)));
    }

    let (mut spool, step) = (Spool::create(&service.spool_folder).await?, window.min(PIECE));
    for start in (0..length).step_by(step) {
        let piece = frame::read_exactly(&mut receive, step.min(length - start), &mut pace).await?;
        let began = Instant::now();
        spool.write(&piece).await?;
        pace.excuse(began.elapsed());
    }
    widened.used();
    drop(receive);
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
        peer.connection.set_receive_window((window as u32).into());
        Ok(Self(Some(peer)))
    }

    fn used(self) {
        if let Some(peer) = self.0 {
            peer.has_credit.store(false, Ordering::Relaxed);
        }
    }
}

impl Drop for Widened<'_> {
    fn drop(&mut self) {
        if let Some(peer) = self.0 {
            peer.connection.set_receive_window(SMALL_WINDOW.into());
        }
    }
}

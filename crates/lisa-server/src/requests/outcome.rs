//! Telling how a round ended, and serving its result within the reader's share of memory.

use std::sync::{Arc, Weak};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use lisa_net::frame::{PIECE, STALL, guarded};
use lisa_net::message::Response;
use tokio::time::timeout;

use super::asker::Asker;
use super::delivery::{Delivery, WINDOW};
use super::denial::Denial;
use crate::memory::Reservation;
use crate::service::Service;
use crate::slots::{Activity, Slot};
use crate::store::RoundState;

pub(super) async fn outcome(asker: Asker<'_>, round: u64) -> Result<Delivery, Denial> {
    let service = asker.service;
    if round > service.view().round {
        let _slot = asker.slot(Activity::Lookup).await?;
        service.log.catch_up().await?;
    }
    let ended = async {
        service.left(round, None).await;
        service.slots.take(asker.peer.user, Activity::Lookup).await
    };
    let lookup = asker.wait(ended).await?;
    match service.store.state(round).await? {
        None => Err(Denial::refused("unknown-round", format!("there was no round {round}"))),
        Some(RoundState::Open) => Err(Denial::Pending),
        Some(RoundState::Failed(reason)) => Ok(Response::Failed(reason).into()),
        Some(RoundState::Published) => Box::pin(published(asker, round, lookup)).await,
    }
}

async fn published(asker: Asker<'_>, round: u64, lookup: Slot) -> Result<Delivery, Denial> {
    let (service, user) = (asker.service.clone(), asker.peer.user);
    let (path, limit) =
        (service.objects.receipt(round), service.config.federation.max_result_bytes());
    let missing = || {
        let message = format!("the result of round {round} is not in the server's storage");
        Denial::refused("result-missing", message)
    };
    let load = async { service.objects.get(&path, limit).await?.ok_or_else(missing) };
    let newest = service.newest_result.get_or_load(round, load).await?;
    let length = match newest.as_ref().and_then(Weak::upgrade) {
        Some(pieces) => pieces.iter().map(Bytes::len).sum(),
        None => {
            let size = service.objects.size(&path).await?.filter(|&size| size <= limit);
            size.and_then(|size| size.try_into().ok()).ok_or_else(missing)?
        }
    };
    drop(lookup);

    let mut reader = Reader { service, user, round, length, offset: 0, newest, share: None };
    if reader.newest.is_none() {
        reader.share = Some(asker.wait(reader.take_share()).await?);
    }
    // A last piece may begin just below the window, and must still fit in the share.
    let window = WINDOW.min(reader.service.memory.results.share() - reader.piece_length() + 1);
    let next = async |mut reader: Reader| Some((reader.next().await?, reader));
    let pieces = stream::unfold(reader, next).boxed();
    Ok(Delivery { length, pieces, window, ..Response::Published.into() })
}

/// Takes a result's pieces from the shared copy while it is the newest, and otherwise from the object store.
struct Reader {
    service: Arc<Service>,
    user: Option<u32>,
    round: u64,
    length: usize,
    offset: usize,
    newest: Option<Weak<[Bytes]>>,
    share: Option<Arc<(Slot, Reservation)>>,
}

impl Reader {
    async fn next(&mut self) -> Option<Bytes> {
        if self.offset == self.length {
            return None;
        }
        let piece = match self.newest.as_ref().and_then(Weak::upgrade) {
            Some(pieces) => pieces.get(self.offset / PIECE)?.clone(),
            None => self.fetch().await?,
        };
        self.offset += piece.len();
        Some(piece)
    }

    async fn fetch(&mut self) -> Option<Bytes> {
        if self.share.is_none() {
            // The client waits no longer within a frame.
            self.share = Some(timeout(STALL, self.take_share()).await.ok()?);
        }
        let (objects, round) = (&self.service.objects, self.round);
        let end = self.length.min(self.offset + self.piece_length());
        let piece =
            objects.get_range(&objects.receipt(round), self.offset as u64..end as u64).await;
        let piece =
            piece.inspect_err(|error| tracing::warn!(round, %error, "cannot read a result"));
        Some(guarded(piece.ok()?, self.share.clone()))
    }

    async fn take_share(&self) -> Arc<(Slot, Reservation)> {
        let (pool, left) = (&self.service.memory.results, self.length - self.offset);
        let slot = self.service.slots.take(self.user, Activity::Result).await;
        Arc::new((slot, pool.reserve(left.min(pool.share())).await))
    }

    /// Several fit in a share, so that one is fetched while others are on their way.
    fn piece_length(&self) -> usize {
        PIECE.min(self.service.memory.results.share() / 4)
    }
}

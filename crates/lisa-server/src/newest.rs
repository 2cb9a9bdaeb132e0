//! The one copy of the result that every user is about to ask for.

use std::sync::{Arc, Weak};

use bytes::Bytes;
use lisa_net::frame::PIECE;
use tokio::sync::Mutex;

/// It is kept in separate pieces, so that a slow reader of a result that has
/// been replaced holds only those that are on their way to it.
#[derive(Default)]
pub(crate) struct NewestResult(Mutex<Option<(u64, Arc<[Bytes]>)>>);

impl NewestResult {
    /// The pieces of `round`'s result, unless a later round's are kept. Calls `load` if an earlier one's are.
    pub async fn get_or_load<E>(
        &self,
        round: u64,
        load: impl Future<Output = Result<Bytes, E>>,
    ) -> Result<Option<Weak<[Bytes]>>, E> {
        let mut newest = self.0.lock().await;
        if newest.as_ref().is_none_or(|(kept, _)| *kept < round) {
            let result = load.await?;
            let split = move || result.chunks(PIECE).map(Bytes::copy_from_slice).collect();
            *newest = Some((round, lisa_net::Compute::new(1).run(split).await));
        }
        let kept = newest.as_ref().filter(|(kept, _)| *kept == round);
        Ok(kept.map(|(_, pieces)| Arc::downgrade(pieces)))
    }
}

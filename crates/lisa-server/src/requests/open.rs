//! Opening a round at the operator's request.

use std::sync::Arc;
use std::time::Duration;

use lisa_net::message::{LONG_POLL, MAX_DEADLINE, Response};
use lisa_protocol::{BeaconSource, Fixed, Task};
use tokio::time::{sleep, timeout};

use super::denial::Denial;
use crate::round::Entry;
use crate::service::Service;
use crate::store::RoundState;

/// A first beacon that is due within this time is waited for.
const SOON: Duration = Duration::from_secs(90);

pub(super) async fn open(
    service: &Service,
    nonce: Fixed<16>,
    task: Arc<Task>,
    deadline_ms: u64,
) -> Result<Response, Denial> {
    if !(1..=MAX_DEADLINE.as_millis()).contains(&deadline_ms.into()) {
        return Err(Denial::refused(
            "deadline",
            "the deadline must lie between a millisecond and 30 days",
        ));
    }
    let protocol = service.config.federation.protocol();
    let task = Arc::new(task.for_protocol(protocol)?);
    if let Some(round) = service.store.opened_with(nonce).await? {
        return Ok(Response::Opened(round));
    }
    let previous = match service.store.latest().await? {
        Some((running, RoundState::Open)) => {
            service.log.catch_up().await?;
            let _ = timeout(LONG_POLL, service.left(running, None)).await;
            return Ok(Response::Pending);
        }
        latest => latest.map_or(0, |(round, _)| round),
    };

    let chain = service.config.federation.chain();
    let now = lisa_host::clock::now();
    let round = chain.next_round(now.as_secs(), previous);
    if round > chain.last {
        let renew = "this federation has run out of beacons; make a new one from the same \
                     public keys with `lisa federation create`, and give it to every party";
        return Err(Denial::refused("no-beacons-left", renew));
    }
    let wait = Duration::from_secs(chain.time_of(round)).saturating_sub(now);
    if chain.source == BeaconSource::Drand && !wait.is_zero() {
        if round == chain.first && wait > SOON {
            let message =
                format!("this federation's first beacon is due in {} seconds", wait.as_secs());
            return Err(Denial::refused("too-early", message));
        }
        sleep(wait.min(LONG_POLL)).await;
        return Ok(Response::Pending);
    }

    let beacon = timeout(2 * LONG_POLL, service.beacons.get(round))
        .await
        .unwrap_or_else(|_| Err("timed out".into()));
    let beacon = beacon
        .map_err(|cause| Denial::Unavailable(format!("no relay gives beacon {round}: {cause}")))?;
    if !service
        .store
        .open(round, nonce, Entry::Opened { beacon, task, deadline_ms }.to_bytes(protocol))
        .await?
    {
        return Ok(Response::Pending);
    }
    service.log.catch_up().await?;
    Ok(Response::Opened(round))
}

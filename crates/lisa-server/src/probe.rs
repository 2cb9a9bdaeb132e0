//! The task that finds outages of the object store, during which no deadline runs.
//!
//! A user's failed upload only prompts a probe. Were it taken for an outage, that
//! user could hold a step for ever, by repeating it or by never coming back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep, timeout};

use crate::error::Error;
use crate::health::ObjectStore;
use crate::service::Service;
use crate::spool::Spool;

/// The shortest and the longest time between two probes.
const PAUSE: Duration = Duration::from_millis(100);
const INTERVAL: Duration = Duration::from_secs(2);

pub(crate) async fn run(service: Arc<Service>) {
    let health = &service.health;
    let mut uploads = health.unstored.subscribe();
    loop {
        sleep(PAUSE).await;
        // An upload that hangs reports nothing, and one that fails may do so at another replica.
        let _ = timeout(INTERVAL, uploads.changed()).await;
        let view = service.view();
        let (unstored, was_out) =
            (health.unstored(view), *health.objects.borrow() == ObjectStore::Out);
        if !view.takes_vectors() {
            health.objects.send_replace(ObjectStore::Works);
            continue;
        }
        if !was_out && unstored.is_none() {
            health.objects.send_replace(ObjectStore::Probed(Instant::now()));
        }
        match probe(&service, view.round, unstored.unwrap_or(0)).await {
            Ok(()) => {
                if was_out {
                    tracing::info!("the storage is back");
                }
                health.objects.send_replace(ObjectStore::Works);
                if unstored.is_some() {
                    health.unstored.send_replace(None);
                }
            }
            // The sweep may have removed the probe's folder under it.
            Err(_) if service.view().ended() >= view.round => {
                health.objects.send_replace(ObjectStore::Works);
            }
            Err(error) => {
                if !was_out {
                    tracing::error!(%error, "the deadline waits until vectors can be stored");
                }
                health.objects.send_replace(ObjectStore::Out);
            }
        }
        service.sweep_if_ended(view.round);
    }
}

/// Takes zeros the way that a vector of this length goes: a disk may have room for less.
async fn probe(service: &Service, round: u64, length: usize) -> Result<(), Error> {
    let zeros = Bytes::from(vec![0; length]);
    if service.memory.spools(length) {
        Spool::create(&service.spool_folder).await?.write(&zeros).await?;
    }
    let path = service.objects.vector(round, &"probe");
    service.objects.put(&path, zeros).await?;
    // The sweep removes it otherwise.
    let _ = service.objects.delete(&path).await;
    Ok(())
}

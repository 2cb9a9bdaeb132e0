//! Taking a user's answer: checked, then stored, then logged.

use bytes::Bytes;
use lisa_net::message::Response;
use lisa_protocol::{Answer, Digest, StoredVector, Violation};
use quinn::RecvStream;

use super::asker::Asker;
use super::denial::Denial;
use super::upload;
use crate::health::Unstored;
use crate::round::{Entry, RunningRound};
use crate::service::Service;
use crate::slots::Activity;

pub(super) async fn post(
    asker: Asker<'_>,
    answer: Answer,
    receive: RecvStream,
) -> Result<Response, Denial> {
    let (service, user, round, turn) = (asker.service, asker.user()?, answer.round(), answer.turn);
    let _slot = asker.slot(Activity::Post).await?;
    // The duty may have come from a replica that is further ahead.
    let view = service.view();
    if (round, turn) > (view.round, view.running.map_or(u32::MAX, |(turn, _)| turn)) {
        service.log.catch_up().await?;
    }
    let gate = |state: &RunningRound| {
        Ok((!state.coordinator.has_taken(user, &answer)?).then(|| state.coordinator.gate()))
    };
    let Some(gate) = check(service, round, gate).await? else { return Ok(Response::Accepted) };
    let admitted = service.compute.run(move || gate.admit(user, answer)).await?;

    // Only now, with its signature checked, may the sender use memory and disk.
    let expected = admitted.vector().copied();
    let length = expected.as_ref().map_or(0, StoredVector::bytes);
    let unstored = |denial: &Denial| {
        if let Denial::Storage(error) = denial {
            tracing::error!(round, user, %error, "cannot store a vector");
            service.health.unstored.send_replace(Some(Unstored { round, length }));
        }
    };
    let (vector, reservation) = tokio::select! {
        read = upload::read(asker, length, receive) => read.inspect_err(unstored)?,
        () = service.left(round, Some(turn)), if expected.is_some() => return Err(Violation::Late.into()),
    };
    let checked = vector.clone();
    let event = service.compute.run(move || admitted.with_vector(&checked)).await?;
    if !check(service, round, |state| state.coordinator.would_count(&event)).await? {
        return Ok(Response::Accepted);
    }
    if let Some(expected) = expected {
        store(service, (round, turn, user), expected.name(), vector).await.inspect_err(unstored)?;
    }
    drop(reservation);

    let verdict = service.log.append(round, &Entry::Event(event)).await?;
    service.sweep_if_ended(round);
    verdict.for_answer()?;
    service.unlogged.lock().await.remove(&(round, turn, user));
    service.metrics.answers.inc();
    tracing::debug!(round, turn, user, "answer logged");
    Ok(Response::Accepted)
}

async fn check<T>(
    service: &Service,
    round: u64,
    look: impl FnOnce(&RunningRound) -> Result<T, Violation>,
) -> Result<T, Violation> {
    service.with_round(round, look).await.ok_or(Violation::Late)?
}

/// A write that failed may have taken effect, so a user that could go on to another
/// vector each time the log fails could fill the object store.
async fn store(
    service: &Service,
    place @ (round, _, user): (u64, u32, u32),
    name: Digest,
    vector: Bytes,
) -> Result<(), Denial> {
    if *service.unlogged.lock().await.entry(place).or_insert(name) != name {
        return Err(Violation::Changed { user }.into());
    }
    let length = vector.len();
    service.objects.put(&service.objects.vector(round, &name), vector).await?;
    service.health.unstored.send_if_modified(|unstored| unstored.take().is_some());
    service.metrics.vector_bytes.inc_by(length as u64);
    Ok(())
}

//! Answering one request.

use std::sync::Arc;

use bytes::Bytes;
use lisa_net::endpoint::{LARGE_WINDOW, OVER_BUDGET, SMALL_WINDOW};
use lisa_net::frame::{self, FrameError, STALL};
use lisa_net::message::{self, Head, LONG_POLL, Progress, Request, Response, Status, Wanted};
use lisa_protocol::internal::{decode, encode};
use lisa_protocol::limits::MAX_LAYOUT_BYTES;
use lisa_protocol::{Answer, Escaped, Gate, Step, StoredVector, Violation};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::{Mutex, OwnedSemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use crate::error::Error;
use crate::open::open;
use crate::round::Entry;
use crate::service::Service;
use crate::store::RoundState;

/// An authenticated connection.
pub(crate) struct Peer {
    connection: Connection,
    /// None for the operator.
    user: Option<u32>,
    /// Held while a vector is in memory for this connection, so that it has one at a time.
    transfer: Mutex<()>,
}

impl Peer {
    pub fn new(connection: Connection, user: Option<u32>) -> Self {
        Self { connection, user, transfer: Mutex::new(()) }
    }

    fn user(&self) -> Result<u32, Denial> {
        self.user.ok_or_else(|| Denial::refused("not-a-user", "the server's key is not a user's"))
    }

    fn operator(&self) -> Result<(), Denial> {
        self.user.map_or(Ok(()), |_| {
            Err(Denial::refused("not-the-operator", "only the server's key may ask that"))
        })
    }
}

/// Why a request is not served.
pub(crate) enum Denial {
    Refused {
        code: &'static str,
        message: String,
    },
    Unavailable(String),
    /// Its turn for memory has not come. That is no outage, and costs a client no patience.
    Queued,
}

impl Denial {
    pub fn refused(code: &'static str, message: impl ToString) -> Self {
        Self::Refused { code, message: message.to_string() }
    }
}

pub(crate) async fn serve(
    service: Arc<Service>,
    peer: Arc<Peer>,
    mut send: SendStream,
    receive: RecvStream,
) {
    // Boxed, so that a stream that waits holds little memory.
    let (head, body) = match Box::pin(respond(&service, &peer, &send, receive)).await {
        Ok(response) => response,
        Err(Denial::Queued) => (Response::Pending, Bytes::new()),
        Err(Denial::Unavailable(cause)) => {
            service.metrics.refused("unavailable");
            (Response::Unavailable(cause), Bytes::new())
        }
        Err(Denial::Refused { code, message }) => {
            service.metrics.refused(code);
            tracing::debug!(user = peer.user, code, reason = %Escaped(&message), "request refused");
            (Response::Refused { code: code.into(), message }, Bytes::new())
        }
    };
    let length = body.len();
    let stalled = match frame::write(&mut send, encode(&head).into(), body, STALL).await {
        Ok(()) if length > SMALL_WINDOW as usize => {
            timeout(STALL + frame::time_to_drain(length), send.stopped()).await.is_err()
        }
        // A client that misses the response asks again.
        written => matches!(written, Err(FrameError::Stalled)),
    };
    // QUIC keeps a body, and its share of the budget, until it is acknowledged or the connection ends.
    if stalled {
        service.metrics.refused("unread-response");
        peer.connection.close(OVER_BUDGET, b"a response was not read");
    }
}

async fn respond(
    service: &Arc<Service>,
    peer: &Peer,
    send: &SendStream,
    mut receive: RecvStream,
) -> Result<(Response, Bytes), Denial> {
    let config = &service.config;
    let limit = peer
        .user
        .map_or(MAX_LAYOUT_BYTES as u64 + 1024, |_| config.federation.max_answer_bytes() + 64);
    let Head { federation, request } =
        decode(&frame::read(&mut receive, limit, STALL).await?).map_err(Violation::from)?;
    if federation != config.federation.fingerprint() {
        return Err(Denial::refused(
            Violation::WrongFederation.code(),
            "it serves another federation",
        ));
    }
    let plain = |response| Ok((response, Bytes::new()));
    let request = match request {
        Request::Post(answer) => {
            return post(service, peer, *answer, &mut receive).await.and_then(plain);
        }
        request => request,
    };
    frame::read(&mut receive, 0, STALL).await?;
    let answer = async {
        match request {
            Request::Membership => {
                let key = config.registry.users()[peer.user()? as usize].signing_key;
                plain(Response::Membership(
                    config.registry.membership(&key).ok_or(Violation::Registry)?,
                ))
            }
            Request::Duty(wanted) => duty(service, peer.user()?, wanted).await,
            Request::Outcome { round } => outcome(service, round).await,
            Request::Open { nonce, task, deadline_ms } => {
                peer.operator()?;
                Box::pin(open(service, nonce, task, deadline_ms)).await.and_then(plain)
            }
            Request::Registry => {
                peer.operator()?;
                let shared = service.clone();
                let encoded = move || {
                    shared
                        .registry_bytes
                        .get_or_init(|| shared.config.registry.to_bytes().into())
                        .clone()
                };
                Ok((Response::Registry, service.compute.run(encoded).await))
            }
            Request::Status | Request::Post(_) => plain(Response::Status(status(service).await)),
        }
    };
    tokio::select! {
        answer = answer => answer,
        _ = send.stopped() => plain(Response::Pending),
    }
}

async fn duty(
    service: &Arc<Service>,
    user: u32,
    wanted: Wanted,
) -> Result<(Response, Bytes), Denial> {
    let (mut views, deadline) = (service.view.subscribe(), Instant::now() + LONG_POLL);
    loop {
        let view = *views.borrow_and_update();
        let suits = view.running.is_some_and(|(turn, step)| {
            (wanted.submit || step != Step::Submit)
                && wanted.after.is_none_or(|after| (view.round, turn) > after)
                && wanted.until.is_none_or(|until| view.round <= until)
        });
        if suits
            && service
                .with_round(view.round, |round| round.coordinator.waiting().contains(&user))
                .await
                == Ok(true)
        {
            let shared = service.clone();
            // The fold may be a step ahead of the view, and then that step's change is still to come.
            let encode = move || {
                let round = shared.round.blocking_read();
                let coordinator = &round.as_ref()?.coordinator;
                let in_view = (coordinator.round(), Some(coordinator.turn()))
                    == (view.round, view.running.map(|(turn, _)| turn));
                in_view.then(|| coordinator.duty(user))?
            };
            if let Some(duty) = service.compute.run(encode).await {
                return Ok((Response::Duty, message::shared(duty)));
            }
        }
        if timeout_at(deadline, views.changed()).await.is_err() {
            return waited_in_vain(service);
        }
    }
}

async fn post(
    service: &Arc<Service>,
    peer: &Peer,
    answer: Answer,
    receive: &mut RecvStream,
) -> Result<Response, Denial> {
    let (user, round, turn) = (peer.user()?, answer.round(), answer.turn);
    let _transfer = peer.transfer.lock().await;
    // The duty may have come from a replica that is further ahead.
    let view = service.view();
    if (round, turn) > (view.round, view.running.map_or(u32::MAX, |(turn, _)| turn)) {
        service.catch_up().await?;
    }
    let gate = |state: &crate::round::Round| -> Result<Option<Gate>, Violation> {
        Ok((!state.coordinator.has_taken(user, &answer)?).then(|| state.coordinator.gate()))
    };
    let Some(gate) = service.with_round(round, gate).await?? else { return Ok(Response::Accepted) };
    let admitted = service.compute.run(move || gate.admit(user, answer)).await?;

    // Only now, with its signature checked, may the sender use memory and disk.
    let expected = admitted.vector().copied();
    let (vector, _reserved) = tokio::select! {
        read = read_vector(service, peer, expected.as_ref().map_or(0, StoredVector::bytes), receive) => read?,
        () = service.left(round, Some(turn)), if expected.is_some() => return Err(Violation::Late.into()),
    };
    let checked = vector.clone();
    let event = service.compute.run(move || admitted.with_vector(&checked)).await?;
    if !service.with_round(round, |state| state.coordinator.would_count(&event)).await?? {
        return Ok(Response::Accepted);
    }
    if let Some(expected) = expected {
        let stored =
            service.objects.put(&service.objects.vector(round, &expected.name()), vector).await;
        service.metrics.vector_stored(round, stored.is_ok());
        stored
            .inspect_err(|error| tracing::error!(round, user, %error, "cannot store a vector"))?;
        service.metrics.vector_bytes.inc_by(expected.bytes() as u64);
    }
    drop(_reserved);
    let verdict = service.append(round, &Entry::Event(event)).await?;
    if verdict.is_err() {
        service.sweep.notify_one();
    }
    verdict?;
    service.metrics.answers.inc();
    tracing::debug!(round, turn, user, "answer logged");
    Ok(Response::Accepted)
}

async fn read_vector(
    service: &Service,
    peer: &Peer,
    length: usize,
    receive: &mut RecvStream,
) -> Result<(Bytes, Option<OwnedSemaphorePermit>), Denial> {
    /// Shrinks the connection's window again, however the read ends.
    struct Widened<'a>(&'a Connection);

    impl Drop for Widened<'_> {
        fn drop(&mut self) {
            self.0.set_receive_window(SMALL_WINDOW.into());
        }
    }

    let reserved = match length {
        0 => None,
        _ => reserve(service, length as u64).await?,
    };
    let widened = Widened(&peer.connection);
    widened.0.set_receive_window(
        (length.clamp(SMALL_WINDOW as usize, LARGE_WINDOW as usize) as u32).into(),
    );
    Ok((frame::read(receive, length as u64, STALL).await?.into(), reserved))
}

async fn outcome(service: &Arc<Service>, round: u64) -> Result<(Response, Bytes), Denial> {
    /// A result that counts against the budget until QUIC has let go of it.
    struct Held {
        result: Bytes,
        _reserved: Option<OwnedSemaphorePermit>,
    }

    impl AsRef<[u8]> for Held {
        fn as_ref(&self) -> &[u8] {
            &self.result
        }
    }

    if round > service.view().round {
        service.catch_up().await?;
    }
    if timeout(LONG_POLL, service.left(round, None)).await.is_err() {
        return waited_in_vain(service);
    }
    match service.store.state(round).await? {
        None => {
            return Err(Denial::refused("unknown-round", format!("there was no round {round}")));
        }
        Some(RoundState::Open) => return Ok((Response::Pending, Bytes::new())),
        Some(RoundState::Failed(reason)) => return Ok((Response::Failed(reason), Bytes::new())),
        Some(RoundState::Published) => {}
    }
    let path = service.objects.receipt(round);
    let missing = || {
        Denial::refused(
            "result-missing",
            format!("the result of round {round} is not in the server's storage"),
        )
    };
    let limit = service.config.federation.max_result_bytes();
    // Every user asks for the newest result, so they share one copy.
    let mut newest = service.last_result.lock().await;
    if newest.as_ref().is_none_or(|(cached, _)| *cached < round) {
        *newest = Some((round, service.objects.get(&path, limit).await?.ok_or_else(missing)?));
    }
    if let Some((_, result)) = newest.as_ref().filter(|(cached, _)| *cached == round) {
        return Ok((Response::Published, result.clone()));
    }
    drop(newest);
    let _reserved =
        reserve(service, service.objects.size(&path).await?.ok_or_else(missing)?).await?;
    let result = service.objects.get(&path, limit).await?.ok_or_else(missing)?;
    Ok((Response::Published, Bytes::from_owner(Held { result, _reserved })))
}

async fn status(service: &Service) -> Status {
    let view = service.view();
    let progress = service.with_round(view.round, |round| Progress {
        step: round.coordinator.step().unwrap_or(Step::Publish),
        answered: (round.asked - round.coordinator.waiting().len()) as u32,
        asked: round.asked as u32,
    });
    Status {
        round: (view.round > 0).then_some(view.round),
        progress: progress.await.ok(),
        connections: service.metrics.connections.get() as u64,
        healthy: service.metrics.storage_works(view),
    }
}

async fn reserve(service: &Service, bytes: u64) -> Result<Option<OwnedSemaphorePermit>, Denial> {
    timeout(LONG_POLL, service.reserve(bytes)).await.map_err(|_| Denial::Queued)
}

/// A replica that is cut off from the database would keep its clients waiting for ever.
fn waited_in_vain(service: &Service) -> Result<(Response, Bytes), Denial> {
    match service.metrics.is_healthy() {
        true => Ok((Response::Pending, Bytes::new())),
        false => Err(Denial::Unavailable(NO_STORAGE.into())),
    }
}

/// All that a client learns: the cause may name the server's hosts and paths.
const NO_STORAGE: &str = "the server cannot use its storage, which may be full";

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        tracing::debug!(%error, "request not served");
        Self::Unavailable(NO_STORAGE.into())
    }
}

impl From<Violation> for Denial {
    fn from(violation: Violation) -> Self {
        Self::refused(violation.code(), violation)
    }
}

impl From<FrameError> for Denial {
    fn from(error: FrameError) -> Self {
        match error {
            FrameError::TooLong { .. } => Self::refused("too-long", error),
            FrameError::CutOff => Self::refused("cut-off", error),
            FrameError::Stalled | FrameError::Io(_) => Self::Unavailable(error.to_string()),
        }
    }
}

//! Reading one request, and passing it to what answers it.

mod asker;
mod delivery;
mod denial;
mod duty;
mod open;
mod outcome;
mod post;
mod upload;

use std::sync::Arc;

use lisa_net::endpoint::{GOODBYE, OVER_BUDGET, SMALL_WINDOW};
use lisa_net::frame::{self, Pace, STALL};
use lisa_net::message::{Head, LONG_POLL, Progress, Request, Response, Status};
use lisa_protocol::internal::decode;
use lisa_protocol::{Escaped, Violation};
use quinn::{RecvStream, SendStream};
use tokio::time::Instant;

use self::asker::Asker;
pub(crate) use self::asker::Peer;
use self::delivery::{Delivery, Unread};
use self::denial::{Denial, NO_STORAGE};
use crate::service::Service;
use crate::slots::Activity;

pub(crate) async fn serve(
    service: Arc<Service>,
    peer: Arc<Peer>,
    send: SendStream,
    receive: RecvStream,
) {
    let asker =
        Asker { service: &service, peer: &peer, send: &send, until: Instant::now() + LONG_POLL };
    // Boxed, so that a stream that waits holds little memory.
    let delivery = Box::pin(respond(asker, receive)).await;
    let delivery = delivery.unwrap_or_else(|denial| deny(asker, denial).into());
    if let Err(Unread(reason)) = Box::pin(delivery.send(&peer.connection, send)).await {
        service.metrics.refused("unread-response");
        peer.connection.close(OVER_BUDGET, reason.as_bytes());
    }
}

async fn respond(asker: Asker<'_>, mut receive: RecvStream) -> Result<Delivery, Denial> {
    let (service, config) = (asker.service, &asker.service.config);
    let limit = match asker.peer.user {
        Some(_) => config.federation.max_answer_bytes() + 64,
        None => config.federation.max_task_bytes(),
    };
    let length = frame::read_length(&mut receive, limit, STALL).await?;
    let _slot = match length > SMALL_WINDOW as usize {
        true => Some(asker.slot(Activity::LongHead).await?),
        false => None,
    };
    let Head { federation, request } =
        decode(&frame::read_exactly(&mut receive, length, &mut Pace::new(STALL)).await?)
            .map_err(Violation::from)?;
    if federation != config.federation.fingerprint() {
        let code = Violation::WrongFederation.code();
        return Err(Denial::refused(code, "it serves another federation"));
    }
    if !matches!(request, Request::Post(_)) {
        frame::read(&mut receive, 0, STALL).await?;
        // Or whatever follows would lie in memory while the request waits.
        let _ = receive.stop(GOODBYE);
    }
    Ok(match request {
        Request::Membership => {
            let key = config.registry.users()[asker.user()? as usize].signing_key;
            let membership = config.registry.membership(&key).ok_or(Violation::Registry)?;
            Response::Membership(membership).into()
        }
        Request::Duty(wanted) => duty::duty(asker, wanted).await?,
        Request::Post(answer) => Box::pin(post::post(asker, *answer, receive)).await?.into(),
        Request::Outcome { round } => outcome::outcome(asker, round).await?,
        Request::Status => Response::Status(status(service).await).into(),
        Request::Open { nonce, task, deadline_ms } => {
            asker.operator()?;
            tokio::select! {
                opened = Box::pin(open::open(service, nonce, task, deadline_ms)) => opened?.into(),
                _ = asker.send.stopped() => return Err(Denial::Pending),
            }
        }
        Request::Registry => {
            asker.operator()?;
            let (shared, _slot) = (service.clone(), asker.slot(Activity::Lookup).await?);
            let encoded = move || {
                let encode = || shared.config.registry.to_bytes().into();
                shared.registry_bytes.get_or_init(encode).clone()
            };
            Delivery::new(Response::Registry, service.compute.run(encoded).await)
        }
    })
}

fn deny(Asker { service, peer, .. }: Asker<'_>, denial: Denial) -> Response {
    let cause = match denial {
        Denial::Pending => return Response::Pending,
        Denial::Refused { code, message } => {
            service.metrics.refused(code);
            tracing::debug!(user = peer.user, code, reason = %Escaped(&message), "request refused");
            return Response::Refused { code: code.into(), message };
        }
        Denial::Unavailable(cause) => cause,
        Denial::Storage(error) => {
            tracing::debug!(%error, "request not served");
            service.health.report(&error);
            NO_STORAGE.into()
        }
    };
    service.metrics.refused("unavailable");
    Response::Unavailable(cause)
}

async fn status(service: &Service) -> Status {
    let view = service.view();
    let progress = service.with_round(view.round, |round| Progress {
        step: round.step(),
        answered: (round.asked - round.coordinator.waiting().len()) as u32,
        asked: round.asked as u32,
    });
    Status {
        round: (view.round > 0).then_some(view.round),
        progress: progress.await,
        connections: service.metrics.connections.get() as u64,
        healthy: service.health.storage_works(view),
    }
}

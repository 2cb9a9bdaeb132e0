//! Accepting connections and streams, within the budgets.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use lisa_net::endpoint::{self, HANDSHAKE_TIMEOUT, OVER_BUDGET};
use lisa_protocol::Fixed;
use quinn::{Connection, Endpoint, Incoming};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::requests::{self, Peer};
use crate::service::Service;

/// Handshakes in progress.
const MAX_HANDSHAKES: usize = 1024;
/// With more than this many, a client must first show that its address is its own.
const RETRY_ABOVE: usize = 64;
/// Connections for one user's key, and for the operator's. A further one closes the oldest.
const PER_USER: usize = 4;
const PER_OPERATOR: usize = 64;

#[derive(Default)]
struct Connections(Mutex<HashMap<Fixed<32>, Vec<Connection>>>);

pub(crate) async fn run(endpoint: Endpoint, service: Arc<Service>) {
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    let connections = Arc::new(Connections::default());
    let mut tasks = JoinSet::new();
    loop {
        let incoming = tokio::select! {
            incoming = endpoint.accept() => incoming,
            Some(_) = tasks.join_next() => continue,
        };
        let Some(incoming) = incoming else { return };
        if MAX_HANDSHAKES - handshakes.available_permits() > RETRY_ABOVE
            && !incoming.remote_address_validated()
        {
            let _ = incoming.retry();
            continue;
        }
        match handshakes.clone().try_acquire_owned() {
            Ok(turn) => {
                drop(tasks.spawn(serve(incoming, turn, service.clone(), connections.clone())))
            }
            Err(_) => {
                service.metrics.refused("too-many-handshakes");
                incoming.refuse();
            }
        }
    }
}

async fn serve(
    incoming: Incoming,
    turn: OwnedSemaphorePermit,
    service: Arc<Service>,
    connections: Arc<Connections>,
) {
    let address = incoming.remote_address();
    let connection = timeout(HANDSHAKE_TIMEOUT, incoming).await.ok().and_then(Result::ok);
    drop(turn);
    let Some((key, connection)) =
        connection.and_then(|connection| Some((endpoint::peer_key(&connection)?, connection)))
    else {
        tracing::debug!(%address, "handshake failed");
        return service.metrics.refused("handshake");
    };
    // The handshake lets in the registry's keys and the server's own.
    let user = service.config.registry.index_of(&key);
    // The operator gets in whatever the users do.
    let others = service.metrics.connections.inc() as usize;
    if user.is_some() && others >= service.config.max_connections {
        service.metrics.connections.dec();
        service.metrics.refused("too-many-connections");
        return connection.close(OVER_BUDGET, b"the server has too many connections");
    }
    connections.update(key, |open| {
        if open.len() == if user.is_some() { PER_USER } else { PER_OPERATOR } {
            open.remove(0).close(OVER_BUDGET, b"this key has too many connections");
        }
        open.push(connection.clone());
    });

    let peer = Arc::new(Peer::new(connection.clone(), user));
    let mut streams = JoinSet::new();
    loop {
        tokio::select! {
            // QUIC frees a stream that the peer resets, whether or not its task has ended.
            accepted = connection.accept_bi(), if streams.len() < endpoint::STREAMS.into() => match accepted {
                Ok((send, receive)) => drop(streams.spawn(requests::serve(service.clone(), peer.clone(), send, receive))),
                Err(_) => break,
            },
            Some(_) = streams.join_next() => {}
        }
    }
    // An upload that has arrived whole is still worth storing.
    streams.join_all().await;
    service.metrics.connections.dec();
    connections
        .update(key, |open| open.retain(|other| other.stable_id() != connection.stable_id()));
}

impl Connections {
    fn update(&self, key: Fixed<32>, change: impl FnOnce(&mut Vec<Connection>)) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut open = all.remove(&key).unwrap_or_default();
        change(&mut open);
        if !open.is_empty() {
            all.insert(key, open);
        }
    }
}

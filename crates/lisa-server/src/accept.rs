//! Accepting connections and their streams.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use lisa_net::endpoint::{self, HANDSHAKE_TIMEOUT, OVER_BUDGET};
use quinn::{Connection, Endpoint, Incoming};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use crate::connections::Connections;
use crate::handshakes::{Admission, Handshakes};
use crate::requests::{self, Peer};
use crate::service::Service;

pub(crate) async fn run(endpoint: Endpoint, service: Arc<Service>) {
    let mut door = Door {
        service,
        handshakes: Handshakes::new(),
        shaking: JoinSet::new(),
        connections: Connections::default(),
        serving: JoinSet::new(),
    };
    loop {
        tokio::select! {
            // What has ended must stop counting before anything new is judged.
            biased;
            Some(ended) = door.serving.join_next() => {
                if let Ok(peer) = ended {
                    door.connections.remove(peer.user, &peer.connection);
                }
            }
            Some(ended) = door.shaking.join_next_with_id() => {
                let id = ended.as_ref().map_or_else(|error| error.id(), |(id, _)| *id);
                door.handshakes.remove(|task| task.id() == id);
                if let Ok((_, (address, connection))) = ended {
                    door.let_in(address, connection);
                }
            }
            incoming = endpoint.accept() => match incoming {
                Some(incoming) => door.greet(incoming),
                None => return,
            },
        }
        door.service.metrics.handshakes.set(door.handshakes.len() as i64);
    }
}

struct Door {
    service: Arc<Service>,
    handshakes: Handshakes<AbortHandle>,
    shaking: JoinSet<(SocketAddr, Option<Connection>)>,
    connections: Connections,
    serving: JoinSet<Arc<Peer>>,
}

impl Door {
    fn greet(&mut self, incoming: Incoming) {
        let (address, now) = (incoming.remote_address(), Instant::now());
        let validated = incoming.remote_address_validated().then_some(address.ip());
        match self.handshakes.admit(validated, now) {
            Admission::Room => {}
            Admission::InPlaceOf(other) => {
                self.service.metrics.refused("too-many-handshakes");
                other.abort();
            }
            Admission::Retry => return drop(incoming.retry()),
            Admission::Refuse => {
                self.service.metrics.refused("too-many-handshakes");
                return incoming.refuse();
            }
        }
        let task = self.shaking.spawn(async move {
            (address, timeout(HANDSHAKE_TIMEOUT, incoming).await.ok().and_then(Result::ok))
        });
        self.handshakes.insert(task, validated, now);
    }

    fn let_in(&mut self, address: SocketAddr, connection: Option<Connection>) {
        let Service { config, metrics, .. } = &*self.service;
        let Some((key, connection)) =
            connection.and_then(|connection| Some((endpoint::peer_key(&connection)?, connection)))
        else {
            tracing::debug!(%address, "handshake failed");
            return metrics.refused("handshake");
        };
        // The handshake lets in the registry's keys and the server's own.
        let user = config.registry.index_of(&key);
        if !self.connections.admit(user, &connection, config.max_connections) {
            metrics.refused("too-many-connections");
            return connection.close(OVER_BUDGET, b"the server has too many connections");
        }
        self.serving.spawn(serve(self.service.clone(), Arc::new(Peer::new(connection, user))));
    }
}

async fn serve(service: Arc<Service>, peer: Arc<Peer>) -> Arc<Peer> {
    service.metrics.connections.inc();
    let mut streams = JoinSet::new();
    loop {
        tokio::select! {
            // QUIC frees a stream that the peer resets, whether or not its task has ended.
            accepted = peer.connection.accept_bi(), if streams.len() < endpoint::STREAMS.into() => match accepted {
                Ok((send, receive)) => drop(streams.spawn(requests::serve(service.clone(), peer.clone(), send, receive))),
                Err(_) => break,
            },
            Some(_) = streams.join_next() => {}
        }
    }
    // An upload that has arrived whole is still worth storing.
    streams.join_all().await;
    service.metrics.connections.dec();
    peer
}

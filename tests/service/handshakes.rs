//! Handshakes that never end.

#![cfg(target_os = "linux")]

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use lisa_net::endpoint::{self, IDLE_TIMEOUT};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::harness::{Site, Wire, runtime, wait_until};
use crate::support::connect;

/// Passes on all that one client sends, from an address of its own, and of the server's packets only Retry.
async fn deaf_relay(front: UdpSocket, server: SocketAddr, retries: Arc<AtomicUsize>) {
    let back = UdpSocket::bind("127.0.0.2:0").await.unwrap();
    let (mut up, mut down, mut client) = ([0; 2048], [0; 2048], server);
    loop {
        tokio::select! {
            Ok((length, from)) = front.recv_from(&mut up) => {
                client = from;
                let _ = back.send_to(&up[..length], server).await;
            }
            // A long header of type 3 (RFC 9000, section 17.2.5).
            Ok(length) = back.recv(&mut down) => if down[0] & 0xb0 == 0xb0 {
                retries.fetch_add(1, Ordering::Relaxed);
                let _ = front.send_to(&down[..length], client).await;
            }
        }
    }
}

#[test]
fn stalled_handshakes_from_one_address_get_a_retry_and_then_only_their_share() {
    let site = Site::new(5);
    let server = site.serve();
    let _context = runtime().enter();
    let front = runtime().block_on(UdpSocket::bind("127.0.0.1:0")).unwrap();
    let (relay, retries, mut tasks) = (front.local_addr().unwrap(), Arc::default(), JoinSet::new());
    tasks.spawn(deaf_relay(front, server.address.parse().unwrap(), Arc::clone(&retries)));

    let client = endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
    let config = Wire::config(&site.federation, &site.key("user-0"), IDLE_TIMEOUT);
    let mut stalled = Vec::new();
    wait_until("the cap", || {
        stalled.extend((0..8).map(|_| client.connect_with(config.clone(), relay, "lisa").unwrap()));
        server.metric(r#"lisa_refusals_total{code="too-many-handshakes"}"#) >= 16.0
    });
    assert!(retries.load(Ordering::Relaxed) >= 256);
    // The first 65 were let in before anyone had to show an address.
    assert!((1.0..=256.0 + 65.0).contains(&server.metric("lisa_handshakes")));
    connect(&site, "user-1", &server.address);
}

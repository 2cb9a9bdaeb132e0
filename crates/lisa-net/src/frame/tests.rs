#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

use std::net::SocketAddr;
use std::sync::Arc;

use lisa_protocol::{Chain, Federation, Registry, SecretKey};
use quinn::Connection;
use tokio::io::AsyncWriteExt;
use tokio::net::UdpSocket;

use super::*;
use crate::endpoint::{self, GOODBYE, IDLE_TIMEOUT};

fn framed(length: u64, bytes: &[u8]) -> Vec<u8> {
    [&length.to_le_bytes(), bytes].concat()
}

#[tokio::test]
async fn a_frame_is_read_whole_or_refused() {
    let read = async |bytes: Vec<u8>| read(&mut &bytes[..], 3, STALL).await;
    assert_eq!(read(framed(3, b"abcd")).await.unwrap(), b"abc");
    assert!(matches!(read(framed(3, b"ab")).await, Err(FrameError::CutOff)));
    assert!(matches!(read(vec![3]).await, Err(FrameError::CutOff)));
    assert!(matches!(
        read(framed(4, b"abcd")).await,
        Err(FrameError::TooLong { length: 4, limit: 3 })
    ));
}

#[tokio::test(start_paused = true)]
async fn a_trickle_is_cut_off_and_a_slow_link_is_not() {
    for (bytes_a_second, passes) in [(100, false), (MIN_RATE as usize, true)] {
        let (mut near, mut far) = tokio::io::duplex(1 << 20);
        let length = 60 * bytes_a_second;
        tokio::spawn(async move {
            for chunk in framed(length as u64, &vec![0; length]).chunks(bytes_a_second) {
                let _ = far.write_all(chunk).await;
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        });
        assert_eq!(read(&mut near, u64::MAX, STALL).await.is_ok(), passes);
    }
}

/// A server's and a client's connection, over a link that carries only `capacity` bytes to the client.
async fn link(mut capacity: usize) -> (Connection, Connection) {
    let (key, any) =
        (Arc::new(SecretKey::generate("both").unwrap()), SocketAddr::from(([127, 0, 0, 1], 0)));
    let server = endpoint::server(any, key.clone(), IDLE_TIMEOUT, |_| true).unwrap();
    let (client, relay) = (endpoint::client(any).unwrap(), UdpSocket::bind(any).await.unwrap());
    let [near, far, middle] =
        [server.local_addr(), client.local_addr(), relay.local_addr()].map(Result::unwrap);
    tokio::spawn(async move {
        let mut packet = vec![0; 1 << 16];
        while let Ok((length, from)) = relay.recv_from(&mut packet).await {
            if from == far {
                let _ = relay.send_to(&packet[..length], near).await;
            } else if let Some(left) = capacity.checked_sub(length) {
                capacity = left;
                let _ = relay.send_to(&packet[..length], far).await;
            }
        }
    });
    let users = ["a", "b", "c"].map(|name| SecretKey::generate(name).unwrap().user().clone());
    let (registry, chain) =
        (Registry::new(users.into()).unwrap(), Chain::held_by(&key.public(), 0));
    let federation =
        Federation::create(&registry.into(), &key.public(), chain, &Default::default());
    let config = endpoint::client_config(key, &federation.unwrap(), IDLE_TIMEOUT);
    let connecting = client.connect_with(config.unwrap(), middle, "lisa").unwrap();
    let (near, far) = tokio::join!(async { server.accept().await.unwrap().await }, connecting);
    (near.unwrap(), far.unwrap())
}

/// A stream towards the client, which reads all that comes.
async fn stream(server: &Connection, client: &Connection) -> SendStream {
    let (mut send, mut receive) = client.open_bi().await.unwrap();
    send.finish().unwrap();
    tokio::spawn(async move { tokio::io::copy(&mut receive, &mut tokio::io::sink()).await });
    server.accept_bi().await.unwrap().0
}

fn longer_than_the_window() -> Bytes {
    vec![0; LARGE_WINDOW as usize + PIECE].into()
}

#[tokio::test]
async fn a_writer_sees_progress_before_a_whole_window_has_got_across() {
    let (server, client) = link(LARGE_WINDOW as usize - PIECE).await;
    let mut stream = stream(&server, &client).await;
    write(&mut stream, Bytes::new(), longer_than_the_window(), STALL).await.unwrap();
}

#[tokio::test]
async fn a_long_message_leaves_room_for_a_short_one_and_ends_with_its_connection() {
    let (server, client) = link(PIECE / 2).await;
    let (mut first, mut second) = (stream(&server, &client).await, stream(&server, &client).await);
    let long = write(&mut first, Bytes::new(), longer_than_the_window(), STALL);
    let short = async {
        let written = write(&mut second, "head".into(), Bytes::new(), STALL).await;
        server.close(GOODBYE, b"");
        written
    };
    let (long, short) = tokio::join!(biased; long, short);
    short.unwrap();
    assert!(matches!(long, Err(FrameError::Io(_))));
}

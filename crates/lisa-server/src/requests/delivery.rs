//! Sending a response, and finding out whether it is being read.

use bytes::Bytes;
use futures_util::future::{self, BoxFuture};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use lisa_net::frame::{self, AHEAD, FrameError, STALL, Writer};
use lisa_net::message::Response;
use lisa_protocol::internal::encode;
use quinn::{Connection, SendStream};
use tokio::time::Instant;

/// The largest window of one body: a client may be reading a duty and a result at once.
pub(super) const WINDOW: usize = AHEAD / 2;

/// A response, with a body that need not be in memory all at once.
pub(super) struct Delivery {
    pub head: Response,
    pub length: usize,
    /// If they end early, the client sees a frame that was cut off, and asks again.
    pub pieces: BoxStream<'static, Bytes>,
    /// No further piece is taken while QUIC holds this many bytes.
    pub window: usize,
    /// Ends when the body is no longer worth its memory.
    pub expiry: BoxFuture<'static, ()>,
}

impl Delivery {
    pub fn new(head: Response, body: Bytes) -> Self {
        let (length, pieces) = (body.len(), stream::iter(frame::pieces(body)).boxed());
        Self { head, length, pieces, window: WINDOW, expiry: future::pending().boxed() }
    }

    /// Returns when QUIC holds none of the body, or with an error if only closing the connection will free it.
    pub async fn send(self, connection: &Connection, mut stream: SendStream) -> Result<(), Unread> {
        let Self { head, length, mut pieces, window, expiry } = self;
        let send = async {
            let mut writer = Writer::new(STALL, window);
            let heading = frame::heading(&encode(&head), length);
            let written = write_all(&mut writer, &mut stream, heading, &mut pieces).await;
            drop((stream, pieces));
            // After any other error, the client asks again if it wants to.
            if let Err(FrameError::Stalled) = written {
                return Err(TOO_SLOW);
            }
            writer.drain().await.map_err(|_| TOO_SLOW)
        };
        tokio::select! {
            biased;
            sent = send => sent,
            _ = connection.closed() => Ok(()),
            () = expiry => Err(Unread("a response was not read while it was of use")),
        }
    }
}

impl From<Response> for Delivery {
    fn from(head: Response) -> Self {
        Self::new(head, Bytes::new())
    }
}

/// The client did not take a response in time, and is told so in these words.
pub(super) struct Unread(pub &'static str);

const TOO_SLOW: Unread = Unread("a response was not read");

async fn write_all(
    writer: &mut Writer,
    stream: &mut SendStream,
    heading: Bytes,
    pieces: &mut BoxStream<'static, Bytes>,
) -> Result<(), FrameError> {
    writer.write(stream, heading).await?;
    loop {
        writer.room(stream).await?;
        let asked = Instant::now();
        let Some(piece) = pieces.next().await else { return Ok(()) };
        writer.excuse(asked.elapsed());
        writer.lend(stream, piece).await?;
    }
}

#[allow(clippy::unwrap_used, reason = "a panic fails the test")]
#[cfg(test)]
mod tests {
    use std::net::SocketAddr;
    use std::sync::Arc;

    use lisa_net::endpoint::{self, IDLE_TIMEOUT, LARGE_WINDOW};
    use lisa_protocol::{Chain, Federation, Registry, SecretKey};

    use super::*;

    #[tokio::test]
    async fn two_long_bodies_leave_room_for_a_short_response() {
        let key = Arc::new(SecretKey::generate("both").unwrap());
        let any = SocketAddr::from(([127, 0, 0, 1], 0));
        let server = endpoint::server(any, key.clone(), IDLE_TIMEOUT, |_| true).unwrap();
        let users = ["a", "b", "c"].map(|name| SecretKey::generate(name).unwrap().user().clone());
        let (registry, chain) =
            (Registry::new(users.into()).unwrap(), Chain::held_by(&key.public(), 0));
        let federation =
            Federation::create(&registry.into(), &key.public(), chain, &Default::default());
        let config = endpoint::client_config(key, &federation.unwrap(), IDLE_TIMEOUT);
        let (client, address) = (endpoint::client(any).unwrap(), server.local_addr().unwrap());
        let connecting = client.connect_with(config.unwrap(), address, "lisa").unwrap();
        let (near, far) = tokio::join!(async { server.accept().await.unwrap().await }, connecting);
        let (near, far) = (near.unwrap(), far.unwrap());

        let (mut deliveries, mut unread) = (Vec::new(), Vec::new());
        for length in [LARGE_WINDOW as usize, LARGE_WINDOW as usize, 0] {
            let (mut send, receive) = far.open_bi().await.unwrap();
            send.finish().unwrap();
            unread.push(receive);
            let delivery = Delivery::new(Response::Duty, vec![0; length].into());
            deliveries.push(Box::pin(delivery.send(&near, near.accept_bi().await.unwrap().0)));
        }
        // QUIC runs on this thread too, so nothing is acknowledged meanwhile.
        let sent: Vec<_> = deliveries.iter_mut().map(|each| each.as_mut().now_or_never()).collect();
        assert!(matches!(sent[..], [None, None, Some(Ok(()))]));
    }
}

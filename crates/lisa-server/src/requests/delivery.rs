//! Sending a response. QUIC keeps bytes until they are acknowledged or the connection
//! ends, so only its letting go of them shows that memory is free, or a reader alive.

use std::collections::VecDeque;

use bytes::Bytes;
use futures_util::future::{self, BoxFuture};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt};
use lisa_net::endpoint::LARGE_WINDOW;
use lisa_net::frame::{self, FrameError, PIECE, Pace, STALL};
use lisa_net::message::Response;
use lisa_protocol::internal::encode;
use quinn::{Connection, SendStream};
use tokio::sync::oneshot;
use tokio::time::Instant;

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
    pub fn new(head: Response, mut body: Bytes) -> Self {
        let length = body.len();
        let next = move || (!body.is_empty()).then(|| body.split_to(body.len().min(PIECE)));
        let pieces = stream::iter(std::iter::from_fn(next)).boxed();
        Self {
            head,
            length,
            pieces,
            window: LARGE_WINDOW as usize,
            expiry: future::pending().boxed(),
        }
    }

    /// Returns when QUIC holds none of the body, or with an error if only closing the connection will free it.
    pub async fn send(self, connection: &Connection, mut stream: SendStream) -> Result<(), Unread> {
        let Self { head, length, mut pieces, window, expiry } = self;
        let mut sender = Sender { pace: Pace::writing(STALL), lent: VecDeque::new() };
        let send = async {
            let head = Bytes::from(encode(&head));
            let head = [frame::prefix(head.len()), head, frame::prefix(length)].concat();
            let written = sender.write_all(&mut stream, head.into(), &mut pieces, window).await;
            drop((stream, pieces));
            // After any other error, the client asks again if it wants to.
            if let Err(FrameError::Stalled) = written {
                return Err(TOO_SLOW);
            }
            while !sender.lent.is_empty() {
                let bytes = sender.take_back().await.map_err(|_| TOO_SLOW)?;
                sender.pace.advance(bytes);
            }
            Ok(())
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

/// The same bytes, which keep `guard` alive for as long as any of them is.
pub(super) fn guarded(bytes: Bytes, guard: impl Send + 'static) -> Bytes {
    struct Owner<G> {
        bytes: Bytes,
        _guard: G,
    }

    impl<G> AsRef<[u8]> for Owner<G> {
        fn as_ref(&self) -> &[u8] {
            &self.bytes
        }
    }

    Bytes::from_owner(Owner { bytes, _guard: guard })
}

struct Sender {
    pace: Pace,
    /// The length of each piece that QUIC holds, and a channel that closes when it lets go.
    lent: VecDeque<(usize, oneshot::Receiver<()>)>,
}

impl Sender {
    async fn write_all(
        &mut self,
        stream: &mut SendStream,
        head: Bytes,
        pieces: &mut BoxStream<'static, Bytes>,
        window: usize,
    ) -> Result<(), FrameError> {
        frame::write_chunks(stream, &mut [head], &mut self.pace).await?;
        loop {
            while self.lent.iter().map(|(length, _)| length).sum::<usize>() >= window {
                self.take_back().await?;
            }
            let asked = Instant::now();
            let Some(piece) = pieces.next().await else { return Ok(()) };
            self.pace.excuse(asked.elapsed());
            let (guard, released) = oneshot::channel();
            self.lent.push_back((piece.len(), released));
            frame::write_chunks(stream, &mut [guarded(piece, guard)], &mut self.pace).await?;
        }
    }

    /// Waits for QUIC to let go of the oldest piece, and returns its length.
    async fn take_back(&mut self) -> Result<usize, FrameError> {
        let Some((length, released)) = self.lent.pop_front() else { return Ok(0) };
        self.pace.limit(released).await.map(|_| length)
    }
}

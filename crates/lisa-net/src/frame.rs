//! Length-prefixed frames, bounded in size and in time.
//!
//! A dropped QUIC stream looks finished, so only the length tells a whole frame from a cut one.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use quinn::SendStream;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use crate::endpoint::LARGE_WINDOW;

/// The longest pause within a frame.
pub const STALL: Duration = Duration::from_secs(10);
/// Bytes a second that a frame must keep up. A byte now and then holds nothing open.
pub const MIN_RATE: u32 = 8 << 10;

/// The most that is read, written or kept in one piece of a frame that is streamed.
/// It takes less time at the lowest rate than a writer's slack.
pub const PIECE: usize = WINDOW_STEP / 2;

/// The most that is reserved on a peer's word alone.
const FIRST_RESERVE: usize = 1 << 20;
/// A reader renews its window in steps of this size, so its writer sees no progress between them.
const WINDOW_STEP: usize = LARGE_WINDOW as usize / 8;
/// The most that a connection's long messages leave with QUIC. Were they to fill its
/// window, a short message beside them would wait for minutes on a slow link, and count as stalled.
pub const AHEAD: usize = LARGE_WINDOW as usize - 2 * WINDOW_STEP;

/// Why a frame did not get across.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum FrameError {
    #[error("a frame of {length} bytes is longer than the {limit} allowed here")]
    TooLong { length: u64, limit: u64 },
    #[error("a frame was cut off")]
    CutOff,
    #[error("the peer stalled")]
    Stalled,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Reads a frame of at most `limit` bytes, whose first byte may take `wait` to come.
pub async fn read(
    stream: &mut (impl AsyncRead + Unpin),
    limit: u64,
    wait: Duration,
) -> Result<Vec<u8>, FrameError> {
    let length = read_length(stream, limit, wait).await?;
    read_exactly(stream, length, &mut Pace::new(STALL)).await
}

/// Reads only the length of such a frame.
pub async fn read_length(
    stream: &mut (impl AsyncRead + Unpin),
    limit: u64,
    wait: Duration,
) -> Result<usize, FrameError> {
    let prefix = read_exactly(stream, 8, &mut Pace::new(wait)).await?;
    let length = u64::from_le_bytes(prefix.as_chunks().0[0]);
    let allowed = usize::try_from(length).ok().filter(|_| length <= limit);
    allowed.ok_or(FrameError::TooLong { length, limit })
}

/// Reads the next `length` bytes of a frame.
pub async fn read_exactly(
    stream: &mut (impl AsyncRead + Unpin),
    length: usize,
    pace: &mut Pace,
) -> Result<Vec<u8>, FrameError> {
    let mut bytes = Vec::new();
    read_onto(stream, &mut bytes, length, pace).await?;
    Ok(bytes)
}

/// Appends the next `count` bytes of a frame to `bytes`.
pub async fn read_onto(
    stream: &mut (impl AsyncRead + Unpin),
    bytes: &mut Vec<u8>,
    count: usize,
    pace: &mut Pace,
) -> Result<(), FrameError> {
    let mut missing = count;
    while missing > 0 {
        if bytes.len() == bytes.capacity() {
            let more = missing.min(FIRST_RESERVE.max(bytes.len().saturating_mul(3)));
            bytes.try_reserve_exact(more).map_err(io::Error::from)?;
        }
        let read = pace.limit(stream.take(missing as u64).read_buf(&mut *bytes)).await??;
        if read == 0 {
            return Err(FrameError::CutOff);
        }
        missing -= read;
        pace.advance(read);
    }
    Ok(())
}

/// Writes a message, which is a head frame and a body frame, and ends the stream.
/// The peer may take `wait` to start reading.
pub async fn write(
    stream: &mut SendStream,
    head: Bytes,
    body: Bytes,
    wait: Duration,
) -> Result<(), FrameError> {
    let mut writer = Writer::new(wait, AHEAD);
    for piece in pieces(heading(&head, body.len())).chain(pieces(body)) {
        writer.room(stream).await?;
        writer.lend(stream, piece).await?;
    }
    Ok(stream.finish().map_err(io::Error::from)?)
}

/// All of a message that precedes the bytes of its body.
pub fn heading(head: &[u8], body_length: usize) -> Bytes {
    let prefix = |length: usize| (length as u64).to_le_bytes();
    [&prefix(head.len())[..], head, &prefix(body_length)[..]].concat().into()
}

/// Cuts bytes up without a copy. QUIC lets go of a piece only once all of it is
/// acknowledged, so a longer one would hide a slow link's progress.
pub fn pieces(mut bytes: Bytes) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || {
        let length = bytes.len().min(PIECE);
        (length > 0).then(|| bytes.split_to(length))
    })
}

/// The same bytes, which keep `guard` alive for as long as any of them is.
pub fn guarded(bytes: Bytes, guard: impl Send + 'static) -> Bytes {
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

/// Writes one message in pieces. QUIC keeps bytes until they are acknowledged or the
/// connection is gone, so only its letting go of them shows that memory is free, or a reader alive.
pub struct Writer {
    pace: Pace,
    window: usize,
    /// The length of each piece that QUIC holds, and a channel that closes when it lets go.
    lent: VecDeque<(usize, oneshot::Receiver<()>)>,
}

impl Writer {
    /// For a peer that may take `wait` to start reading. There is room while QUIC holds less than `window`.
    pub fn new(wait: Duration, window: usize) -> Self {
        let pace = Pace { slack: wait + time_for(WINDOW_STEP), ..Pace::new(wait) };
        Self { pace, window, lent: VecDeque::new() }
    }

    /// Waits until another piece may be lent.
    pub async fn room(&mut self, stream: &SendStream) -> Result<(), FrameError> {
        while self.lent.iter().map(|(length, _)| length).sum::<usize>() >= self.window {
            tokio::select! {
                biased;
                taken = self.take_back() => { taken?; }
                _ = stream.stopped() => return Err(io::Error::from(io::ErrorKind::BrokenPipe).into()),
            }
        }
        Ok(())
    }

    /// Writes a piece, and counts it until QUIC lets go.
    pub async fn lend(&mut self, stream: &mut SendStream, piece: Bytes) -> Result<(), FrameError> {
        let (guard, released) = oneshot::channel();
        self.lent.push_back((piece.len(), released));
        self.write(stream, guarded(piece, guard)).await
    }

    /// Writes bytes that are too few to be worth counting.
    pub async fn write(&mut self, stream: &mut SendStream, bytes: Bytes) -> Result<(), FrameError> {
        let mut rest = [bytes];
        while !rest[0].is_empty() {
            let written = self.pace.limit(stream.write_chunks(&mut rest)).await?;
            self.pace.advance(written.map_err(io::Error::from)?.bytes);
        }
        Ok(())
    }

    /// Gives back time for which the peer is not to blame.
    pub fn excuse(&mut self, time: Duration) {
        self.pace.excuse(time);
    }

    /// Waits until QUIC holds no piece.
    pub async fn drain(mut self) -> Result<(), FrameError> {
        while !self.lent.is_empty() {
            let bytes = self.take_back().await?;
            self.pace.advance(bytes);
        }
        Ok(())
    }

    /// Waits for QUIC to let go of the oldest piece, and returns its length.
    async fn take_back(&mut self) -> Result<usize, FrameError> {
        if let Some((_, released)) = self.lent.front_mut() {
            let _closed = self.pace.limit(released).await?;
        }
        Ok(self.lent.pop_front().map_or(0, |(length, _)| length))
    }
}

/// How long QUIC may still be sending a message of this size after [`write()`] has returned.
pub fn time_to_drain(bytes: usize) -> Duration {
    time_for(bytes.min(LARGE_WINDOW as usize))
}

fn time_for(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / f64::from(MIN_RATE))
}

/// A deadline that bytes push back, to at most `slack` from now.
pub struct Pace {
    deadline: Instant,
    slack: Duration,
}

impl Pace {
    /// For a reader.
    pub fn new(slack: Duration) -> Self {
        Self { deadline: Instant::now() + slack, slack }
    }

    /// Gives back time for which the peer is not to blame.
    pub fn excuse(&mut self, time: Duration) {
        self.deadline = (self.deadline + time).min(Instant::now() + self.slack);
    }

    /// Waits for the peer, until the deadline.
    async fn limit<T>(&self, progress: impl Future<Output = T>) -> Result<T, FrameError> {
        timeout_at(self.deadline, progress).await.map_err(|_| FrameError::Stalled)
    }

    /// Counts bytes that got across.
    fn advance(&mut self, bytes: usize) {
        self.excuse(time_for(bytes));
    }
}

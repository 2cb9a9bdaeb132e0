//! Length-prefixed frames, bounded in size and in time.
//!
//! A dropped QUIC stream looks finished, so only the length tells a whole frame from a cut one.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt};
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
    while bytes.len() < length {
        let missing = length - bytes.len();
        if bytes.len() == bytes.capacity() {
            let more = missing.min(FIRST_RESERVE.max(bytes.len().saturating_mul(3)));
            bytes.try_reserve_exact(more).map_err(io::Error::from)?;
        }
        match pace.limit(stream.take(missing as u64).read_buf(&mut bytes)).await?? {
            0 => return Err(FrameError::CutOff),
            count => pace.advance(count),
        }
    }
    Ok(bytes)
}

/// Writes a message, which is a head frame and a body frame, and ends the stream.
/// The peer may take `wait` to start reading.
pub async fn write(
    stream: &mut quinn::SendStream,
    head: Bytes,
    body: Bytes,
    wait: Duration,
) -> Result<(), FrameError> {
    let mut chunks = [prefix(head.len()), head, prefix(body.len()), body];
    write_chunks(stream, &mut chunks, &mut Pace::writing(wait)).await?;
    Ok(stream.finish().map_err(io::Error::from)?)
}

/// What precedes a frame of this length.
pub fn prefix(length: usize) -> Bytes {
    Bytes::copy_from_slice(&(length as u64).to_le_bytes())
}

/// Writes the next bytes of a message.
pub async fn write_chunks(
    stream: &mut quinn::SendStream,
    chunks: &mut [Bytes],
    pace: &mut Pace,
) -> Result<(), FrameError> {
    while chunks.iter().any(|chunk| !chunk.is_empty()) {
        let written = pace.limit(stream.write_chunks(chunks)).await?;
        pace.advance(written.map_err(io::Error::from)?.bytes);
    }
    Ok(())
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

    /// For a writer whose peer may take `wait` to start reading.
    pub fn writing(wait: Duration) -> Self {
        Self { slack: wait + time_for(WINDOW_STEP), ..Self::new(wait) }
    }

    /// Waits for the peer, until the deadline.
    pub async fn limit<T>(&self, progress: impl Future<Output = T>) -> Result<T, FrameError> {
        timeout_at(self.deadline, progress).await.map_err(|_| FrameError::Stalled)
    }

    /// Counts bytes that got across.
    pub fn advance(&mut self, bytes: usize) {
        self.excuse(time_for(bytes));
    }

    /// Gives back time for which the peer is not to blame.
    pub fn excuse(&mut self, time: Duration) {
        self.deadline = (self.deadline + time).min(Instant::now() + self.slack);
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncWriteExt;

    use super::*;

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
}

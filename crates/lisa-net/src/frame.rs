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
    let prefix = read_exactly(stream, 8, Pace::new(wait)).await?;
    let length = u64::from_le_bytes(prefix.as_chunks().0[0]);
    let allowed = usize::try_from(length).ok().filter(|_| length <= limit);
    read_exactly(stream, allowed.ok_or(FrameError::TooLong { length, limit })?, Pace::new(STALL))
        .await
}

/// Writes a message, which is a head frame and a body frame, and ends the stream.
/// The peer may take `wait` to start reading.
pub async fn write(
    stream: &mut quinn::SendStream,
    head: Bytes,
    body: Bytes,
    wait: Duration,
) -> Result<(), FrameError> {
    let prefix = |frame: &Bytes| Bytes::copy_from_slice(&(frame.len() as u64).to_le_bytes());
    let mut chunks = [prefix(&head), head, prefix(&body), body];
    let mut pace = Pace { slack: wait + time_for(WINDOW_STEP), ..Pace::new(wait) };
    while chunks.iter().any(|chunk| !chunk.is_empty()) {
        let written = timeout_at(pace.deadline, stream.write_chunks(&mut chunks)).await;
        pace.advance(written.map_err(|_| FrameError::Stalled)?.map_err(io::Error::from)?.bytes);
    }
    Ok(stream.finish().map_err(io::Error::from)?)
}

/// How long QUIC may still be sending a message of this size after [`write()`] has returned.
pub fn time_to_drain(bytes: usize) -> Duration {
    time_for(bytes.min(LARGE_WINDOW as usize))
}

fn time_for(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / f64::from(MIN_RATE))
}

async fn read_exactly(
    stream: &mut (impl AsyncRead + Unpin),
    length: usize,
    mut pace: Pace,
) -> Result<Vec<u8>, FrameError> {
    let mut bytes = Vec::new();
    while bytes.len() < length {
        let missing = length - bytes.len();
        if bytes.len() == bytes.capacity() {
            let more = missing.min(FIRST_RESERVE.max(bytes.len().saturating_mul(3)));
            bytes.try_reserve_exact(more).map_err(io::Error::from)?;
        }
        let read =
            timeout_at(pace.deadline, stream.take(missing as u64).read_buf(&mut bytes)).await;
        match read.map_err(|_| FrameError::Stalled)?? {
            0 => return Err(FrameError::CutOff),
            count => pace.advance(count),
        }
    }
    Ok(bytes)
}

/// A deadline that bytes push back, to at most `slack` from now.
struct Pace {
    deadline: Instant,
    slack: Duration,
}

impl Pace {
    fn new(slack: Duration) -> Self {
        Self { deadline: Instant::now() + slack, slack }
    }

    fn advance(&mut self, bytes: usize) {
        self.deadline = (self.deadline + time_for(bytes)).min(Instant::now() + self.slack);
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

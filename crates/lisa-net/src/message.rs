//! The heads of requests and responses. Variants are numbered in order, so new ones go last.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lisa_protocol::{Answer, Digest, Fixed, Membership, Step, Task};
use serde::{Deserialize, Serialize};

/// How long the server holds a request that waits for something.
pub const LONG_POLL: Duration = Duration::from_secs(20);
/// The longest head of a response.
pub const MAX_RESPONSE_HEAD: u64 = 16 << 10;
/// The longest deadline of a step: thirty days.
pub const MAX_DEADLINE: Duration = Duration::from_secs(30 * 86_400);

/// A request's head.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Head {
    /// The fingerprint of the federation that the client has pinned.
    pub federation: Digest,
    /// What it wants.
    pub request: Request,
}

/// What a client can ask. Each is safe to repeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// A user's index and its proof.
    Membership,
    /// Waits for a user's next duty.
    Duty(Wanted),
    /// A user's answer. The body is its vector.
    Post(Box<Answer>),
    /// Waits for a round to end.
    Outcome {
        /// The round's number.
        round: u64,
    },
    /// What the server is doing.
    Status,
    /// The operator opens a round.
    Open {
        /// Random, so that a repeated request opens nothing new.
        nonce: Fixed<16>,
        /// What to sum.
        task: Arc<Task>,
        /// How long each step may wait.
        deadline_ms: u64,
    },
    /// The operator fetches the registry.
    Registry,
}

/// Which duties a user is ready for.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Wanted {
    /// Whether it has an input to submit.
    pub submit: bool,
    /// The round and turn that it last answered. A replica that lags would ask again.
    pub after: Option<(u64, u32)>,
    /// The last round that it will stay for.
    pub until: Option<u64>,
}

/// A response's head.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    /// The request is wrong, and would be wrong again.
    Refused {
        /// A stable name for the reason.
        code: String,
        /// The reason, for people.
        message: String,
    },
    /// The server cannot serve the request now. Ask again later, or elsewhere.
    Unavailable(String),
    /// What was waited for has not happened yet. Ask again.
    Pending,
    /// Answers [`Request::Membership`].
    Membership(Membership),
    /// The body is a duty.
    Duty,
    /// The answer is in the log.
    Accepted,
    /// The body is the round's result.
    Published,
    /// The round ended without a result, for this reason.
    Failed(String),
    /// Answers [`Request::Status`].
    Status(Status),
    /// The round with this number is open, or has been.
    Opened(u64),
    /// The body is the registry.
    Registry,
}

/// What a server says of itself. Nothing proves it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The latest round that was opened.
    pub round: Option<u64>,
    /// Where that round is, unless it has ended.
    pub progress: Option<Progress>,
    /// The connections that this replica holds.
    pub connections: u64,
    /// Whether it can reach its storage.
    pub healthy: bool,
}

/// How far a running round has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// The current step.
    pub step: Step,
    /// The users that have answered in it.
    pub answered: u32,
    /// The users that have a part in it.
    pub asked: u32,
}

/// Lends shared bytes to QUIC without a copy.
pub fn shared(bytes: Arc<Vec<u8>>) -> Bytes {
    struct Owner(Arc<Vec<u8>>);

    impl AsRef<[u8]> for Owner {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }

    Bytes::from_owner(Owner(bytes))
}

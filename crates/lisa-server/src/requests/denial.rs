//! Why a request is not served.

use lisa_net::frame::FrameError;
use lisa_protocol::Violation;

use crate::error::Error;
use crate::log::LogError;

/// All that a client learns of a failure of the storage: the cause may name the server's hosts and paths.
pub(super) const NO_STORAGE: &str = "the server cannot use its storage, which may be full";

pub(super) enum Denial {
    Refused {
        code: &'static str,
        message: String,
    },
    Unavailable(String),
    Storage(LogError),
    /// What it waits for has not come. That is no outage, and costs a client no patience.
    Pending,
}

impl Denial {
    pub fn refused(code: &'static str, message: impl ToString) -> Self {
        Self::Refused { code, message: message.to_string() }
    }
}

impl From<Error> for Denial {
    fn from(error: Error) -> Self {
        Self::Storage(error.into())
    }
}

impl From<LogError> for Denial {
    fn from(error: LogError) -> Self {
        Self::Storage(error)
    }
}

impl From<Violation> for Denial {
    fn from(violation: Violation) -> Self {
        Self::refused(violation.code(), violation)
    }
}

impl From<FrameError> for Denial {
    fn from(error: FrameError) -> Self {
        match error {
            FrameError::TooLong { .. } => Self::refused("too-long", error),
            FrameError::CutOff => Self::refused("cut-off", error),
            FrameError::Stalled | FrameError::Io(_) => Self::Unavailable(error.to_string()),
        }
    }
}

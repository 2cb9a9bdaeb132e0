//! The versions of the protocol.

use std::fmt;
use std::str::FromStr;

/// A version of the protocol. A federation's file fixes it for all of its rounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// The only one that clients of the first release speak.
    V1 = 1,
    /// Commits in blocks, so that receipts verify far faster.
    V2 = 2,
}

/// Text that is not the number of a [`Protocol`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the protocol must be 1 or 2")]
#[non_exhaustive]
pub struct ProtocolError;

impl Protocol {
    /// Oldest first.
    #[doc(hidden)]
    pub const ALL: [Self; 2] = [Self::V1, Self::V2];

    /// The number by which files and commands name it.
    pub fn number(self) -> u8 {
        self as u8
    }

    pub(crate) fn numbered(number: u64) -> Option<Self> {
        Self::ALL.into_iter().find(|protocol| u64::from(protocol.number()) == number)
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

impl FromStr for Protocol {
    type Err = ProtocolError;

    fn from_str(text: &str) -> Result<Self, ProtocolError> {
        text.parse().ok().and_then(Self::numbered).ok_or(ProtocolError)
    }
}

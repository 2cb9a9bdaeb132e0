//! The rule against rollback: which models a node may still be shown, and train on.
//!
//! A model is dated by the round that made it, and the first one by zero. A node
//! that has trained in a round next trains only on a model of that round or a later
//! one. The rule compares dates, not values: a server that steers a later round's
//! mean back to an earlier model has that model trained on again.

use lisa_protocol::Malformed;
use lisa_protocol::internal::Stored;
use sha2::{Digest as _, Sha256};

use crate::error::Refusal;

const FORMAT: Stored = Stored { name: "training history", magic: b"LiSAhist", version: 1 };

/// What a node has done in one line of training.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// The date of the newest model that was accepted.
    pub newest: u64,
    /// The last round that the node trained in.
    pub trained_in: u64,
    /// Times in a row that it has trained on a model older than that.
    pub retries: u64,
}

impl History {
    /// Reads a stored history.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Malformed> {
        let (fields, sum): (_, [u8; 32]) = FORMAT.decode(bytes)?;
        if sum != checksum(fields) {
            return Err(Malformed::Checksum);
        }
        let [newest, trained_in, retries] = fields;
        Ok(Self { newest, trained_in, retries })
    }

    /// The bytes to store.
    pub fn to_bytes(self) -> Vec<u8> {
        let fields = [self.newest, self.trained_in, self.retries];
        FORMAT.encode(&(fields, checksum(fields)))
    }

    /// Accepts the model of round `made_in`, unless a newer one has been accepted.
    pub(crate) fn see(self, made_in: u64) -> Result<Self, Refusal> {
        if made_in < self.newest {
            return Err(Refusal::OlderThanSeen { made_in, seen: self.newest });
        }
        Ok(Self { newest: made_in, ..self })
    }

    /// Trains on the newest model in `round`. An attempt that sends nothing
    /// counts too, or the server could learn from which attempts fail.
    pub(crate) fn train(self, round: u64, allowed_retries: u64) -> Result<Self, Refusal> {
        let Self { newest, trained_in, retries } = self;
        let last = trained_in.max(newest);
        if round <= last {
            return Err(Refusal::NotLater { round, last });
        }
        let retries = if newest < trained_in { retries.checked_add(1) } else { Some(0) };
        let retries = (retries.filter(|&retries| retries <= allowed_retries))
            .ok_or(Refusal::OlderThanTraining { made_in: newest, trained_in })?;
        Ok(Self { newest, trained_in: round, retries })
    }
}

/// A flipped bit could turn a round number back, and decode all the same.
fn checksum(fields: [u64; 3]) -> [u8; 32] {
    Sha256::digest(fields.map(u64::to_le_bytes).as_flattened()).into()
}

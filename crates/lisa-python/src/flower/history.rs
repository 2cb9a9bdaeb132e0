//! Which models a node may still be shown, and train on.
//!
//! A model is dated by the round that made it, and the first one by zero. A node
//! that has trained in a round next trains only on a model of that round or a later
//! one. Any two receipts share an honest user, so they form a single line: the
//! server gets no two sums for one model, whose difference would reveal an update.

use std::io::ErrorKind;
use std::path::PathBuf;

use lisa_protocol::internal::Stored;
use pyo3::PyResult;
use sha2::{Digest as _, Sha256};

use super::refused_model;
use crate::errors;
use crate::federation::at;

const FORMAT: Stored = Stored { name: "training history", magic: b"LiSAhist", version: 1 };
const MAX_BYTES: u64 = 256;

/// One line of training, in a folder that the caller has locked.
pub struct History {
    path: PathBuf,
    /// The date of the newest model that was accepted.
    newest: u64,
    /// The last round that the node trained in.
    trained_in: u64,
    /// Times in a row that it has trained on a model older than that.
    retries: u64,
}

impl History {
    pub fn open(path: PathBuf) -> PyResult<Self> {
        let fields = match lisa_tensor::read_bounded(&path, MAX_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => [0; 3],
            bytes => {
                let (fields, sum): (_, [u8; 32]) =
                    FORMAT.decode(&bytes.map_err(at(&path))?).map_err(at(&path))?;
                (sum == checksum(fields))
                    .then_some(fields)
                    .ok_or("it is damaged")
                    .map_err(at(&path))?
            }
        };
        let [newest, trained_in, retries] = fields;
        Ok(Self { path, newest, trained_in, retries })
    }

    /// Accepts the model of round `made_in`, unless a newer one has been accepted.
    pub fn see(&mut self, made_in: u64) -> PyResult<()> {
        if made_in < self.newest {
            return Err(refused_model(format_args!(
                "it is {}, and this node has seen that of round {}",
                model(made_in),
                self.newest
            )));
        }
        if made_in > self.newest {
            self.newest = made_in;
            self.store()?;
        }
        Ok(())
    }

    /// Records training on the newest model in `round`. An attempt that sends
    /// nothing counts too, or the server could learn from which attempts fail.
    pub fn train(&mut self, round: u64, allowed_retries: u64) -> PyResult<()> {
        let last = self.trained_in.max(self.newest);
        if round <= last {
            return Err(errors::refused(format_args!(
                "round {round} does not follow round {last}"
            )));
        }
        let retries = if self.newest < self.trained_in { self.retries + 1 } else { 0 };
        if retries > allowed_retries {
            return Err(refused_model(format_args!(
                "it is {}, and this node has since trained in round {}; two sums for one model \
                 can reveal an update, so only the node's own lisa-retries allows that",
                model(self.newest),
                self.trained_in
            )));
        }
        (self.trained_in, self.retries) = (round, retries);
        self.store()
    }

    fn store(&self) -> PyResult<()> {
        let fields = [self.newest, self.trained_in, self.retries];
        lisa_tensor::write_whole(&self.path, &FORMAT.encode(&(fields, checksum(fields))))
            .map_err(at(&self.path))
    }
}

fn model(made_in: u64) -> String {
    match made_in {
        0 => "the first model".into(),
        round => format!("the model of round {round}"),
    }
}

/// A flipped bit could turn a round number back, and decode all the same.
fn checksum(fields: [u64; 3]) -> [u8; 32] {
    Sha256::digest(fields.map(u64::to_le_bytes).as_flattened()).into()
}

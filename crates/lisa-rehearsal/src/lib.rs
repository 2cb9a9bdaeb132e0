//! A whole LiSA federation in one process: the real server and real clients,
//! over QUIC on loopback.
//!
//! One process holds every key and sees every input, so this protects nothing.
//! It serves the `lisa` command and the Python package; its Rust interface is not stable.

pub use crate::faults::{Fault, Faults};
pub use crate::fit::{Fitted, fit};
pub use crate::run::{Rehearsal, Report, watch};
pub use crate::traffic::Traffic;

pub mod bench;
pub mod simulate;

mod faults;
mod fit;
mod run;
mod traffic;

use lisa_protocol::{FederationError, InputError, Violation};

/// Why a rehearsal gave no result.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Error {
    /// The input at this position cannot be used. Nothing was sent.
    #[error("{error}")]
    Input { user: usize, error: InputError },
    #[error(transparent)]
    Task(#[from] InputError),
    #[error(transparent)]
    Federation(#[from] FederationError),
    #[error("fault {fault}: {asked} asked for, but there are {available} {what}")]
    TooManyFaults { fault: &'static str, asked: usize, available: usize, what: &'static str },
    #[error("fault tamper needs mode verifiable: no other mode would notice")]
    UnseenTampering,
    #[error("the receipt is refused: {0}")]
    Refused(#[from] Violation),
    #[error(transparent)]
    Duty(#[from] lisa_protocol::DutyError),
    #[error(transparent)]
    Client(#[from] lisa_client::Error),
    #[error(transparent)]
    Server(#[from] lisa_server::Error),
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

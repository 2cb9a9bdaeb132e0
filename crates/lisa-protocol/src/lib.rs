//! LiSA+, a secure-aggregation protocol whose result anyone can verify.
//!
//! This crate holds the mathematics and the rules. It has no sockets, files,
//! clock or async: a host carries [`Duty`] and [`Reply`] between a
//! [`Coordinator`] and the [`Participant`]s, and decides when a step has waited
//! long enough. An auditor needs only [`Federation::from_toml`] and [`verify`].
//!
//! A whole round, with no transport:
//!
//! ```
//! use std::{collections::HashMap, sync::Arc};
//! use lisa_protocol::*;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = SecretKey::generate("server")?;
//! let keys = ["a", "b", "c"].map(|name| Arc::new(SecretKey::generate(name).unwrap()));
//! let registry = Arc::new(Registry::new(keys.iter().map(|key| key.user().clone()).collect())?);
//! let chain = Chain::held_by(&server.public(), 0);
//! let federation = Arc::new(Federation::create(&registry, &server.public(), chain, &Default::default())?);
//!
//! let counts = |count| {
//!     Tensors::new(vec![Tensor { name: "n".into(), shape: vec![], values: Values::Integer(vec![count]) }])
//! };
//! let mut users = Vec::new();
//! for (key, count) in keys.into_iter().zip([3, 4, 5]) {
//!     let membership = registry.membership(&key.user().signing_key).unwrap();
//!     let mut user = Participant::new(federation.clone(), key, &membership, Ledger::default())?;
//!     user.offer(Some(Input::new(counts(count)?)));
//!     users.push(user);
//! }
//!
//! let task = Arc::new(Task::new(counts(0)?.layout().clone(), TaskOptions::default())?);
//! let mut round = Coordinator::new(federation.clone(), registry, server.beacon_key().sign(1), task)?;
//! let mut vectors = HashMap::new();
//! while round.step().map_err(Clone::clone)? != Step::Publish {
//!     for user in &mut users {
//!         let Some(duty) = round.duty(user.index()) else { continue };
//!         // A lasting key needs a `Journal` that writes to disk.
//!         let reply = user.answer(&Duty::from_bytes(&duty)?, &mut Ledger::default())?;
//!         vectors.extend(round.receive(user.index(), &reply)?.map(|name| (name, reply.vector)));
//!     }
//!     round.apply(round.close())?;
//! }
//! let receipt = round.unmasking().unwrap().publish_all(|name| Some(&vectors.get(name)?[..]))?;
//!
//! assert_eq!(verify(&federation, &receipt)?.output()?.tensors, counts(12)?);
//! # Ok(())
//! # }
//! ```

pub use crate::aggregate::{Aggregate, Output};
pub use crate::codec::Malformed;
pub use crate::federation::beacon::{BeaconSource, Chain};
pub use crate::federation::bls::{Beacon, BeaconKey};
pub use crate::federation::error::FederationError;
pub use crate::federation::fraction::{Fraction, FractionError};
pub use crate::federation::keys::{PublicKey, SecretKey, User};
pub use crate::federation::plan::{
    BackupLayout, Draws, Mode, NameError, Plan, PlanError, PlanOptions,
};
pub use crate::federation::registry::{Membership, Registry};
pub use crate::federation::selection::Selection;
pub use crate::federation::{Federation, FederationOptions};
pub use crate::fixed::{Digest, Fixed, HexError};
pub use crate::protocol::{Protocol, ProtocolError};
pub use crate::receipt::{open_result, verify};
pub use crate::round::coordinator::Coordinator;
pub use crate::round::coordinator::failure::Failure;
pub use crate::round::coordinator::gate::{Admitted, Event, Gate};
pub use crate::round::coordinator::tally::{StoredVector, Tally, Unmasking, Uploads};
pub use crate::round::ledger::{Journal, Ledger, Submitted};
pub use crate::round::message::{Answer, Duty, Reply};
pub use crate::round::participant::{DutyError, Participant};
pub use crate::round::step::Step;
pub use crate::text::Escaped;
pub use crate::vector::error::InputError;
pub use crate::vector::layout::{Kind, Layout, Rows, TensorSpec};
pub use crate::vector::matching::fold_label;
pub use crate::vector::quantise::{Input, Quantised};
pub use crate::vector::task::{Task, TaskOptions};
pub use crate::vector::tensors::{Tensor, Tensors, Values};
pub use crate::violation::Violation;

pub mod limits;

mod aggregate;
mod bitmap;
mod codec;
mod extension;
mod federation;
mod fixed;
mod group;
mod index;
mod protocol;
mod receipt;
mod round;
mod spelling;
mod text;
mod transcript;
mod vector;
mod violation;

/// The parts, for this project's other crates, tests and fuzzers. Like every
/// item that is hidden from the documentation, they may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::bitmap::Bitmap;
    pub use crate::codec::{Stored, decode, encode};
    pub use crate::federation::keys::Signature;
    pub use crate::federation::registry::Excerpt;
    pub use crate::index::{BackupSeat, Drawn, Seat, UserIndex};
    pub use crate::receipt::{Proof, Receipt};
    pub use crate::round::backup::*;
    pub use crate::round::certificate::*;
    pub use crate::round::dealing::*;
    pub use crate::round::member::*;
    pub use crate::round::message::{Attestation, Body, MaskSum, Work};
    pub use crate::round::setup::*;
    pub use crate::round::ticket::*;
    pub use crate::round::user::*;
    pub use crate::spelling::Spelling;
    pub use crate::transcript::{Label, Scope, Transcript};
    pub use crate::vector::blocks::Blocks;
    pub use crate::vector::commitment::{Commitment, OneBlock};
    pub use crate::vector::lanes::Lanes;
    pub use crate::vector::mask::*;
    pub use crate::vector::packed::Packed;
    pub use crate::vector::proven::ProvenCommitment;
    pub use crate::vector::scalars::{SCALAR_BYTES, Scalars};

    /// The name of the curve arithmetic that this process uses.
    pub fn arithmetic() -> String {
        format!("{:?}", lisa_curve::Backend::current())
    }

    pub mod group {
        pub use crate::group::*;
    }
}

/// The operating system's randomness, with no state in this process to copy or leak.
fn system_rng() -> impl rand::CryptoRng {
    rand::rand_core::UnwrapErr(rand::rngs::SysRng)
}

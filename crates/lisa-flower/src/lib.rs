//! Verified federated averaging, for a host that brings the transport and runs
//! each message in a new process. `spec/flower.md` defines the rules.
//!
//! A [`Server`] opens one [`Aggregation`] for each round. A [`Node`] checks the
//! model, lets its app train, and masks the update. Both take the time from their
//! caller, and a node reaches its disk only through a [`Storage`].
//!
//! It serves the `lisa-agg` Python package; its interface is not stable.

pub use crate::error::{Error, Refusal};
pub use crate::history::History;
pub use crate::model::{Terms, Trained, model_hash};
pub use crate::node::{Admitted, Node, Policy, Request, Update, Upload};
pub use crate::server::{Aggregation, Server};
pub use crate::storage::{Folder, Storage};

mod claim;
mod error;
mod history;
mod model;
mod node;
mod server;
mod spill;
mod storage;

//! The two sides that talk to a LiSA server: a [`Participant`], which holds a
//! user's key, and an [`Operator`], which holds the server's and opens rounds.
//!
//! Both reconnect by themselves, fail over between replicas, and check all that
//! the server says against the federation that they pinned. They run on tokio.
//!
//! ```no_run
//! use std::{path::Path, sync::Arc, time::Duration};
//! use lisa_client::{Config, Operator, Participant};
//! use lisa_protocol::{Federation, Input, SecretKey, Task, TaskOptions};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let federation = Arc::new(Federation::from_toml(&std::fs::read_to_string("federation.toml")?)?);
//! let config = |key: &str| -> Result<Config, Box<dyn std::error::Error>> {
//!     let key = SecretKey::from_toml(&std::fs::read_to_string(key)?)?;
//!     Ok(Config::new(federation.clone(), Arc::new(key), ["lisa.example:4433"]))
//! };
//! let (tensors, _) = lisa_tensor::read(Path::new("counts.csv"))?;
//!
//! // At the operator:
//! let task = Task::new(tensors.layout().clone(), TaskOptions::default())?;
//! let operator = Operator::new(config("server.key")?)?;
//! let outcome = operator.collect(task, Duration::from_secs(60)).await?;
//! std::fs::write("receipt.lisa", &outcome.receipt)?;
//!
//! // At each user:
//! let participant = Participant::connect(config("north.key")?, Path::new("north.key.state")).await?;
//! let outcome = participant.aggregate(Input::new(tensors)).await?;
//! let sum = outcome.aggregate.output()?.tensors;
//! # Ok(())
//! # }
//! ```

pub use crate::client::{Client, Outcome, Progress, Status};
pub use crate::config::Config;
#[doc(hidden)]
pub use crate::config::Host;
pub use crate::error::Error;
#[doc(hidden)]
pub use crate::given::GivenOptions;
pub use crate::operator::Operator;
pub use crate::participant::{Offer, Participant};
pub use crate::state::State;
pub use crate::submission::{REPEATED, Submission};

mod client;
mod config;
mod dial;
mod duties;
mod error;
#[cfg(test)]
mod faulty_disk;
mod fingerprint;
mod given;
mod link;
mod lock;
mod operator;
mod participant;
mod party;
mod state;
mod submission;

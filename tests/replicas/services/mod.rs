//! A PostgreSQL cluster and an S3 server that belong to one test, on loopback.
//!
//! The server's unit tests and the benchmark include this too, so it needs
//! nothing but `rand` and `tempfile`. `.ci/services` installs what it runs.

#![allow(dead_code, unused_imports, reason = "each suite uses a part")]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

mod authority;
mod postgres;
mod process;
mod s3;

pub use self::authority::Authority;
pub use self::postgres::Cluster;
pub use self::process::{command, output};
pub use self::s3::S3;

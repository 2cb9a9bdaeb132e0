//! LiSA's transport: QUIC with raw Ed25519 keys as identities, and one request
//! with its response on each stream. `spec/transport.md` is normative.
//!
//! This crate serves `lisa-client` and `lisa-server`. The wire format is stable;
//! this Rust interface is not.

pub mod endpoint;
pub mod frame;
pub mod message;

mod compute;
mod tls;

pub use crate::compute::Compute;
pub use crate::tls::crypto_provider;

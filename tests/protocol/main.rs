//! Honest parties on the protocol core.

// `version_1.rs` runs these too.
mod federations;
mod rounds;
mod values;

mod blocks;
mod plans;
mod versions;

const PROTOCOL: lisa_protocol::Protocol = lisa_protocol::Protocol::V2;

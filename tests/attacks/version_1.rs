//! The attacks of `main.rs`, on federations of version 1.

mod cheat;

mod anchors;
mod checks;
mod committee;
mod crashes;
mod dropouts;
mod privacy;
mod progress;
mod result;
mod signatures;

const PROTOCOL: lisa_protocol::Protocol = lisa_protocol::Protocol::V1;

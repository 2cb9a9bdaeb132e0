//! The tests of `main.rs`, on federations of version 1.

mod federations;
mod rounds;
mod values;

const PROTOCOL: lisa_protocol::Protocol = lisa_protocol::Protocol::V1;

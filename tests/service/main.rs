//! The service as its users run it: real processes, over QUIC on loopback.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

#[path = "../harness/mod.rs"]
mod harness;

mod server_crashes;

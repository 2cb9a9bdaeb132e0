//! The service as its users run it: real processes, over QUIC on loopback.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

#[path = "../harness/mod.rs"]
mod harness;
mod support;
mod tap;

mod beacons;
mod budgets;
mod client_crashes;
mod enrolment;
mod handshakes;
mod hostile_clients;
mod hostile_server;
mod inputs;
mod library;
mod lossy;
mod operating;
mod outages;
mod server_crashes;
mod shares;
mod soak;
mod versions;
mod walk_through;
mod wire_format;

//! Nodes and a server in one process, with a disk that a test can break.

#![allow(clippy::unwrap_used, reason = "here an `unwrap` is an assertion")]

mod crashes;
mod formats;
mod refusals;
mod world;

//! The released documentation's Rust examples, as doctests.
//!
//! The files in `examples/` never change: `.ci/released` compares them with the release. If one
//! fails, a user's program fails too. The client's and the server's are only compiled, since one
//! names a host that does not exist and the other waits for Ctrl-C.

#[doc = include_str!("examples/lisa-client.md")]
mod client {}

#[doc = include_str!("examples/lisa-protocol.md")]
mod protocol {}

#[doc = include_str!("examples/lisa-server.md")]
mod server {}

#[doc = include_str!("examples/lisa-tensor.md")]
mod tensor {}

//! From tensors to masked, committed scalars, and back.

#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod commitment;
pub mod error;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod generators;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod lanes;
pub mod layout;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod mask;
pub mod matching;
pub mod quantise;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod scalars;
pub mod task;
pub mod tensors;

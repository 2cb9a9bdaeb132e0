//! From tensors to masked, committed scalars, and back.

#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod blocks;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod commitment;
pub mod error;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod lanes;
pub mod layout;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod mask;
pub mod matching;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod packed;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod proven;
pub mod quantise;
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub mod scalars;
mod scaling;
pub mod task;
pub mod tensors;

//! From tensors to masked, committed scalars, and back.

pub mod commitment;
pub mod error;
pub mod generators;
pub mod lanes;
pub mod layout;
pub mod mask;
pub mod matching;
pub mod quantise;
pub mod scalars;
pub mod task;
pub mod tensors;

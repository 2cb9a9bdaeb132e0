//! The binary formats.
//!
//! Each reader collects every tensor's description first, and checks them against the limits
//! before it reads a value. Values stream through a small buffer in both directions.

mod element;
pub(crate) mod npy;
mod npy_header;
pub(crate) mod npz;
pub(crate) mod safetensors;
mod stored;

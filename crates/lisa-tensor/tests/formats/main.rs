//! Every test writes the files that it reads.

#![allow(clippy::unwrap_used, reason = "helpers fail as their tests would")]

mod files;
mod hostile;
mod npy;
mod npz;
mod round_trip;
mod safetensors;
mod support;
mod tables;
mod variants;
mod weights;

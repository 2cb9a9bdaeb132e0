//! Bindings for `lisa-flower`, which has the rules.

pub mod model;
pub mod node;
pub mod server;

mod errors;

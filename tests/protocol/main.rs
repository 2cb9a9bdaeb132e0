//! Honest parties on the protocol core.

mod federations;
mod plans;
mod rounds;
mod values;

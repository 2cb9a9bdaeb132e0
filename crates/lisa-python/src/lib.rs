//! `lisa_agg._native`, the private half of the Python package. `_native.pyi`
//! gives its types, and the modules beside that file are the public interface.

use std::ffi::OsString;

use pyo3::prelude::*;

mod arrays;
mod errors;
mod executor;
mod federation;
mod flower;
mod options;
mod outcome;
mod rehearsal;
mod service;

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        federation::{Federation, create_trial},
        flower::{
            model::{Terms, model_hash, model_of},
            node::Node,
            server::{Aggregation, Server},
        },
        lisa, lisa_verify_main,
        outcome::{Outcome, verify},
        rehearsal::run,
        service::{Opened, Operator, Participant, Submission},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}

#[pyfunction]
fn lisa(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| lisa_cli::main(arguments))
}

#[pyfunction(name = "lisa_verify")]
fn lisa_verify_main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| lisa_verify::main(arguments))
}

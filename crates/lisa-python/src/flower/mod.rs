//! Federated averaging over a transport that the host brings, one process a message.

use lisa_protocol::Mode;
use pyo3::{PyErr, PyResult};

use crate::errors;
use crate::federation::Federation;

mod history;
pub mod model;
pub mod node;
pub mod server;

fn require_receipts(federation: &Federation) -> PyResult<()> {
    crate::executor::refuse_fork()?;
    match federation.inner.mode() {
        Mode::Verifiable => Ok(()),
        mode => Err(errors::config(format_args!(
            "the federation's mode is {mode}, and nodes need receipts to check a model"
        ))),
    }
}

fn refused_model(cause: impl std::fmt::Display) -> PyErr {
    errors::refused(format_args!("the model is refused: {cause}"))
}

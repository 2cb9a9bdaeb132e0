//! A checked result, and the verifier.

use lisa_protocol::{Aggregate, Output, Violation};
use pyo3::prelude::*;

use crate::arrays::{self, Outgoing};
use crate::executor::Executor;
use crate::federation::Federation;
use crate::{errors, options};

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Outcome {
    aggregate: Aggregate,
    output: Output,
    receipt: Vec<u8>,
}

impl Outcome {
    pub fn new(aggregate: Aggregate, receipt: Vec<u8>) -> PyResult<Self> {
        Ok(Self { output: aggregate.output().map_err(errors::input)?, aggregate, receipt })
    }

    pub fn of(outcome: Result<lisa_client::Outcome, lisa_client::Error>) -> PyResult<Self> {
        let outcome = outcome.map_err(errors::client)?;
        Self::new(outcome.aggregate, outcome.receipt)
    }
}

#[pymethods]
impl Outcome {
    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Outgoing<'py>> {
        arrays::write(py, &self.output.tensors)
    }

    #[getter]
    fn rows(&self) -> Option<Vec<String>> {
        self.output.tensors.layout().rows().map(|rows| rows.labels.clone())
    }

    #[getter]
    fn receipt(&self) -> &[u8] {
        &self.receipt
    }

    #[getter]
    fn round(&self) -> u64 {
        self.aggregate.round()
    }

    #[getter]
    fn included(&self) -> Vec<u32> {
        self.aggregate.users().to_vec()
    }

    #[getter]
    fn recovered(&self) -> Vec<u32> {
        self.aggregate.recovered().to_vec()
    }

    #[getter]
    fn total_weight(&self) -> u64 {
        self.aggregate.total_weight()
    }

    #[getter]
    fn average(&self) -> bool {
        self.aggregate.task().options().average
    }

    #[getter]
    fn context(&self) -> &[u8] {
        &self.aggregate.task().options().context.0
    }

    #[getter]
    fn error_bound(&self) -> f64 {
        self.output.error_bound
    }

    #[getter]
    fn verified(&self) -> bool {
        self.aggregate.is_verified()
    }
}

#[pyfunction]
pub fn verify(
    py: Python<'_>,
    receipt: &[u8],
    federation: &Federation,
    round: Option<u64>,
    context: Option<&[u8]>,
) -> PyResult<Outcome> {
    let context = context.map(|context| options::digest("context", context)).transpose()?;
    let (federation, receipt) = (federation.inner.clone(), receipt.to_vec());
    Executor::run(py, async move {
        let aggregate = lisa_protocol::verify(&federation, &receipt).map_err(errors::receipt)?;
        let found = aggregate.round();
        if let Some(expected) = round.filter(|&expected| expected != found) {
            return Err(errors::receipt(Violation::WrongRound { found, expected }));
        }
        if context.is_some_and(|context| context != aggregate.task().options().context) {
            return Err(errors::receipt(Violation::WrongContext));
        }
        let output = aggregate.output().map_err(errors::receipt)?;
        Ok(Outcome { aggregate, output, receipt })
    })
}

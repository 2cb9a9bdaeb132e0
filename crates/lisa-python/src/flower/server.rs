//! The server, and one of its rounds.

use std::path::PathBuf;

use lisa_host::{clock, load};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::errors::raise;
use super::model::Terms;
use crate::arrays::{self, Incoming};
use crate::federation::Federation;
use crate::{errors, executor, options};

#[pyclass(module = "lisa_agg._native")]
pub struct Server(lisa_flower::Server);

/// Holds the file of its uploads until it is closed.
#[pyclass(module = "lisa_agg._native")]
pub struct Aggregation(Option<lisa_flower::Aggregation>);

#[pymethods]
impl Server {
    #[new]
    fn new(federation: &Federation, key: PathBuf) -> PyResult<Self> {
        executor::refuse_fork()?;
        let registry = federation.require_registry()?.clone();
        let key = load::secret_key(&key).map_err(errors::file)?;
        lisa_flower::Server::new(federation.inner.clone(), registry, &key).map(Self).map_err(raise)
    }

    #[getter]
    fn previous(&self) -> u64 {
        self.0.previous
    }

    #[setter]
    fn set_previous(&mut self, round: u64) {
        self.0.previous = round;
    }

    fn open(
        &mut self,
        py: Python<'_>,
        terms: &Terms,
        model: Incoming<'_>,
        settings: &[u8],
        metrics: Vec<String>,
    ) -> PyResult<Aggregation> {
        let model = arrays::read(py, model)?;
        let settings = options::digest("the settings' hash", settings)?;
        let (now, folder) = (clock::now().as_secs(), std::env::temp_dir());
        let open = || self.0.open(terms.0.task(&model, settings, &metrics)?, now, &folder);
        Ok(Aggregation(Some(py.detach(open).map_err(raise)?)))
    }
}

#[pymethods]
impl Aggregation {
    fn step(&mut self) -> PyResult<String> {
        Ok(self.open()?.step().map_err(raise)?.to_string())
    }

    fn duty<'py>(&mut self, py: Python<'py>, user: u32) -> PyResult<Option<Bound<'py, PyBytes>>> {
        Ok(self.open()?.duty(user).map(|duty| PyBytes::new(py, &duty)))
    }

    fn receive(&mut self, py: Python<'_>, user: u32, answer: &[u8], vector: &[u8]) -> PyResult<()> {
        let round = self.open()?;
        py.detach(|| round.receive(user, answer, vector.to_vec())).map_err(raise)
    }

    fn is_complete(&mut self, py: Python<'_>) -> PyResult<bool> {
        let round = self.open()?;
        Ok(py.detach(|| round.is_complete()))
    }

    fn advance(&mut self, py: Python<'_>) -> PyResult<()> {
        let round = self.open()?;
        py.detach(|| round.advance()).map_err(raise)
    }

    fn publish(&mut self, py: Python<'_>) -> PyResult<Vec<u8>> {
        let round = self.open()?;
        py.detach(|| round.publish()).map_err(raise)
    }

    fn close(&mut self) {
        self.0 = None;
    }
}

impl Aggregation {
    fn open(&mut self) -> PyResult<&mut lisa_flower::Aggregation> {
        self.0.as_mut().ok_or_else(executor::closed)
    }
}

//! The server's side: numbering rounds, and a coordinator that keeps no log.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use lisa_host::{clock, load};
use lisa_protocol::{Answer, BeaconKey, BeaconSource, Coordinator, Digest, Reply};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::model::Terms;
use crate::arrays::{self, Incoming};
use crate::federation::Federation;
use crate::{errors, options};

#[pyclass(module = "lisa_agg._native")]
pub struct Server {
    federation: Federation,
    beacon: BeaconKey,
    /// The last round that is known to have been opened.
    #[pyo3(get, set)]
    previous: u64,
}

#[pyclass(module = "lisa_agg._native")]
pub struct Round {
    coordinator: Coordinator,
    vectors: HashMap<Digest, Arc<Vec<u8>>>,
}

#[pymethods]
impl Server {
    #[new]
    fn new(federation: &Federation, key: PathBuf) -> PyResult<Self> {
        super::require_receipts(federation)?;
        federation.require_registry()?;
        if federation.inner.chain().source != BeaconSource::Server {
            return Err(errors::ConfigError::new_err(
                "the Flower strategy makes its own beacons, and this federation takes another's; \
                 create it with `--beacon server`",
            ));
        }
        let beacon = load::secret_key(&key).map_err(errors::file)?.beacon_key();
        if beacon.public() != federation.inner.chain().public_key {
            return Err(errors::config("this key is not the federation's server's"));
        }
        Ok(Self { federation: federation.clone(), beacon, previous: 0 })
    }

    fn open(
        &mut self,
        py: Python<'_>,
        terms: &Terms,
        model: Incoming<'_>,
        settings: &[u8],
        metrics: Vec<String>,
    ) -> PyResult<Round> {
        let model = arrays::read(py, model)?;
        let settings = options::digest("the settings' hash", settings)?;
        let (federation, registry) = (&self.federation.inner, self.federation.require_registry()?);
        let number = federation.chain().next_round(clock::now().as_secs(), self.previous);
        let coordinator = py.detach(|| {
            let task = Arc::new(terms.task(&model, settings, &metrics)?);
            Coordinator::new(federation.clone(), registry.clone(), self.beacon.sign(number), task)
                .map_err(errors::config)
        })?;
        self.previous = number;
        Ok(Round { coordinator, vectors: HashMap::new() })
    }
}

#[pymethods]
impl Round {
    /// The step's name. Raises if the round has failed.
    fn step(&self) -> PyResult<String> {
        self.coordinator.step().map(|step| step.to_string()).map_err(|cause| self.failed(cause))
    }

    fn duty<'py>(&self, py: Python<'py>, user: u32) -> Option<Bound<'py, PyBytes>> {
        self.coordinator.duty(user).map(|duty| PyBytes::new(py, &duty))
    }

    fn receive(&mut self, py: Python<'_>, user: u32, answer: &[u8], vector: &[u8]) -> PyResult<()> {
        py.detach(|| {
            let answer = Answer::from_bytes(answer).map_err(errors::refused)?;
            let reply = Reply::new(answer, vector.to_vec());
            let name = self.coordinator.receive(user, &reply).map_err(errors::refused)?;
            self.vectors.extend(name.map(|name| (name, reply.vector)));
            Ok(())
        })
    }

    fn is_complete(&mut self, py: Python<'_>) -> bool {
        py.detach(|| self.coordinator.is_complete())
    }

    /// Stops waiting in this step.
    fn advance(&mut self, py: Python<'_>) -> PyResult<()> {
        py.detach(|| self.coordinator.apply(self.coordinator.close())).map_err(errors::round)
    }

    /// The receipt.
    fn publish(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        let unmasking =
            self.coordinator.unmasking().ok_or_else(|| self.failed("it is not over"))?;
        py.detach(|| unmasking.publish_all(|name| Some(&self.vectors.get(name)?[..])))
            .map_err(|cause| self.failed(cause))
    }
}

impl Round {
    fn failed(&self, cause: impl std::fmt::Display) -> PyErr {
        errors::round(format_args!("round {} failed: {cause}", self.coordinator.round()))
    }
}

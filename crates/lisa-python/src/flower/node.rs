//! A node on its state folder, for the length of one message.

use std::fs::File;
use std::path::PathBuf;

use lisa_client::State;
use lisa_flower::{Admitted, Folder, Policy, Request, Update};
use lisa_host::{clock, load};
use lisa_protocol::Reply;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::errors::raise;
use super::model::Terms;
use crate::arrays::{self, Incoming};
use crate::federation::Federation;
use crate::{errors, executor, options};

/// Holds the locks on its key and its state folder until it is closed.
#[pyclass(module = "lisa_agg._native")]
pub struct Node {
    inner: Option<lisa_flower::Node<Folder>>,
    admitted: Option<Admitted>,
    key_file: Option<File>,
}

/// The attributes of `_config.NodeConfig` that the rules need.
#[derive(FromPyObject)]
struct Config<'py> {
    federation: PyRef<'py, Federation>,
    key: PathBuf,
    state: Option<PathBuf>,
    terms: PyRef<'py, Terms>,
    retries: u64,
    clip: bool,
    refuse_repeats: bool,
}

/// A signed answer and its vector.
type Parts<'py> = (Vec<u8>, Bound<'py, PyBytes>);

#[pymethods]
impl Node {
    #[new]
    fn new(config: Config<'_>, secret: Option<&[u8]>) -> PyResult<Self> {
        executor::refuse_fork()?;
        let Config { federation, key, state, terms, retries, clip, refuse_repeats } = config;
        let (registry, federation) = (federation.require_registry()?, federation.inner.clone());
        let secret_key = load::secret_key(&key).map_err(errors::file)?;
        let key_file = State::lock_file(&key).map_err(errors::client)?;
        let folder = (state.map_or_else(|| State::beside(&key), Ok))
            .and_then(|folder| Folder::open(&folder, &federation, &secret_key))
            .map_err(errors::client)?;
        let policy = Policy { terms: terms.0, retries, clip, refuse_repeats };
        let mut node = lisa_flower::Node::new(federation, registry, secret_key, policy, folder)
            .map_err(raise)?;
        secret.map(|secret| node.resume(secret)).transpose().map_err(raise)?;
        Ok(Self { inner: Some(node), admitted: None, key_file })
    }

    #[getter]
    fn index(&mut self) -> PyResult<u32> {
        Ok(self.open()?.index())
    }

    fn asks_for_update(&mut self, duty: &[u8]) -> PyResult<bool> {
        Ok(self.open()?.asks_for_update(duty))
    }

    fn check(
        &mut self,
        py: Python<'_>,
        model: Incoming<'_>,
        receipt: Option<&[u8]>,
    ) -> PyResult<()> {
        let (node, model) = (self.open()?, arrays::read(py, model)?);
        py.detach(|| node.check(&model, receipt, now())).map_err(raise)
    }

    fn admit(
        &mut self,
        py: Python<'_>,
        model: Incoming<'_>,
        receipt: Option<&[u8]>,
        duty: &[u8],
        settings: &[u8],
        metrics: Vec<String>,
    ) -> PyResult<()> {
        let (node, model) = (self.open()?, arrays::read(py, model)?);
        let settings = options::digest("the settings' hash", settings)?;
        let request = Request { duty, model: &model, receipt, settings, metrics: &metrics };
        self.admitted = Some(py.detach(|| node.admit(request, now())).map_err(raise)?);
        Ok(())
    }

    /// Also tells whether the update is the same as the last.
    fn submit<'py>(
        &mut self,
        py: Python<'py>,
        update: Incoming<'_>,
        metrics: Vec<(String, f64)>,
        weight: u64,
    ) -> PyResult<(Parts<'py>, bool)> {
        let admitted =
            self.admitted.take().ok_or_else(|| errors::config("nothing was admitted"))?;
        let (node, tensors) = (self.open()?, arrays::copy(update)?);
        let update = Update { tensors, metrics, weight };
        let upload = py.detach(|| node.submit(admitted, update)).map_err(raise)?;
        Ok((parts(py, &upload.reply), upload.repeated))
    }

    fn answer<'py>(&mut self, py: Python<'py>, duty: &[u8]) -> PyResult<Parts<'py>> {
        let node = self.open()?;
        Ok(parts(py, &py.detach(|| node.answer(duty, now())).map_err(raise)?))
    }

    /// Gives up the locks, and returns the round secret if one is unspent.
    fn close<'py>(&mut self, py: Python<'py>) -> Option<Bound<'py, PyBytes>> {
        drop(self.key_file.take());
        Some(PyBytes::new(py, &self.inner.take()?.suspend()?))
    }
}

impl Node {
    fn open(&mut self) -> PyResult<&mut lisa_flower::Node<Folder>> {
        self.inner.as_mut().ok_or_else(executor::closed)
    }
}

fn parts<'py>(py: Python<'py>, reply: &Reply) -> Parts<'py> {
    (reply.answer.to_bytes(), PyBytes::new(py, &reply.vector))
}

fn now() -> u64 {
    clock::now().as_secs()
}

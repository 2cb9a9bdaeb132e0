//! Terms, and a model's hash and receipt.

use lisa_flower::Trained;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::errors::raise;
use crate::arrays::{self, Incoming, Outgoing};
use crate::executor::refuse_fork;
use crate::federation::Federation;
use crate::options;

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Terms(pub lisa_flower::Terms);

#[pymethods]
impl Terms {
    #[new]
    fn new(first_model: &[u8], encoding: &Bound<'_, PyDict>) -> PyResult<Self> {
        let first = options::digest("the first model's hash", first_model)?;
        let mut terms = lisa_flower::Terms::new(first);
        terms.encoding = options::given(encoding)?.or(terms.encoding);
        Ok(Self(terms))
    }
}

#[pyfunction]
pub fn model_hash(py: Python<'_>, model: Incoming<'_>) -> PyResult<String> {
    let model = arrays::read(py, model)?;
    Ok(py.detach(|| lisa_flower::model_hash(&model)).to_string())
}

/// A receipt's round, first model's hash, model and metrics.
type Contents<'py> = (u64, String, Outgoing<'py>, Vec<(String, f64)>);

#[pyfunction]
pub fn model_of<'py>(
    py: Python<'py>,
    receipt: &[u8],
    federation: &Federation,
) -> PyResult<Contents<'py>> {
    refuse_fork()?;
    let trained = py.detach(|| Trained::verify(&federation.inner, receipt)).map_err(raise)?;
    let model = arrays::write(py, &trained.model)?;
    Ok((trained.round, trained.first.to_string(), model, trained.metrics))
}

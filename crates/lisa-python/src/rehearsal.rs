//! `lisa_agg.run`

use lisa_protocol::{Input, Tensors};
use lisa_rehearsal::{Error, Fault, Rehearsal};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Incoming};
use crate::executor::Executor;
use crate::federation::Federation;
use crate::outcome::Outcome;
use crate::{errors, options};

/// Returns the result, its federation, and warnings about the inputs.
#[pyfunction]
pub fn run(
    py: Python<'_>,
    users: Vec<(String, Incoming<'_>, u64)>,
    clip: bool,
    faults: Vec<String>,
    options: &Bound<'_, PyDict>,
) -> PyResult<(Outcome, Federation, Vec<String>)> {
    let (given, federation) = (options::given(options)?, options::federation(options)?);
    let faults = faults.iter().map(|fault| fault.parse::<Fault>()).collect::<Result<_, _>>();
    let faults = faults.map_err(|cause| errors::config(format_args!("faults: {cause}")))?;
    let (mut names, mut inputs) = (Vec::new(), Vec::new());
    for (user, (name, arrays, weight)) in users.into_iter().enumerate() {
        let tensors = Tensors::new(arrays::copy(arrays)?);
        let mut input = Input::new(tensors.map_err(|error| arrays::error_of(user, &error))?);
        (input.weight, input.clip) = (weight, clip);
        names.push(name);
        inputs.push(input);
        py.check_signals()?;
    }
    Executor::run(py, async move {
        let fitted = lisa_rehearsal::fit(&inputs, &given).map_err(exception)?;
        let mut warnings = Vec::new();
        for (user, quantised) in fitted.quantised.iter().enumerate() {
            warnings.extend(quantised.warnings().iter().map(|it| format!("inputs[{user}]: {it}")));
        }
        let rehearsal = Rehearsal { names, inputs, task: fitted.task, federation, faults };
        let report = rehearsal.run(|_| ()).await.map_err(exception)?;
        let federation = Federation { inner: report.federation, registry: Some(report.registry) };
        Ok((Outcome::of(Ok(report.outcome))?, federation, warnings))
    })
}

fn exception(error: Error) -> PyErr {
    match error {
        Error::Input { user, error } => arrays::error_of(user, &error),
        Error::Task(error) => errors::input(error),
        Error::Client(error) => errors::client(error),
        Error::Federation(_) | Error::TooManyFaults { .. } | Error::UnseenTampering => {
            errors::config(error)
        }
        Error::Refused(_) => errors::refused(error),
        _ => errors::round(error),
    }
}

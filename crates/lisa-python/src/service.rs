//! A participant and an operator of a running `lisa serve`.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use lisa_client::{Config, REPEATED, State};
use lisa_host::load;
use lisa_protocol::{Input, Task};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{self, Incoming};
use crate::executor::{Executor, closed, duration};
use crate::federation::Federation;
use crate::outcome::Outcome;
use crate::{errors, options};

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Participant {
    user: Mutex<Option<Arc<lisa_client::Participant>>>,
    key_file: Mutex<Option<File>>,
    refuse_repeats: bool,
    #[pyo3(get)]
    index: u32,
    executor: Executor,
}

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Submission(lisa_client::Submission);

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Operator {
    operator: lisa_client::Operator,
    executor: Executor,
}

#[pyclass(frozen, module = "lisa_agg._native")]
pub struct Opened {
    #[pyo3(get)]
    round: u64,
    task: Task,
}

#[pymethods]
impl Participant {
    #[new]
    fn new(
        py: Python<'_>,
        servers: Vec<String>,
        federation: &Federation,
        key: PathBuf,
        state: Option<PathBuf>,
        patience: f64,
        refuse_repeats: bool,
    ) -> PyResult<Self> {
        let (mut config, executor) =
            (config(servers, federation, &key, patience)?, Executor::new()?);
        config.refuse_repeats = refuse_repeats;
        let key_file = Mutex::new(State::lock_file(&key).map_err(errors::client)?);
        let state = state.map_or_else(|| State::beside(&key), Ok).map_err(errors::client)?;
        let user = executor.wait(py, None, async {
            lisa_client::Participant::connect(config, &state).await.map_err(errors::client)
        })?;
        let (index, user) = (user.index(), Mutex::new(Some(Arc::new(user))));
        Ok(Self { user, key_file, refuse_repeats, index, executor })
    }

    /// Calls `call.warn` about a repeated input before it leaves, and sets `call.sent`.
    fn submit(
        &self,
        call: &Bound<'_, PyAny>,
        arrays: Incoming<'_>,
        weight: u64,
        clip: bool,
        context: Option<&[u8]>,
        timeout: Option<f64>,
    ) -> PyResult<Submission> {
        let (py, started) = (call.py(), Instant::now());
        let (user, mut input) = (self.user()?, Input::new(arrays::read(py, arrays)?));
        (input.weight, input.clip) = (weight, clip);
        input.context = context.map(|context| options::digest("context", context)).transpose()?;
        let offer = async { Ok(user.offer(input).await) };
        let mut offer = self.executor.wait_since(py, started, timeout, offer)?;
        let foreseen = offer.repeats().is_some();
        if foreseen && !self.refuse_repeats {
            call.call_method1("warn", (REPEATED,))?;
        }
        let submit = async { offer.submit().await.map_err(errors::client) };
        let submitted = self.executor.wait_since(py, started, timeout, submit);
        call.setattr("sent", offer.sent().is_some())?;
        let submission = submitted?;
        // Another thread sent the same input while this one waited.
        if submission.repeated && !foreseen {
            call.call_method1("warn", (REPEATED,))?;
        }
        Ok(Submission(submission))
    }

    fn result(
        &self,
        py: Python<'_>,
        submission: &Submission,
        timeout: Option<f64>,
    ) -> PyResult<Outcome> {
        let user = self.user()?;
        self.executor.wait(py, timeout, async {
            let outcome = user.result(&submission.0).await;
            Outcome::of(user.settle_after(&submission.0, outcome).await)
        })
    }

    fn fetch(&self, py: Python<'_>, round: u64, timeout: Option<f64>) -> PyResult<Outcome> {
        let user = self.user()?;
        self.executor.wait(py, timeout, async { Outcome::of(user.client().fetch(round).await) })
    }

    fn finish_duties(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<()> {
        let user = self.user()?;
        let finish = async { user.finish_duties().await.map_err(errors::client) };
        self.executor.wait(py, timeout, finish)
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        // If a call is still waiting, it now fails and drops the last reference.
        let user = self.slot().take().and_then(Arc::into_inner);
        self.executor.close(py, async {
            if let Some(user) = user {
                user.close().await;
            }
            self.key_file.lock().unwrap_or_else(PoisonError::into_inner).take();
        })
    }
}

impl Participant {
    fn user(&self) -> PyResult<Arc<lisa_client::Participant>> {
        self.slot().clone().ok_or_else(closed)
    }

    fn slot(&self) -> MutexGuard<'_, Option<Arc<lisa_client::Participant>>> {
        self.user.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Submission {
    #[getter]
    fn round(&self) -> u64 {
        self.0.round
    }

    #[getter]
    fn resumed(&self) -> bool {
        self.0.resumed
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.quantised.warnings()
    }
}

#[pymethods]
impl Operator {
    #[new]
    fn new(
        py: Python<'_>,
        servers: Vec<String>,
        federation: &Federation,
        key: PathBuf,
        patience: f64,
    ) -> PyResult<Self> {
        let (config, executor) = (config(servers, federation, &key, patience)?, Executor::new()?);
        let new = async { lisa_client::Operator::new(config).map_err(errors::client) };
        Ok(Self { operator: executor.wait(py, None, new)?, executor })
    }

    fn open(
        &self,
        py: Python<'_>,
        like: Incoming<'_>,
        options: &Bound<'_, PyDict>,
        deadline: f64,
        timeout: Option<f64>,
    ) -> PyResult<Opened> {
        let layout = arrays::read(py, like)?.layout().clone();
        let task = Task::new(layout, options::given(options)?.for_operator());
        let (task, deadline) = (task.map_err(errors::input)?, duration("deadline", deadline)?);
        self.executor.wait(py, timeout, async {
            let round = self.operator.open(task.clone(), deadline).await.map_err(errors::client)?;
            Ok(Opened { round, task })
        })
    }

    fn result(&self, py: Python<'_>, opened: &Opened, timeout: Option<f64>) -> PyResult<Outcome> {
        let result = async { Outcome::of(self.operator.result(opened.round, &opened.task).await) };
        self.executor.wait(py, timeout, result)
    }

    fn fetch(&self, py: Python<'_>, round: u64, timeout: Option<f64>) -> PyResult<Outcome> {
        let fetch = async { Outcome::of(self.operator.client().fetch(round).await) };
        self.executor.wait(py, timeout, fetch)
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.executor.close(py, self.operator.client().close())
    }
}

fn config(
    servers: Vec<String>,
    federation: &Federation,
    key: &Path,
    patience: f64,
) -> PyResult<Config> {
    let key = load::secret_key(key).map_err(errors::file)?;
    let mut config = Config::new(federation.inner.clone(), key, servers);
    config.patience = duration("patience", patience)?;
    Ok(config)
}

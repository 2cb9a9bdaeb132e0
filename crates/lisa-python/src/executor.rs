//! Waiting without the GIL, and without going deaf to Ctrl-C.

use std::pin::pin;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use tokio::runtime::{Builder, Runtime};

use crate::errors::{self, TimedOutError};

/// How often a waiting thread runs Python's signal handlers.
const TICK: Duration = Duration::from_millis(50);
/// Time for cancelled work to remove its temporary files.
const GRACE: Duration = Duration::from_secs(1);

/// Threads that go on working whatever the interpreter does.
pub struct Executor {
    /// Taken only to shut it down.
    runtime: Option<Runtime>,
    closed: AtomicBool,
}

impl Executor {
    pub fn new() -> PyResult<Self> {
        refuse_fork()?;
        let runtime = Builder::new_multi_thread().thread_name("lisa").enable_all().build()?;
        Ok(Self { runtime: Some(runtime), closed: AtomicBool::new(false) })
    }

    /// Runs `work` on threads of its own. It may compute for long between two awaits.
    pub fn run<T: Send + 'static>(
        py: Python<'_>,
        work: impl Future<Output = PyResult<T>> + Send + 'static,
    ) -> PyResult<T> {
        let mut executor = Self::new()?;
        let task = executor.runtime().spawn(work);
        let result = executor.wait(py, None, async { task.await.map_err(errors::round)? });
        if let Some(runtime) = executor.runtime.take() {
            py.detach(|| runtime.shutdown_timeout(GRACE));
        }
        result
    }

    /// Waits for `work`. A signal, the time-out or [`close`](Self::close) drops it.
    pub fn wait<T: Send>(
        &self,
        py: Python<'_>,
        timeout: Option<f64>,
        work: impl Future<Output = PyResult<T>> + Send,
    ) -> PyResult<T> {
        self.wait_since(py, Instant::now(), timeout, work)
    }

    /// The same, for one part of a call whose time-out has been running since `started`.
    pub fn wait_since<T: Send>(
        &self,
        py: Python<'_>,
        started: Instant,
        timeout: Option<f64>,
        work: impl Future<Output = PyResult<T>> + Send,
    ) -> PyResult<T> {
        refuse_fork()?;
        let limit = timeout.map(|seconds| duration("timeout", seconds)).transpose()?;
        let mut work = pin!(work);
        while !self.closed.load(Ordering::Relaxed) {
            let tick = async { tokio::time::timeout(TICK, &mut work).await };
            if let Ok(result) = py.detach(|| self.runtime().block_on(tick)) {
                return result;
            }
            py.check_signals()?;
            if let Some(limit) = limit.filter(|&limit| started.elapsed() >= limit) {
                return Err(TimedOutError::new_err(format!("still waiting after {limit:?}")));
            }
        }
        Err(closed())
    }

    /// Ends every wait, on any thread, and then runs `farewell`.
    pub fn close(&self, py: Python<'_>, farewell: impl Future<Output = ()> + Send) -> PyResult<()> {
        refuse_fork()?;
        self.closed.store(true, Ordering::Relaxed);
        py.detach(|| self.runtime().block_on(farewell));
        Ok(())
    }

    fn runtime(&self) -> &Runtime {
        self.runtime.as_ref().expect("it is taken only after its last use")
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        // The garbage collector holds the GIL, and must not wait for arithmetic.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

pub fn closed() -> PyErr {
    errors::config("this connection is closed")
}

pub fn duration(name: &str, seconds: f64) -> PyResult<Duration> {
    Duration::try_from_secs_f64(seconds).map_err(|_| {
        errors::config(format_args!("{name} is {seconds}, and must be a number of seconds"))
    })
}

/// A forked child has the parent's thread pools without their threads, and would wait for ever.
pub fn refuse_fork() -> PyResult<()> {
    static FIRST_USER: OnceLock<u32> = OnceLock::new();
    match *FIRST_USER.get_or_init(std::process::id) == std::process::id() {
        true => Ok(()),
        false => Err(errors::config(
            "this process was forked from one that had used lisa_agg; \
             start it with multiprocessing's \"spawn\" method",
        )),
    }
}

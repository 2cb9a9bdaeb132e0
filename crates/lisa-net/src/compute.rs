//! Keeping cryptography off the threads that serve the network.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// Runs blocking work on other threads, a few pieces at a time and in order.
#[derive(Clone, Debug)]
pub struct Compute(Arc<Semaphore>);

impl Compute {
    /// The number of cores that this process may use.
    pub fn cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    /// Runs at most `pieces` at a time.
    pub fn new(pieces: usize) -> Self {
        Self(Arc::new(Semaphore::new(pieces)))
    }

    /// Waits for a turn, then for the result. Once started, `work` runs to its end.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let turn = self.0.clone().acquire_owned().await;
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            work()
        });
        match task.await.map_err(tokio::task::JoinError::try_into_panic) {
            Ok(result) => result,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down, and is about to drop this future too.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

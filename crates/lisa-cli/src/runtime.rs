//! Running async work until it ends or the process is told to stop.

use std::time::Duration;

use lisa_terminal::CommandError;

/// Runs `work`. Ctrl-C or SIGTERM drops it, which removes its temporary files and closes its connections.
pub fn run<T>(work: impl Future<Output = Result<T, CommandError>>) -> Result<T, CommandError> {
    block_on(async { Signals::new()?.interrupt(work).await })
}

/// Runs `work`, which looks after signals itself.
pub fn block_on<T>(work: impl Future<Output = Result<T, CommandError>>) -> Result<T, CommandError> {
    let runtime = tokio::runtime::Runtime::new().map_err(CommandError::failed)?;
    let result = runtime.block_on(work);
    // Arithmetic that nobody waits for any more is not worth finishing.
    runtime.shutdown_timeout(Duration::from_millis(200));
    result
}

/// Ctrl-C and SIGTERM, caught from the moment that this is made.
pub struct Signals(#[cfg(unix)] [tokio::signal::unix::Signal; 2]);

impl Signals {
    /// Runs `work`, and drops it at a signal.
    pub async fn interrupt<T>(
        &mut self,
        work: impl Future<Output = Result<T, CommandError>>,
    ) -> Result<T, CommandError> {
        tokio::select! {
            result = work => return result,
            () = self.wait() => {}
        }
        // Lets the connections' last packets leave.
        tokio::time::sleep(Duration::from_millis(20)).await;
        Err(CommandError::failed("interrupted"))
    }
}

#[cfg(unix)]
impl Signals {
    pub fn new() -> Result<Self, CommandError> {
        use tokio::signal::unix::{SignalKind, signal};
        let catch = |kind| signal(kind).map_err(CommandError::failed);
        Ok(Self([catch(SignalKind::interrupt())?, catch(SignalKind::terminate())?]))
    }

    pub async fn wait(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(not(unix))]
impl Signals {
    pub fn new() -> Result<Self, CommandError> {
        Ok(Self())
    }

    pub async fn wait(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}

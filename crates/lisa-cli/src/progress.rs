//! A progress bar, shown only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use lisa_client::{Client, Error, Progress};

pub struct Bar(ProgressBar);

impl Bar {
    /// The bar clears itself when it is dropped.
    pub fn new(message: &'static str) -> Self {
        let style =
            ProgressStyle::with_template("{spinner} {msg:<12} [{bar:30}] {pos}/{len} {elapsed}");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
        Self(
            ProgressBar::new(0)
                .with_style(style)
                .with_message(message)
                .with_finish(ProgressFinish::AndClear),
        )
    }

    pub fn show(&self, progress: Progress) {
        self.0.set_message(progress.step.to_string());
        self.0.set_length(progress.asked.into());
        self.0.set_position(progress.answered.into());
    }

    /// Shows the server's progress while `work` runs.
    pub async fn during<T>(
        client: &Client,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let bar = Self::new("waiting");
        bar.0.tick();
        let mut show = |progress| bar.show(progress);
        let mut work = std::pin::pin!(work);
        tokio::select! {
            result = &mut work => result,
            _ = lisa_rehearsal::watch(client, &mut show), if !bar.0.is_hidden() => work.await,
        }
    }
}

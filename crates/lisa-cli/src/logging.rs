//! Logs, on standard error.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct Logging {
    /// error, warn, info or debug [default: info for serve, error for run, otherwise warn]
    #[arg(long, global = true, env = "LISA_LOG", value_name = "LEVEL")]
    log_level: Option<Level>,
    /// How to write logs
    #[arg(long, global = true, value_enum, default_value = "text", value_name = "FORMAT")]
    log_format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    pub fn start(&self, default: Level) {
        // Our own crates alone: other libraries' logs may hold credentials or a peer's raw text.
        let filter = Targets::new().with_target("lisa", self.log_level.unwrap_or(default));
        let layer = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        let layer = match self.log_format {
            Format::Text => layer.boxed(),
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        let _ = tracing_subscriber::registry().with(layer).with(filter).try_init();
    }
}

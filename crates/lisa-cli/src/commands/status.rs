//! `lisa status`

use std::time::Duration;

use lisa_client::Client;
use lisa_terminal::CommandError;
use serde_json::json;

use crate::arguments::{Connection, client_error};
use crate::output::{self, Printout};
use crate::runtime;

#[derive(clap::Args)]
pub struct Status {
    #[command(flatten)]
    connection: Connection,
}

impl Status {
    pub fn run(self) -> Result<Printout, CommandError> {
        let mut config = self.connection.config()?;
        config.patience = self.connection.patience.unwrap_or(Duration::from_secs(5));
        let client = Client::new(config).map_err(client_error)?;
        let status = runtime::run(async {
            let status = client.status().await.map_err(client_error);
            client.close().await;
            status
        })?;
        let chain = client.federation().chain();
        let until = chain.time_of(chain.last);
        let round = match (status.round, status.progress) {
            (None, _) => "none yet".into(),
            (Some(round), None) => format!("{round}, ended"),
            (Some(round), Some(at)) => format!(
                "{round}, in step {}: {} of {} have answered",
                at.step, at.answered, at.asked
            ),
        };
        let json = json!({
            "healthy": status.healthy,
            "round": status.round,
            "step": status.progress.map(|progress| progress.step),
            "answered": status.progress.map(|progress| progress.answered),
            "asked": status.progress.map(|progress| progress.asked),
            "connections": status.connections,
            "usable_until": until,
        });
        Ok(Printout::new(
            if status.healthy {
                "The server is healthy"
            } else {
                "The server cannot use its storage"
            },
            json,
        )
        .row("round", round)
        .row("connections", status.connections)
        .row("beacons until", output::date(until)))
    }
}

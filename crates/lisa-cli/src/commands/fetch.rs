//! `lisa fetch`

use std::path::{Path, PathBuf};

use lisa_client::Client;
use lisa_protocol::Layout;
use lisa_tensor::Format;
use lisa_terminal::CommandError;

use crate::arguments::{Connection, client_error};
use crate::output::Printout;
use crate::progress::Bar;
use crate::results::Folder;
use crate::runtime;

#[derive(clap::Args)]
pub struct Fetch {
    /// The round [default: the latest, waiting for it if it is running]
    #[arg(long, value_name = "N")]
    round: Option<u64>,
    /// The folder for the aggregate and the receipt
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Write the aggregate in this file's format [default: csv, npy or npz, as suits the result]
    #[arg(long, value_name = "FILE")]
    like: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

impl Fetch {
    pub fn run(self) -> Result<Printout, CommandError> {
        let like =
            self.like.as_deref().map(lisa_tensor::read).transpose()?.map(|(_, format)| format);
        let config = self.connection.config()?;
        let (key, client) = (config.key.clone(), Client::new(config).map_err(client_error)?);
        let (outcome, index) = runtime::run(async {
            let round = match self.round {
                Some(round) => round,
                None => client
                    .status()
                    .await
                    .map_err(client_error)?
                    .round
                    .ok_or(CommandError::failed("there has been no round yet"))?,
            };
            let outcome = Bar::during(&client, client.fetch(round)).await.map_err(client_error)?;
            let index = match key.user().signing_key == *client.federation().server_key() {
                true => None,
                false => Some(client.index().await.map_err(client_error)?),
            };
            client.close().await;
            Ok((outcome, index))
        })?;
        let layout = outcome.aggregate.task().layout();
        let folder = Folder::prepare(&self.out, like.map_or_else(|| natural(layout), Ok)?, layout)?;
        let mut printout =
            folder.save(&outcome, (&self.connection.federation, client.federation()), None)?;
        let included = index.map(|index| outcome.aggregate.users().contains(&index));
        printout.json["included"] = included.into();
        Ok(match included {
            Some(true) => printout.line("Your input is included."),
            Some(false) => printout.line("Your input is not included."),
            None => printout,
        })
    }
}

fn natural(layout: &Layout) -> Result<Format, lisa_tensor::Error> {
    Format::from_path(Path::new(match layout.tensors() {
        _ if layout.rows().is_some() => "aggregate.csv",
        [only] if only.name.is_empty() => "aggregate.npy",
        _ => "aggregate.npz",
    }))
}

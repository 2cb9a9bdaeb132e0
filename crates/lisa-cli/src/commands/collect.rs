//! `lisa collect`

use std::path::PathBuf;
use std::time::Duration;

use lisa_client::Operator;
use lisa_protocol::Task;
use lisa_terminal::{self as terminal, CommandError};

use crate::arguments::{Connection, TaskArguments, client_error, duration};
use crate::output::Printout;
use crate::progress::Bar;
use crate::results::Folder;
use crate::runtime;

#[derive(clap::Args)]
pub struct Collect {
    /// A file with the names, shapes and types to sum; its values are not sent
    #[arg(long, value_name = "FILE")]
    like: PathBuf,
    /// The folder for the aggregate and the receipt
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How long each step waits for those who have not answered
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = "60s")]
    deadline: Duration,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    task: TaskArguments,
}

impl Collect {
    pub fn run(self) -> Result<Printout, CommandError> {
        let (options, config) = (self.task.given()?.for_operator(), self.connection.config()?);
        let (task, format) = lisa_tensor::read(&self.like)
            .map(|(like, format)| (Task::new(like.layout().clone(), options), format))?;
        let task = task?;
        let operator = Operator::new(config).map_err(client_error)?;
        let folder = Folder::prepare(&self.out, format, task.layout())?;
        let (outcome, registry) = runtime::run(async {
            let collect = async {
                let registry = operator.registry().await?;
                let round = operator.open(task.clone(), self.deadline).await?;
                terminal::note(format_args!("Round {round} is open."));
                Ok((Bar::during(operator.client(), operator.result(round, &task)).await?, registry))
            };
            let collected = collect.await;
            operator.client().close().await;
            collected.map_err(client_error)
        })?;
        folder.save(
            &outcome,
            (&self.connection.federation, operator.client().federation()),
            Some(&registry),
        )
    }
}

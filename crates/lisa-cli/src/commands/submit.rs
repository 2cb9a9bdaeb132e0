//! `lisa submit`

use std::fs::File;
use std::path::PathBuf;

use lisa_client::{Error, Participant, Submission};
use lisa_protocol::{Digest, Input, InputError, limits};
use lisa_terminal::{self as terminal, CommandError};
use serde_json::json;

use crate::arguments::{Connection, client_error};
use crate::output::Printout;
use crate::progress::Bar;
use crate::results::Folder;
use crate::runtime;

#[derive(clap::Args)]
pub struct Submit {
    /// Your input
    file: PathBuf,
    /// The folder for the aggregate and the receipt
    #[arg(long, value_name = "DIR", required_unless_present = "no_wait")]
    out: Option<PathBuf>,
    /// How many times your input counts; it stays private
    #[arg(long, value_name = "N", default_value_t = 1)]
    weight: u64,
    /// Limit values to the round's range instead of refusing them
    #[arg(long)]
    clip: bool,
    /// Join only a round with this context
    #[arg(long, value_name = "HEX")]
    context: Option<Digest>,
    /// Leave as soon as the round needs you no more; `lisa fetch` gets the result later
    #[arg(long)]
    no_wait: bool,
    /// The folder in which this key remembers what it has sent; always the same one [default: KEY.state]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

impl Submit {
    pub fn run(self) -> Result<Printout, CommandError> {
        let (tensors, format) = lisa_tensor::read(&self.file)?;
        if !(1..=limits::MAX_WEIGHT).contains(&self.weight) {
            return Err(InputError::Weight { weight: self.weight, max: limits::MAX_WEIGHT }.into());
        }
        let mut config = self.connection.config()?;
        config.single_round = true;
        let out = self.out.as_ref().filter(|_| !self.no_wait);
        let folder = out.map(|out| Folder::prepare(out, format, tensors.layout())).transpose()?;
        let (_lock, state) = self.lock_key()?;
        let mut input = Input::new(tensors);
        (input.weight, input.clip, input.context) = (self.weight, self.clip, self.context);

        runtime::run(async {
            let participant = Participant::connect(config, &state).await.map_err(client_error)?;
            let printout = self.take_part(&participant, input, folder.as_ref()).await;
            participant.close().await;
            printout
        })
    }

    async fn take_part(
        &self,
        participant: &Participant,
        input: Input,
        folder: Option<&Folder>,
    ) -> Result<Printout, CommandError> {
        let client = participant.client();
        let submission = match Bar::during(client, participant.submit(input)).await {
            Ok(submission) => submission,
            Err(error @ (Error::Input(_) | Error::Violation(_))) => {
                // Leaving now would cost the others a member or a backup.
                let _ = Bar::during(client, participant.finish_duties()).await;
                let about_file = matches!(error, Error::Input(_));
                return Err(if about_file {
                    client_error(error).about(&self.file)
                } else {
                    client_error(error)
                });
            }
            Err(error) => return Err(client_error(error)),
        };
        self.warn(&submission);
        let outcome = match folder.is_none() && submission.may_leave {
            true => Ok(None),
            false => Bar::during(client, participant.result(&submission)).await.map(Some),
        };
        let printout = match (outcome, folder) {
            // The round is not settled: running the command again takes it up.
            (Err(error @ Error::Unreachable(_)), _) => {
                return Err(client_error(error).help(format!(
                    "the input was sent. Running this command again takes up round {}, and joins no other",
                    submission.round
                )));
            }
            (Err(error), _) => Err(client_error(error).help(
                "the input was sent. Running this command again sends it to a new round, \
                 and the difference of two sums can reveal it",
            )),
            (Ok(Some(outcome)), Some(folder)) => {
                let mut printout = folder.save(
                    &outcome,
                    (&self.connection.federation, client.federation()),
                    None,
                )?;
                printout.json["included"] = true.into();
                Ok(printout.line("Your input is included."))
            }
            (Ok(outcome), _) => {
                let heading = format!(
                    "Submitted to round {0}; `lisa fetch --round {0}` gets its result.",
                    submission.round
                );
                Ok(Printout::new(
                    heading,
                    json!({"round": submission.round, "included": outcome.map(|_| true)}),
                ))
            }
        };
        participant.settle(&submission).await.map_err(client_error)?;
        let mut printout = printout?;
        printout.json["clipped"] = submission.quantised.clipped.into();
        Ok(printout)
    }

    fn warn(&self, submission: &Submission) {
        let mut warnings = submission.quantised.warnings();
        if submission.repeated {
            warnings.push(
                "this input went to an earlier round too; the difference of two sums can reveal it"
                    .into(),
            );
        }
        warnings.iter().for_each(|warning| {
            terminal::note(format_args!("warning: {}: {warning}", terminal::shown(&self.file)))
        });
        terminal::note(match submission.resumed {
            true => format!(
                "An interrupted run sent this input to round {}; taking that round up again.",
                submission.round
            ),
            false => format!("Sent to round {}.", submission.round),
        });
    }

    /// Locks the key file itself too, which stops a second process that names another state folder.
    fn lock_key(&self) -> Result<(File, PathBuf), CommandError> {
        let key = &self.connection.key;
        let file = File::open(key).map_err(CommandError::file(key))?;
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(CommandError::file(key)("another process is using this key"));
        }
        let state = self
            .state
            .clone()
            .map_or_else(|| lisa_client::State::beside(key), Ok)
            .map_err(client_error)?;
        Ok((file, state))
    }
}

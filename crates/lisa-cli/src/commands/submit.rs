//! `lisa submit`

use std::path::PathBuf;
use std::time::Duration;

use lisa_client::{Error, Offer, Participant, REPEATED, State, Submission};
use lisa_protocol::{Digest, Input, InputError, limits};
use lisa_terminal::{self as terminal, CommandError};
use serde_json::json;

use crate::arguments::{Connection, client_error};
use crate::output::Printout;
use crate::progress::Bar;
use crate::results::Folder;
use crate::runtime::{self, Signals};

/// Enough to say goodbye. A duty that is still running then is not waited for.
const FAREWELL: Duration = Duration::from_millis(200);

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
    /// Refuse the input that this key sent last, instead of warning about it
    #[arg(long)]
    refuse_repeats: bool,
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
        let mut fate = Fate::default();
        self.attempt(&mut fate).map_err(|error| fate.explain(error))
    }

    fn attempt(&self, fate: &mut Fate) -> Result<Printout, CommandError> {
        let (tensors, format) = lisa_tensor::read(&self.file)?;
        if !(1..=limits::MAX_WEIGHT).contains(&self.weight) {
            return Err(InputError::Weight { weight: self.weight, max: limits::MAX_WEIGHT }.into());
        }
        let mut config = self.connection.config()?;
        (config.single_round, config.refuse_repeats) = (true, self.refuse_repeats);
        let out = self.out.as_ref().filter(|_| !self.no_wait);
        let folder = out.map(|out| Folder::prepare(out, format, tensors.layout())).transpose()?;
        let key = &self.connection.key;
        let _lock = State::lock_file(key).map_err(client_error)?;
        let state =
            self.state.clone().map_or_else(|| State::beside(key), Ok).map_err(client_error)?;
        let mut input = Input::new(tensors);
        (input.weight, input.clip, input.context) = (self.weight, self.clip, self.context);

        runtime::block_on(async {
            let mut signals = Signals::new()?;
            let connect =
                async { Participant::connect(config, &state).await.map_err(client_error) };
            let participant = signals.interrupt(connect).await?;
            let mut offer = signals.interrupt(async { Ok(participant.offer(input).await) }).await?;
            let take_part = self.take_part(&participant, &mut offer, folder.as_ref(), fate);
            let printout = signals.interrupt(take_part).await;
            fate.round = offer.sent();
            let _ = tokio::time::timeout(FAREWELL, participant.close()).await;
            printout
        })
    }

    async fn take_part(
        &self,
        participant: &Participant,
        offer: &mut Offer<'_>,
        folder: Option<&Folder>,
        fate: &mut Fate,
    ) -> Result<Printout, CommandError> {
        let client = participant.client();
        if offer.repeats().is_some() && !self.refuse_repeats {
            self.warn(REPEATED);
        }
        let submission = match Bar::during(client, offer.submit()).await {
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
            Err(error @ Error::Repeated { .. }) => {
                return Err(client_error(error).about(&self.file));
            }
            Err(error) => return Err(client_error(error)),
        };
        self.announce(&submission);
        let outcome = match folder.is_none() && submission.may_leave {
            true => Ok(None),
            false => Bar::during(client, participant.result(&submission)).await.map(Some),
        };
        let printout = match (outcome, folder) {
            (Err(error), _) => Err(error),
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
        fate.settling = !matches!(printout, Err(Error::Unreachable(_)));
        let settled = participant.settle_after(&submission, printout).await;
        let mut printout = settled.map_err(client_error)?;
        printout.json["clipped"] = submission.quantised.clipped.into();
        Ok(printout)
    }

    fn warn(&self, warning: &str) {
        terminal::note(format_args!("warning: {}: {warning}", terminal::shown(&self.file)));
    }

    fn announce(&self, submission: &Submission) {
        submission
            .quantised
            .warnings_spelled(terminal::flag)
            .iter()
            .for_each(|warning| self.warn(warning));
        terminal::note(match submission.resumed {
            true => format!(
                "An interrupted run sent this input to round {}; taking that round up again.",
                submission.round
            ),
            false => format!("Sent to round {}.", submission.round),
        });
    }
}

/// What has become of the input, however the command ends.
#[derive(Default)]
struct Fate {
    /// The round that it has gone to, or may have.
    round: Option<u64>,
    /// Whether the state folder may already say that this round is dealt with.
    settling: bool,
}

impl Fate {
    /// Adds to an error whether the input has left, and what running the command again would do.
    fn explain(&self, mut error: CommandError) -> CommandError {
        error.keys = vec![("sent", self.round.is_some().into()), ("round", self.round.into())];
        match (self.round, self.settling) {
            (None, _) => error,
            (Some(round), false) => error.help(format!(
                "the input was sent, or was about to be. Running this command again \
                 takes up round {round} if it was, and puts it in no second round"
            )),
            (Some(_), true) => error.help(
                "the input was sent. Running this command again can send it to a new round, \
                 and the difference of two sums can reveal it",
            ),
        }
    }
}

//! Checking a receipt, and the claims made about it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisa_host::load::{self, FileError};
use lisa_protocol::{
    Aggregate, BeaconSource, Digest, Escaped, Federation, InputError, Output, Protocol, Violation,
    verify,
};
use lisa_tensor::Format;
use lisa_terminal::{self as terminal, CommandError};
use serde_json::json;

/// The arguments of `lisa-verify` and `lisa verify`.
#[derive(clap::Args)]
pub struct Check {
    /// The receipt
    receipt: PathBuf,
    /// The federation file that you trust
    #[arg(long, value_name = "FILE")]
    federation: PathBuf,
    /// Check that this file holds exactly the receipt's result
    #[arg(long, value_name = "FILE")]
    aggregate: Option<PathBuf>,
    /// Check that this user's input is in the result; may be repeated
    #[arg(long, value_name = "NAME.pub")]
    includes: Vec<PathBuf>,
    /// Check that the receipt is for this round
    #[arg(long, value_name = "N")]
    round: Option<u64>,
    /// Check that the round has this context
    #[arg(long, value_name = "HEX")]
    context: Option<Digest>,
    /// Write the result here, in the format that the extension names
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// A refusal with its stable reason code.
struct Refusal(&'static str, CommandError);

struct Verdict {
    federation: Arc<Federation>,
    aggregate: Aggregate,
    /// An error if the values do not fit their types.
    output: Result<Output, InputError>,
}

impl Check {
    /// Prints the verdict, and returns the exit status.
    pub fn run(&self, json: bool) -> u8 {
        let federation = match load::federation(&self.federation) {
            Ok(federation) => federation,
            Err(error) => return Refusal::from(error).report(json, None, None),
        };
        let protocol = Some(federation.protocol());
        let verdict = match self.check_receipt(federation) {
            Ok(verdict) => verdict,
            Err(refusal) => return refusal.report(json, protocol, None),
        };
        let printed = match self.check_claims(&verdict) {
            Ok(()) if json => terminal::print(verdict.json()),
            Ok(()) => terminal::print(verdict.text()),
            Err(refusal) => return refusal.report(json, protocol, Some(&verdict.aggregate)),
        };
        printed.map_or_else(|error| error.report(), |()| 0)
    }

    fn check_receipt(&self, federation: Arc<Federation>) -> Result<Verdict, Refusal> {
        let receipt = lisa_tensor::read_bounded(&self.receipt, federation.max_result_bytes());
        let aggregate = verify(&federation, &receipt.map_err(CommandError::file(&self.receipt))?)
            .map_err(|violation| self.refused(violation))?;
        Ok(Verdict { output: aggregate.output(), federation, aggregate })
    }

    fn check_claims(&self, verdict: &Verdict) -> Result<(), Refusal> {
        let Verdict { federation, aggregate, output } = verdict;
        if let Some(expected) = self.round.filter(|&round| round != aggregate.round()) {
            return Err(self.refused(Violation::WrongRound { found: aggregate.round(), expected }));
        }
        if self.context.is_some_and(|context| context != aggregate.task().options().context) {
            return Err(self.refused(Violation::WrongContext));
        }
        self.check_included(federation, aggregate)?;

        let values = || {
            output
                .as_ref()
                .map(|output| &output.tensors)
                .map_err(|error| Refusal("overflow", CommandError::failed(error)))
        };
        if let Some(path) = &self.aggregate {
            let (claimed, _) = lisa_tensor::read(path).map_err(CommandError::from)?;
            claimed.check_equal(values()?).map_err(|error| differs(path, &error))?;
        }
        if let Some(path) = &self.out {
            let format = Format::from_path(path).map_err(CommandError::from)?;
            lisa_tensor::write(path, values()?, &format).map_err(CommandError::from)?;
        }
        Ok(())
    }

    fn refused(&self, violation: Violation) -> Refusal {
        let message = format!("{} is refused: {violation}", terminal::shown(&self.receipt));
        Refusal(violation.code(), CommandError::failed(message))
    }

    fn check_included(
        &self,
        federation: &Federation,
        aggregate: &Aggregate,
    ) -> Result<(), Refusal> {
        if self.includes.is_empty() {
            return Ok(());
        }
        let registry = load::registry(&self.federation, federation)?;
        for path in &self.includes {
            let key = load::public_key(path)?;
            let index = registry
                .index_of(&key.user().signing_key)
                .filter(|&index| registry.users()[index as usize] == *key.user());
            let place = match index {
                Some(index) if aggregate.users().contains(&index) => continue,
                Some(_) => "this result",
                None => "this federation",
            };
            let message = format!("\"{}\" is not in {place}", Escaped(&key.user().name));
            return Err(Refusal("not-included", CommandError::failed(message).about(path)));
        }
        Ok(())
    }
}

fn differs(path: &Path, error: &InputError) -> Refusal {
    Refusal(
        "aggregate-differs",
        CommandError::failed(format!(
            "{} is not the receipt's result: {error}",
            terminal::shown(path)
        )),
    )
}

impl From<FileError> for Refusal {
    fn from(error: FileError) -> Self {
        CommandError::from(error).into()
    }
}

impl Refusal {
    /// Prints it, and returns the exit status. There is an aggregate if only a claim failed.
    fn report(self, json: bool, protocol: Option<Protocol>, aggregate: Option<&Aggregate>) -> u8 {
        let Self(reason, error) = self;
        let refusal = json!({
            "valid": false,
            "reason": reason,
            "message": error.message,
            "protocol": protocol.map(Protocol::number),
            "round": aggregate.map(Aggregate::round),
            "users": aggregate.map(|aggregate| aggregate.users().len()),
        });
        let printed = if json { terminal::print(refusal) } else { Ok(()) };
        printed.err().unwrap_or(error).report()
    }
}

impl From<CommandError> for Refusal {
    fn from(error: CommandError) -> Self {
        Self("unusable-input", error)
    }
}

impl Verdict {
    fn error_bound(&self) -> Option<f64> {
        self.output.as_ref().ok().map(|output| output.error_bound)
    }

    fn summary(&self) -> String {
        format!(
            "round {} is the {} of {} of {} users",
            self.aggregate.round(),
            if self.aggregate.task().options().average { "mean" } else { "sum" },
            self.aggregate.users().len(),
            self.federation.users(),
        )
    }

    fn json(&self) -> serde_json::Value {
        let (aggregate, options) = (&self.aggregate, self.aggregate.task().options());
        json!({
            "valid": true,
            "reason": null,
            "message": self.summary(),
            "protocol": self.federation.protocol().number(),
            "round": aggregate.round(),
            "users": aggregate.users().len(),
            "recovered": aggregate.recovered().len(),
            "total_weight": aggregate.total_weight(),
            "average": options.average,
            "error_bound": self.error_bound(),
            "context": options.context,
            "setup": aggregate.setup(),
            "fingerprint": self.federation.fingerprint(),
        })
    }

    fn text(&self) -> String {
        let (aggregate, options) = (&self.aggregate, self.aggregate.task().options());
        let mut lines = vec![
            format!("valid: {}", self.summary()),
            format!("  values        {}", aggregate.task().layout().values()),
            format!("  total weight  {}", aggregate.total_weight()),
            format!(
                "  error bound   {}",
                self.error_bound()
                    .map_or("none: the sum overflows its type".into(), terminal::bound)
            ),
            format!("  context       {}", options.context),
            format!("  federation    {}", self.federation.fingerprint()),
        ];
        let narrowest = aggregate.task().ranges().fold(options.range, f64::min);
        if narrowest < options.range {
            let widest = options.range;
            lines.push(format!(
                "  ranges        by tensor, from ±{narrowest:?} to at most ±{widest:?}"
            ));
        }
        if self.federation.chain().source == BeaconSource::Rehearsal {
            lines.push("  This was a rehearsal: one process held every key.".into());
        }
        lines.join("\n")
    }
}

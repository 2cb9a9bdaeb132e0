//! `lisa run`

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use lisa_host::load::{self, FEDERATION_FILE, REGISTRY_FILE};
use lisa_protocol::{BeaconSource, Draws, Input, InputError, Plan};
use lisa_rehearsal::{Error, Fault, Rehearsal};
use lisa_tensor::Format;
use lisa_terminal::{self as terminal, CommandError, flag};

use crate::arguments::{FederationArguments, TaskArguments, client_error};
use crate::output::Printout;
use crate::progress::Bar;
use crate::results::Folder;
use crate::runtime;

#[derive(clap::Args)]
pub struct Run {
    /// One file for each user, who is named by its stem
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The folder for the aggregate, the receipt and the federation file
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A table of names and weights
    #[arg(long, value_name = "CSV")]
    weights: Option<PathBuf>,
    /// Limit values to the given --range and --bits instead of refusing them
    #[arg(long)]
    clip: bool,
    /// Stage a fault: offline, silent, absent or tamper; may be repeated
    #[arg(long, value_name = "KIND=N")]
    fault: Vec<Fault>,
    #[command(flatten)]
    federation: FederationArguments,
    #[command(flatten)]
    task: TaskArguments,
}

impl Run {
    pub fn run(self) -> Result<Printout, CommandError> {
        let (given, federation) = (self.task.given()?, self.federation.options());
        let (plan, names) = (federation.plan, self.names()?);
        let (inputs, format) = self.read(&names)?;
        let fitted = lisa_rehearsal::fit(&inputs, &given).map_err(|error| self.explain(error))?;
        Plan::new(names.len() as u32, &plan, Draws::Beacons(1))
            .map_err(|error| CommandError::no_plan(error, &plan))?;
        if !fitted.widened.is_empty() {
            let spell =
                |(option, value): &(&'static str, String)| format!("{} {value}", flag(option));
            let widened: Vec<_> = fitted.widened.iter().map(spell).collect();
            terminal::note(format_args!("note: widened to fit the inputs: {}", widened.join(" ")));
        }
        for (file, quantised) in self.files.iter().zip(&fitted.quantised) {
            quantised.warnings_spelled(flag).iter().for_each(|warning| {
                terminal::note(format_args!("warning: {}: {warning}", terminal::shown(file)))
            });
        }
        let federation_path = self.out.join(FEDERATION_FILE);
        if federation_path.exists()
            && !load::federation(&federation_path)
                .is_ok_and(|old| old.chain().source == BeaconSource::Rehearsal)
        {
            return Err(CommandError::file(&federation_path)(
                "it is not a rehearsal's, and would be overwritten",
            )
            .help("choose another --out"));
        }
        let folder = Folder::prepare(&self.out, format, fitted.task.layout())?;

        let rehearsal = Rehearsal {
            names,
            inputs,
            task: fitted.task,
            federation,
            faults: self.fault.iter().copied().collect(),
        };
        let report = runtime::run(async {
            let bar = Bar::new("connecting");
            rehearsal.run(|progress| bar.show(progress)).await.map_err(|error| self.explain(error))
        })?;
        let mut printout = folder.save(
            &report.outcome,
            (&federation_path, &report.federation),
            Some(&report.registry),
        )?;
        folder.write(FEDERATION_FILE, report.federation.to_toml().as_bytes())?;
        if report.federation.registry().is_none() {
            folder.write(REGISTRY_FILE, &report.registry.to_bytes())?;
        }
        printout.json["clipped"] =
            fitted.quantised.iter().map(|quantised| quantised.clipped).sum::<u64>().into();
        Ok(printout)
    }

    fn names(&self) -> Result<Vec<String>, CommandError> {
        let mut seen = HashMap::new();
        let name = |file| {
            let name = Path::file_stem(file).unwrap_or_default().to_string_lossy().into_owned();
            match seen.insert(name.clone(), file) {
                None => Ok(name),
                Some(other) => Err(CommandError::file(file)(format!(
                    "it has the same stem as {}",
                    terminal::shown(other)
                ))
                .help("each user is named by its file's stem: rename one")),
            }
        };
        self.files.iter().map(PathBuf::as_path).map(name).collect()
    }

    /// The inputs, and the first one's format.
    fn read(&self, names: &[String]) -> Result<(Vec<Input>, Format), CommandError> {
        let (tensors, mut formats): (Vec<_>, Vec<_>) =
            self.files.iter().map(|file| lisa_tensor::read(file)).collect::<Result<_, _>>()?;
        let weights = match &self.weights {
            Some(path) => lisa_tensor::read_weights(
                path,
                &names.iter().map(String::as_str).collect::<Vec<_>>(),
            )?,
            None => vec![1; names.len()],
        };
        let input = |(tensors, weight)| {
            let mut input = Input::new(tensors);
            (input.weight, input.clip) = (weight, self.clip);
            input
        };
        Ok((tensors.into_iter().zip(weights).map(input).collect(), formats.swap_remove(0)))
    }

    fn explain(&self, error: Error) -> CommandError {
        match error {
            Error::Input { user, error } => {
                let compared = matches!(
                    error,
                    InputError::Missing { .. }
                        | InputError::Unexpected { .. }
                        | InputError::Shape { .. }
                        | InputError::RowLabels { .. }
                );
                let error = CommandError::from(error).about(&self.files[user]);
                if compared {
                    error.help(format!(
                        "every file must match the first, {}",
                        terminal::shown(&self.files[0])
                    ))
                } else {
                    error
                }
            }
            Error::Task(error) => error.into(),
            Error::Client(error) => client_error(error),
            Error::Federation(_) => CommandError::unusable(error),
            Error::TooManyFaults { fault, asked, available, what } => CommandError::unusable(
                format!("--fault {fault}: {asked} asked for, but there are {available} {what}"),
            ),
            Error::UnseenTampering => CommandError::unusable(
                "--fault tamper needs --mode verifiable: no other mode would notice",
            ),
            Error::Refused(_) | Error::Duty(_) | Error::Server(_) | Error::Io(_) => {
                CommandError::failed(error)
            }
        }
    }
}

//! Writing a result folder, and summing up what is in it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use lisa_client::Outcome;
use lisa_protocol::{Federation, Layout, Registry};
use lisa_tensor::Format;
use lisa_terminal::{self as terminal, CommandError};
use serde_json::json;

use crate::output::{self, Printout};

/// A folder that is known to take a result.
pub struct Folder {
    path: PathBuf,
    format: Format,
}

impl Folder {
    /// Finds out before the round, and not after it, whether the result can be written.
    pub fn prepare(path: &Path, format: Format, layout: &Layout) -> Result<Self, CommandError> {
        format.check(layout)?;
        std::fs::create_dir_all(path)
            .and_then(|()| tempfile::tempfile_in(path))
            .map_err(CommandError::file(path))?;
        Ok(Self { path: path.to_owned(), format })
    }

    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<(), CommandError> {
        let path = self.path.join(name);
        lisa_tensor::write_whole(&path, bytes).map_err(CommandError::file(&path))
    }

    /// Writes the receipt and the aggregate, and describes them. `registry` gives the users' names.
    pub fn save(
        &self,
        outcome: &Outcome,
        federation: (&Path, &Federation),
        registry: Option<&Registry>,
    ) -> Result<Printout, CommandError> {
        let aggregate = &outcome.aggregate;
        let output = aggregate.output()?;
        let (receipt, file) = (
            self.path.join("receipt.lisa"),
            self.path.join(format!("aggregate.{}", self.format.extension())),
        );
        lisa_tensor::write(&file, &output.tensors, &self.format)?;
        if aggregate.is_verified() {
            self.write("receipt.lisa", &outcome.receipt)?;
        } else if let Some(error) =
            std::fs::remove_file(&receipt).err().filter(|error| error.kind() != ErrorKind::NotFound)
        {
            // An earlier round's receipt would seem to vouch for this result.
            return Err(CommandError::file(&receipt)(error));
        }

        let heading = format!(
            "Round {}: the {} of {} of {} users, {}",
            aggregate.round(),
            if aggregate.task().options().average { "mean" } else { "sum" },
            aggregate.users().len(),
            federation.1.users(),
            if aggregate.is_verified() {
                "verified".into()
            } else {
                format!("not verified ({} mode)", federation.1.mode())
            },
        );
        let json = json!({
            "protocol": federation.1.protocol().number(),
            "round": aggregate.round(),
            "users": aggregate.users().len(),
            "recovered": aggregate.recovered().len(),
            "total_weight": aggregate.total_weight(),
            "error_bound": output.error_bound,
            "verified": aggregate.is_verified(),
            "aggregate": file.to_string_lossy(),
            "receipt": aggregate.is_verified().then(|| receipt.to_string_lossy()),
        });
        let mut printout = Printout::new(heading, json);
        if let Some(registry) = registry {
            let names = |users: &[u32]| {
                users
                    .iter()
                    .map(|&user| registry.users()[user as usize].name.as_str())
                    .collect::<Vec<_>>()
            };
            let left_out: Vec<_> = (0..federation.1.users())
                .filter(|user| aggregate.users().binary_search(user).is_err())
                .collect();
            for (label, key, users) in [
                ("included", "included", aggregate.users()),
                ("left out", "left_out", &left_out),
                ("recovered", "recovered_members", aggregate.recovered()),
            ] {
                printout.json[key] = json!(names(users));
                printout = printout.row(label, output::names(&names(users)));
            }
        }
        let printout = printout
            .row("error bound", terminal::bound(output.error_bound))
            .row("result", terminal::shown(&file));
        let [receipt, federation, file] = [&receipt, federation.0, &file].map(output::shell_word);
        Ok(match aggregate.is_verified() {
            true => printout.line(format!("To verify it again:\n  lisa-verify {receipt} --federation {federation} --aggregate {file}")),
            false => printout,
        })
    }
}

//! The `lisa` command: argument parsing and printing. The command line is the
//! stable interface; this library lets the Python wheel install it too.

use std::ffi::OsString;

use clap::{CommandFactory, Parser, Subcommand};
use lisa_terminal::{self as terminal, CommandError};

use crate::output::Printout;

mod arguments;
mod commands;
mod logging;
mod output;
mod progress;
mod results;
mod runtime;

/// Secure aggregation with a receipt that anyone can verify.
#[derive(Parser)]
#[command(name = "lisa", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    logging: logging::Logging,
}

#[derive(Subcommand)]
enum Command {
    /// Rehearse a round on this machine, one user a file
    Run(commands::run::Run),
    /// Check a receipt offline, and each further claim given
    Verify(lisa_verify::check::Check),
    /// Show the sizes that a federation needs, and what they guarantee
    Plan(commands::plan::PlanCommand),
    /// Make a secret key, NAME.key, and its public key, NAME.pub
    Keygen(commands::keygen::Keygen),
    /// Create or explain a federation
    #[command(subcommand)]
    Federation(commands::federation::FederationCommand),
    /// Run the server
    Serve(commands::serve::Serve),
    /// Open a round, wait for it, verify it and write the result
    Collect(commands::collect::Collect),
    /// Join the next round with a file, and write the verified result
    Submit(commands::submit::Submit),
    /// Get and verify the result of an earlier round
    Fetch(commands::fetch::Fetch),
    /// Ask a server what it is doing
    Status(commands::status::Status),
    /// Time each role's step
    Bench(commands::bench::Bench),
    /// Draw roles and dropouts for many rounds, and report each user's load
    Simulate(commands::simulate::Simulate),
    /// Print completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command with these arguments, the program's name first, and returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Arguments { command, json, logging } = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments,
        Err(error) => return terminal::usage(&error),
    };
    logging.start(match command {
        Command::Serve(_) => tracing::Level::INFO,
        // A rehearsal reports its own failures, and its server's log would repeat them.
        Command::Run(_) => tracing::Level::ERROR,
        _ => tracing::Level::WARN,
    });
    let printout = match command {
        Command::Verify(check) => return check.run(json),
        Command::Run(command) => command.run(),
        Command::Plan(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Federation(command) => command.run(),
        Command::Serve(command) => {
            return command.run(json).map_or_else(|error| report(&error, json), |()| 0);
        }
        Command::Collect(command) => command.run(),
        Command::Submit(command) => command.run(),
        Command::Fetch(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Simulate(command) => command.run(),
        Command::Completions { shell } => Ok(completions(shell)),
    };
    printout
        .and_then(|printout| printout.print(json))
        .map_or_else(|error| report(&error, json), |()| 0)
}

fn report(error: &CommandError, json: bool) -> u8 {
    if json {
        let mut object = serde_json::json!({"error": error.message, "help": error.help});
        error.keys.iter().for_each(|(key, value)| object[key] = value.clone());
        let _ = terminal::print(object);
    }
    error.report()
}

fn completions(shell: clap_complete::Shell) -> Printout {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "lisa", &mut script);
    let script = String::from_utf8_lossy(&script);
    Printout::new(&script, serde_json::json!({"script": script}))
}

//! `lisa-verify` checks a receipt offline. It has no network or async dependency.
//!
//! The command line is the stable interface. To verify from Rust, call
//! `lisa_protocol::verify`; this library only serves the `lisa` command.

use std::ffi::OsString;

use clap::Parser;

#[doc(hidden)]
pub mod check;

/// Check a LiSA receipt offline, and each further claim given.
#[derive(Parser)]
#[command(name = "lisa-verify", version)]
struct Command {
    #[command(flatten)]
    check: check::Check,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Runs the command with these arguments, the program's name first, and returns its exit status.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    match Command::try_parse_from(arguments) {
        Ok(command) => command.check.run(command.json),
        Err(error) => lisa_terminal::usage(&error),
    }
}

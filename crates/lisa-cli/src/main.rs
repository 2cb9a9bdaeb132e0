//! The `lisa` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    lisa_cli::main(std::env::args_os()).into()
}

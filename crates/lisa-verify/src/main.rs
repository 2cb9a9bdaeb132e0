//! The `lisa-verify` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    lisa_verify::main(std::env::args_os()).into()
}

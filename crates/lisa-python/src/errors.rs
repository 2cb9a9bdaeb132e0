//! The other crates' errors, as the exceptions of `lisa_agg.errors`.

use std::fmt::Display;

use lisa_client::Error;
use lisa_host::load::FileError;
use pyo3::{PyErr, import_exception};

import_exception!(lisa_agg.errors, ConfigError);
import_exception!(lisa_agg.errors, InputError);
import_exception!(lisa_agg.errors, RoundError);
import_exception!(lisa_agg.errors, TimedOutError);
import_exception!(lisa_agg.errors, UnreachableError);
import_exception!(lisa_agg.errors, VerificationError);

pub fn config(cause: impl Display) -> PyErr {
    ConfigError::new_err(cause.to_string())
}

/// A key or a federation cannot be read.
pub fn file(error: FileError) -> PyErr {
    ConfigError::new_err(with_help(&error, error.help))
}

pub fn input(error: lisa_protocol::InputError) -> PyErr {
    match error {
        lisa_protocol::InputError::Option { .. } => config(error),
        _ => InputError::new_err(with_help(&error, error.help())),
    }
}

pub fn refused(cause: impl Display) -> PyErr {
    VerificationError::new_err(cause.to_string())
}

pub fn receipt(cause: impl Display) -> PyErr {
    refused(format_args!("the receipt is refused: {cause}"))
}

pub fn round(cause: impl Display) -> PyErr {
    RoundError::new_err(cause.to_string())
}

pub fn client(error: Error) -> PyErr {
    let message = with_help(&error, error.help());
    match error {
        Error::Input(error) => input(error),
        Error::Usage(_)
        | Error::Address(_)
        | Error::State { .. }
        | Error::UnknownKey
        | Error::WrongServer => ConfigError::new_err(message),
        Error::Repeated { .. } => InputError::new_err(message),
        Error::Unreachable(_) => UnreachableError::new_err(message),
        Error::Violation(_) | Error::WrongTask { .. } => refused(message),
        _ => round(message),
    }
}

pub fn with_help(message: impl Display, help: Option<&str>) -> String {
    match help {
        Some(help) => format!("{message}; {help}"),
        None => message.to_string(),
    }
}

//! Its errors, as the exceptions by which the mod decides what the server may be told.

use lisa_flower::Error;
use pyo3::PyErr;

use crate::errors::{self, ConfigError, InputError};

pub fn raise(error: impl Into<Error>) -> PyErr {
    match error.into() {
        Error::Refused(refusal) => errors::refused(refusal),
        Error::Task(error) => errors::input(error),
        error @ (Error::ReservedName(_) | Error::Unfit(_) | Error::Repeated) => {
            InputError::new_err(error.to_string())
        }
        error @ (Error::Failed { .. } | Error::WrongStep { .. } | Error::Spill(_)) => {
            errors::round(error)
        }
        error @ (Error::NoReceipts(_)
        | Error::ForeignBeacon
        | Error::NotTheServer
        | Error::NotAUser
        | Error::Secret(_)
        | Error::Unopened(_)
        | Error::Storage(_)
        | Error::Unreadable { .. }) => ConfigError::new_err(error.to_string()),
    }
}

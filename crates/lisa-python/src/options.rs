//! Options, from the dictionaries of keyword arguments that the package passes on.

use std::fmt::Display;
use std::str::FromStr;

use lisa_client::GivenOptions;
use lisa_protocol::{Digest, FederationOptions, Fixed};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors;

pub fn federation(options: &Bound<'_, PyDict>) -> PyResult<FederationOptions> {
    let mut chosen = FederationOptions::default();
    if let Some(number) = get::<u8>(options, "protocol", "1 or 2")? {
        chosen.protocol = number.to_string().parse().map_err(errors::config)?;
    }
    let plan = &mut chosen.plan;
    plan.corrupt = parsed(options, "corrupt")?.unwrap_or(plan.corrupt);
    plan.dropout = parsed(options, "dropout")?.unwrap_or(plan.dropout);
    plan.mode = parsed(options, "mode")?.unwrap_or(plan.mode);
    plan.backup_layout = parsed(options, "backups")?.unwrap_or(plan.backup_layout);
    Ok(chosen)
}

pub fn given(options: &Bound<'_, PyDict>) -> PyResult<GivenOptions> {
    let given = GivenOptions {
        average: get(options, "average", "True or False")?.unwrap_or(false),
        bits: get(options, "bits", "from 2 to 64")?,
        range: get(options, "range", "a number")?,
        max_weight: get(options, "max_weight", "from 1 to 2^40")?,
        context: get(options, "context", "32 bytes")?.map(Fixed),
    };
    given.for_operator().check().map_err(errors::input)?;
    Ok(given)
}

pub fn digest(name: &str, bytes: &[u8]) -> PyResult<Digest> {
    bytes.try_into().map(Fixed).map_err(|_| errors::config(format_args!("{name} must be 32 bytes")))
}

fn get<'py, T: FromPyObjectOwned<'py>>(
    options: &Bound<'py, PyDict>,
    name: &str,
    allowed: &str,
) -> PyResult<Option<T>> {
    let value = options.get_item(name)?.filter(|value| !value.is_none());
    let extracted = value.map(|value| value.extract().map_err(drop)).transpose();
    extracted.map_err(|()| errors::config(format_args!("{name} must be {allowed}")))
}

fn parsed<T: FromStr<Err: Display>>(
    options: &Bound<'_, PyDict>,
    name: &str,
) -> PyResult<Option<T>> {
    let text: Option<String> = get(options, name, "text")?;
    let value = text.map(|text| text.parse()).transpose();
    value.map_err(|error| errors::config(format_args!("{name}: {error}")))
}

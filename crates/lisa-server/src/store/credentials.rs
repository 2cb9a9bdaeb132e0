//! Settings for the database and the object store, which stay out of command lines and logs.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use zeroize::Zeroizing;

use crate::error::Error;

const MAX_FILE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Credentials(BTreeMap<String, Zeroizing<String>>);

impl Credentials {
    /// The environment's `PG*` and `AWS_*` variables, with the file's over them.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let text = |text: std::ffi::OsString| text.into_string().ok();
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((text(name)?, Zeroizing::new(text(value)?))));
        let mut credentials = Self(
            variables
                .filter(|(name, _)| name.starts_with("PG") || name.starts_with("AWS_"))
                .collect(),
        );
        if let Some(path) = file {
            let mut text = Zeroizing::new(String::with_capacity(MAX_FILE_BYTES + 1));
            std::fs::File::open(path)
                .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_string(&mut text))
                .map_err(|error| Error::Storage(format!("{}: {error}", path.display())))?;
            credentials.add(&text)?;
        }
        Ok(credentials)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.as_str())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    fn add(&mut self, text: &str) -> Result<(), Error> {
        if text.len() > MAX_FILE_BYTES {
            return Err(Error::Config("the credentials file is longer than 64 KiB"));
        }
        for line in
            text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'))
        {
            let (name, value) = line
                .split_once('=')
                .ok_or(Error::Config("a line of the credentials file is not NAME=VALUE"))?;
            self.0.insert(name.trim().to_owned(), Zeroizing::new(value.trim().to_owned()));
        }
        Ok(())
    }
}

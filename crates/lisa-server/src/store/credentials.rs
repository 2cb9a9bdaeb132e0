//! Settings for the database and the object store, which stay out of command lines and logs.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use object_store::aws::AmazonS3ConfigKey;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::{self, PemObject};
use zeroize::Zeroizing;

use crate::error::Error;

const MAX_FILE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Credentials(BTreeMap<String, Zeroizing<String>>);

impl Credentials {
    /// The file's settings, or else the environment's. A mixture could pair one's key with the other's token.
    pub fn load(file: Option<&Path>) -> Result<Self, Error> {
        let Some(path) = file else {
            let text = |text: std::ffi::OsString| text.into_string().ok();
            let variables = std::env::vars_os()
                .filter_map(|(name, value)| Some((text(name)?, Zeroizing::new(text(value)?))));
            return Ok(Self(variables.filter(|(name, _)| is_known(name)).collect()));
        };
        let mut text = Zeroizing::new(String::with_capacity(MAX_FILE_BYTES + 1));
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_string(&mut text))
            .map_err(|error| Error::Storage(format!("{}: {error}", path.display())))?;
        Self::parse(&text)
    }

    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_FILE_BYTES {
            return Err(Error::Config("the credentials file is longer than 64 KiB"));
        }
        let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
        let setting = |(number, line): (u32, &str)| match line.split_once('=') {
            Some((name, value)) if is_known(name.trim()) => {
                Ok((name.trim().to_owned(), Zeroizing::new(value.trim().to_owned())))
            }
            // The line may be a secret on its own.
            _ => Err(Error::Storage(format!(
                "line {number} of the credentials file does not set PGPASSWORD, PGSSLROOTCERT \
                 or a known AWS_* name, as NAME=VALUE"
            ))),
        };
        let settings = lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        settings.map(setting).collect::<Result<_, _>>().map(Self)
    }

    /// An empty value counts as none.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(|value| value.as_str()).filter(|value| !value.is_empty())
    }

    /// The settings for S3, each with its name.
    pub fn s3(&self) -> impl Iterator<Item = (&str, AmazonS3ConfigKey, &str)> {
        self.0.keys().filter_map(|name| Some((name.as_str(), s3_key(name)?, self.get(name)?)))
    }
}

/// The certificates in the PEM file that `setting` names. There is at least one.
pub(crate) fn certificates(
    setting: &str,
    path: &str,
) -> Result<Vec<CertificateDer<'static>>, Error> {
    let cause = match CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
    {
        Ok(certificates) if !certificates.is_empty() => return Ok(certificates),
        Err(pem::Error::Io(error)) => error.to_string(),
        // The parser's errors quote lines, and the file may hold a key too.
        _ => "it holds no PEM certificate, or a damaged one".into(),
    };
    Err(Error::Storage(format!("{setting} {path}: {cause}")))
}

fn is_known(name: &str) -> bool {
    matches!(name, "PGPASSWORD" | "PGSSLROOTCERT" | "AWS_CA_BUNDLE") || s3_key(name).is_some()
}

fn s3_key(name: &str) -> Option<AmazonS3ConfigKey> {
    name.starts_with("AWS_").then(|| name.to_ascii_lowercase().parse().ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_the_rest_of_its_line() {
        let text = "\u{feff}# The database\r\nPGPASSWORD = a=b#c\r\n\r\nAWS_REGION=\n";
        let credentials = Credentials::parse(text).unwrap();
        assert_eq!(credentials.get("PGPASSWORD"), Some("a=b#c"));
        assert_eq!(credentials.get("AWS_REGION"), None);
    }

    #[test]
    fn a_line_that_is_not_understood_is_named_by_its_number_alone() {
        for line in ["hunter2", "hunter2==", "PGSSLMODE=hunter2", "AWS_SECRET_KEY=hunter2"] {
            let error = Credentials::parse(&format!("\n{line}")).err().unwrap().to_string();
            assert!(error.contains("line 2") && !error.contains("hunter2"), "{error}");
        }
    }
}

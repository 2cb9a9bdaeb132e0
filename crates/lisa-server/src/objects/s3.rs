//! Setting up the S3 client, and keeping its credentials out of errors.

use object_store::RetryConfig;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use reqwest::Url;
use zeroize::Zeroizing;

use crate::error::{Error, with_causes};
use crate::store::credentials::Credentials;

/// Of an error's text, which may hold a whole response.
const MAX_ERROR_CHARS: usize = 500;

/// What no error may repeat.
pub(super) struct Secrets(Vec<Zeroizing<String>>);

pub(super) fn open(bucket: &str, credentials: &Credentials) -> Result<(AmazonS3, Secrets), Error> {
    // Given no credentials, the library would ask the cloud's metadata address for some.
    let has = |names: [&str; 2]| names.iter().all(|name| credentials.get(name).is_some());
    if !has(["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
        && !has(["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"])
    {
        return Err(Error::Config(
            "S3 needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or a web identity",
        ));
    }
    if !is_name(bucket) {
        return Err(Error::Config("a bucket's name has only letters, digits, '.', '-' and '_'"));
    }
    let (mut builder, mut secrets) = (AmazonS3Builder::new(), Secrets(Vec::new()));
    for (name, key, value) in credentials.s3() {
        // The library panics on what cannot go into a header or a URL.
        let (usable, expected) = match key {
            Key::Endpoint | Key::S3Endpoint | Key::StsEndpoint => {
                (is_endpoint(value), "an http or https URL with no user, query or fragment")
            }
            Key::Region | Key::DefaultRegion => (is_name(value), "a region's name"),
            _ => (!value.contains(char::is_control), "one line of text"),
        };
        if !usable {
            return Err(Error::Storage(format!("{name} is not {expected}")));
        }
        if matches!(key, Key::SecretAccessKey | Key::Token) || name.contains("CUSTOMER_KEY") {
            secrets.0.push(Zeroizing::new(value.to_owned()));
        }
        builder = builder.with_config(key, value);
    }
    // Callers try again themselves, and a client may do better at another replica.
    let retry = RetryConfig { max_retries: 3, ..Default::default() };
    let store = builder.with_bucket_name(bucket).with_retry(retry).build();
    Ok((store.map_err(|error| secrets.keep_out_of(&error))?, secrets))
}

impl Secrets {
    /// S3 answers a wrong signature by quoting the request, session token
    /// included. Of such a response, only the code is kept.
    pub fn keep_out_of(&self, error: &object_store::Error) -> Error {
        let mut text = Zeroizing::new(with_causes(error));
        for secret in &self.0 {
            text = Zeroizing::new(text.replace(secret.as_str(), "[hidden]"));
        }
        let (before, response) = text.split_at(text.find('<').unwrap_or(text.len()));
        let code = response.split_once("<Code>").and_then(|(_, rest)| rest.split('<').next());
        let kept = before.chars().chain(code.unwrap_or_default().chars());
        Error::Storage(kept.take(MAX_ERROR_CHARS).collect())
    }
}

fn is_name(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
}

fn is_endpoint(text: &str) -> bool {
    (text.starts_with("http://") || text.starts_with("https://"))
        && !text.contains(['@', '?', '#'])
        && Url::parse(text).is_ok()
        && text.parse::<hyper::Uri>().is_ok()
}

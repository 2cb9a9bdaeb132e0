//! Setting up the S3 client, and keeping its credentials out of errors.

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::{Certificate, ClientOptions, RetryConfig};
use reqwest::Url;
use zeroize::Zeroizing;

use crate::error::{Error, with_causes};
use crate::store::credentials::{Credentials, certificates};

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
    let mut builder = AmazonS3Builder::new().with_client_options(trust(credentials)?);
    let mut secrets = Secrets(Vec::new());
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

/// As for Amazon's own tools, a bundle stands in place of the system's authorities.
fn trust(credentials: &Credentials) -> Result<ClientOptions, Error> {
    let Some(path) = credentials.get("AWS_CA_BUNDLE") else { return Ok(ClientOptions::new()) };
    let mut options = ClientOptions::new().with_no_system_certificates(true);
    for root in certificates("AWS_CA_BUNDLE", path)? {
        options =
            options.with_root_certificate(Certificate::from_der(&root).map_err(Error::storage)?);
    }
    Ok(options)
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

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::sync::Arc;

    use object_store::ObjectStoreExt;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

    use super::*;
    use crate::store::services::{Authority, S3};

    /// The settings for an HTTPS server on loopback that has no objects.
    fn empty_bucket(authority: &Authority) -> String {
        let (certificate, key) = authority.issue("IP:127.0.0.1");
        let chain = vec![CertificateDer::from_pem_slice(&certificate).unwrap()];
        let provider = Arc::new(lisa_net::crypto_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider);
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(chain, PrivateKeyDer::from_pem_slice(&key).unwrap());
        let config = Arc::new(config.unwrap());
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let tls = rustls::ServerConnection::new(config.clone()).unwrap();
                let mut stream = rustls::StreamOwned::new(tls, stream.unwrap());
                let mut head = BufReader::new(&mut stream).lines().map_while(Result::ok);
                if head.any(|line| line.is_empty()) {
                    let _ = stream.write_all(b"HTTP/1.0 404 None\r\ncontent-length: 0\r\n\r\n");
                }
            }
        });
        format!("{}{}AWS_ENDPOINT_URL=https://{address}\n", S3::keys(), S3::settings_for(&address))
    }

    #[tokio::test]
    #[ignore = "needs openssl"]
    async fn the_endpoint_must_have_its_certificate_from_the_ca_bundle() {
        let _ = lisa_net::crypto_provider().install_default();
        let (ours, other) = (Authority::generate(), Authority::generate());
        let settings = empty_bucket(&ours);
        for (bundle, outcome) in [
            (ours.path(), "not found"),
            (other.path(), "invalid peer certificate"),
            (ours.path().with_file_name("missing"), "AWS_CA_BUNDLE"),
            (ours.path().with_extension("key"), "holds no PEM certificate"),
        ] {
            let settings = format!("{settings}AWS_CA_BUNDLE={}", bundle.display());
            let error = match open("lisa", &Credentials::parse(&settings).unwrap()) {
                Ok((store, secrets)) => {
                    secrets.keep_out_of(&store.get(&"a".into()).await.unwrap_err())
                }
                Err(error) => error,
            };
            assert!(error.to_string().contains(outcome), "{error}");
        }
    }
}

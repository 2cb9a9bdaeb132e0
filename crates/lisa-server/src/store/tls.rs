//! How PostgreSQL proves who it is.

use std::error::Error as _;
use std::net::IpAddr;
use std::sync::Arc;

use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use rustls::{CertificateError, ClientConfig, SupportedProtocolVersion, version};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::config::SslNegotiation;
use tokio_postgres_rustls::MakeRustlsConnect;

use super::credentials::{Credentials, certificates};
use super::url::Parameters;
use crate::error::Error;

/// libpq's names, each with the number after "1.".
const VERSIONS: [(&str, u8); 4] = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];

/// What a URL and the credentials ask of TLS.
pub(super) struct Tls {
    /// The setting that names the authorities, and its value.
    roots: Option<(&'static str, String)>,
    /// The files of this replica's own certificate and key.
    identity: Option<(String, String)>,
    versions: Vec<&'static SupportedProtocolVersion>,
    sends_name: bool,
    pub negotiation: SslNegotiation,
}

impl Tls {
    pub fn read(url: &mut Parameters, credentials: &Credentials) -> Result<Self, Error> {
        let roots = (url.text("sslrootcert")?.map(|roots| ("sslrootcert", roots)))
            .or(credentials.get("PGSSLROOTCERT").map(|roots| ("PGSSLROOTCERT", roots.into())));
        let identity = match (url.text("sslcert")?, url.text("sslkey")?) {
            (Some(certificate), Some(key)) => Some((certificate, key)),
            (None, None) => None,
            _ => return Err(Error::Config("the database's URL needs both sslcert and sslkey")),
        };
        let allowed = url.choice("ssl_min_protocol_version", &VERSIONS)?.unwrap_or(0)
            ..=url.choice("ssl_max_protocol_version", &VERSIONS[2..])?.unwrap_or(3);
        let versions: Vec<_> = [(3, &version::TLS13), (2, &version::TLS12)]
            .into_iter()
            .filter_map(|(minor, version)| allowed.contains(&minor).then_some(version))
            .collect();
        if versions.is_empty() {
            return Err(Error::Config(
                "ssl_min_protocol_version in the database's URL is above ssl_max_protocol_version",
            ));
        }
        url.allow("sslcompression", &["0"])?;
        url.allow("sslcertmode", &["allow"])?;
        let ways = [("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)];
        Ok(Self {
            roots,
            identity,
            versions,
            sends_name: url.choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
            negotiation: url.choice("sslnegotiation", &ways)?.unwrap_or_default(),
        })
    }

    /// Whether a setting would go unused without TLS.
    pub fn is_expected(&self) -> bool {
        self.roots.is_some() || self.identity.is_some() || self.versions.len() == 1
    }

    /// Reads the files. The certificate is always verified, and so is its name.
    pub fn connector(&self) -> Result<MakeRustlsConnect, Error> {
        let builder = ClientConfig::builder_with_provider(Arc::new(lisa_net::crypto_provider()))
            .with_protocol_versions(&self.versions)
            .map_err(Error::storage)?;
        let builder = match self.roots.as_ref().filter(|(_, path)| path != "system") {
            None => builder.with_platform_verifier().map_err(Error::storage)?,
            Some((setting, path)) => {
                let mut trusted = rustls::RootCertStore::empty();
                for certificate in certificates(setting, path)? {
                    let unusable = |error| Error::Storage(format!("{setting} {path}: {error}"));
                    trusted.add(certificate).map_err(unusable)?;
                }
                builder.with_root_certificates(trusted)
            }
        };
        let mut config = match &self.identity {
            None => builder.with_no_client_auth(),
            Some((chain, key)) => {
                // The parser's own error may quote a line of the key.
                let key = PrivateKeyDer::from_pem_file(key).map_err(|_| {
                    Error::Config("sslkey is not a readable PEM file with an unencrypted key")
                })?;
                builder.with_client_auth_cert(certificates("sslcert", chain)?, key).map_err(
                    |_| {
                        Error::Config(
                            "sslcert is not a version 3 certificate for the key in sslkey",
                        )
                    },
                )?
            }
        };
        config.enable_sni = self.sends_name;
        if self.negotiation == SslNegotiation::Direct {
            config.alpn_protocols = vec![b"postgresql".to_vec()];
        }
        Ok(MakeRustlsConnect::new(config))
    }
}

/// Why `host`'s certificate is refused although psql may take it, and the way out.
pub(super) fn advice(error: &tokio_postgres::Error, host: &str) -> Option<String> {
    let refusal = error.source()?.downcast_ref::<std::io::Error>()?.get_ref()?.downcast_ref()?;
    let rustls::Error::InvalidCertificate(refusal) = refusal else { return None };
    let why = match refusal {
        CertificateError::UnknownIssuer => {
            return Some("every sslmode verifies it, so name its authority in sslrootcert".into());
        }
        CertificateError::NotValidForNameContext { presented, .. } if !presented.is_empty() => {
            return Some(
                "every sslmode checks the name, so connect with host=NAME&hostaddr=ADDRESS".into(),
            );
        }
        CertificateError::NotValidForNameContext { .. } => {
            "it has no subjectAltName, and a common name does not count"
        }
        CertificateError::Other(other) => match other.0.downcast_ref()? {
            webpki::Error::CaUsedAsEndEntity => {
                "it is marked as an authority (CA:TRUE), which cannot also be a server"
            }
            webpki::Error::UnsupportedCertVersion => {
                "it is a version 1 certificate, which cannot have a subjectAltName"
            }
            _ => return None,
        },
        _ => return None,
    };
    let kind = if host.parse::<IpAddr>().is_ok() { "IP" } else { "DNS" };
    Some(format!(
        "{why}; give PostgreSQL the files from `openssl req -x509 -newkey rsa:2048 -nodes \
         -days 365 -subj /CN=postgres -addext basicConstraints=critical,CA:FALSE \
         -addext subjectAltName={kind}:{host} -keyout server.key -out server.crt`, \
         and name server.crt in sslrootcert"
    ))
}

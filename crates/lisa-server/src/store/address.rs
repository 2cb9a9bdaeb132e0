//! Where PostgreSQL is, and how it proves that.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;
use zeroize::Zeroizing;

use super::credentials::Credentials;
use crate::error::Error;

/// For each host of the URL, so that a dead one leaves time for the next.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// No error quotes any of `url`, which may hold a password.
pub(super) fn parse(
    url: &str,
    credentials: &Credentials,
) -> Result<(Config, MakeRustlsConnect), Error> {
    let config = config(url, credentials)?;
    let tls = tls(credentials.get("PGSSLROOTCERT"), config.get_ssl_mode())?;
    Ok((config, tls))
}

fn config(url: &str, credentials: &Credentials) -> Result<Config, Error> {
    const NOT_A_URL: Error = Error::Config(
        "the database is not a URL like postgres://USER@HOST/NAME, with sslmode verify-full or disable",
    );
    let rest = url.strip_prefix("postgres://").or(url.strip_prefix("postgresql://"));
    // The parser would take the rest of such a password for a host, and look it up.
    if rest
        .ok_or(NOT_A_URL)?
        .rsplit_once('@')
        .is_some_and(|(user, _)| user.contains(['@', '/', '?']))
    {
        return Err(Error::Config(
            "the database's URL has an @, / or ? in a name or a password; \
             write %40, %2F or %3F, or use PGPASSWORD",
        ));
    }
    // The library has no word for it, but TLS is always verified here.
    let url = Zeroizing::new(url.replace("sslmode=verify-full", "sslmode=require"));
    let mut config: Config = url.parse().map_err(|_| NOT_A_URL)?;
    if let (None, Some(password)) = (config.get_password(), credentials.get("PGPASSWORD")) {
        config.password(password);
    }
    // "Prefer", the default, lets anyone on the path turn TLS off.
    if config.get_ssl_mode() == SslMode::Prefer {
        let has_authority = credentials.get("PGSSLROOTCERT").is_some();
        let may_be_plain = |host: &Host| match host {
            Host::Tcp(_) if has_authority => false,
            Host::Tcp(name) => {
                name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
            }
            #[cfg(unix)]
            Host::Unix(_) => true,
        };
        let plain = config.get_hosts().iter().all(may_be_plain)
            && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
        config.ssl_mode(if plain { SslMode::Disable } else { SslMode::Require });
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(CONNECT_TIMEOUT);
    }
    // A standby would show an old log, and the replica would look healthy.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite).application_name("lisa");
    Ok(config)
}

/// Trusts the authorities in the file `roots`, or else the system's.
fn tls(roots: Option<&str>, mode: SslMode) -> Result<MakeRustlsConnect, Error> {
    let builder =
        rustls::ClientConfig::builder_with_provider(Arc::new(lisa_net::crypto_provider()))
            .with_safe_default_protocol_versions()
            .map_err(Error::storage)?;
    let mut trusted = rustls::RootCertStore::empty();
    let builder = match (mode, roots) {
        (SslMode::Disable, _) => builder.with_root_certificates(trusted),
        (_, None) => builder.with_platform_verifier().map_err(Error::storage)?,
        (_, Some(path)) => {
            let unreadable = |error| Error::Storage(format!("PGSSLROOTCERT {path}: {error}"));
            for certificate in CertificateDer::pem_file_iter(path).map_err(unreadable)? {
                trusted.add(certificate.map_err(unreadable)?).map_err(Error::storage)?;
            }
            if trusted.is_empty() {
                return Err(Error::Config("the file PGSSLROOTCERT holds no PEM certificate"));
            }
            builder.with_root_certificates(trusted)
        }
    };
    Ok(MakeRustlsConnect::new(builder.with_no_client_auth()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mode(url: &str, credentials: &str) -> SslMode {
        config(url, &Credentials::parse(credentials).unwrap()).unwrap().get_ssl_mode()
    }

    #[test]
    fn a_database_on_another_host_needs_tls_unless_told_otherwise() {
        for (url, expected) in [
            ("postgres://lisa@db.example/lisa", SslMode::Require),
            ("postgres://lisa@db.example/lisa?sslmode=prefer", SslMode::Require),
            ("postgres://lisa@db.example/lisa?sslmode=disable", SslMode::Disable),
            ("postgres://lisa@localhost,db.example/lisa", SslMode::Require),
            ("postgres://lisa@localhost/lisa?hostaddr=192.0.2.1", SslMode::Require),
            ("postgres://lisa@127.0.0.1/lisa", SslMode::Disable),
            ("postgres://lisa@127.0.0.1/lisa?sslmode=verify-full", SslMode::Require),
        ] {
            assert_eq!(mode(url, ""), expected, "{url}");
        }
    }

    #[test]
    fn naming_an_authority_turns_tls_on_for_loopback_too() {
        assert_eq!(mode("postgres://lisa@localhost/lisa", "PGSSLROOTCERT=ca"), SslMode::Require);
    }

    #[test]
    fn a_bad_url_is_refused_without_being_quoted() {
        for url in [
            "postgres://lisa:a@hunter2@localhost/lisa",
            "postgres://localhost/lisa?password=a@hunter2",
            "postgres://lisa:hunter2@localhost/lisa?sslmode=allow",
            "postgres://lisa:hunter2/lisa",
            "mysql://lisa:hunter2@localhost/lisa",
            "host=localhost password=hunter2",
        ] {
            let error = config(url, &Credentials::default()).unwrap_err().to_string();
            assert!(error.contains("URL") && !error.contains("hunter2"), "{error}");
        }
    }
}

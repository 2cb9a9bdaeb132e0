//! The store that replicas share.
//!
//! Every operation is a single statement, which PostgreSQL commits by itself.
//! A replica that freezes therefore holds no lock that others wait for.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use lisa_protocol::{Digest, Fixed};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::types::{FromSql, ToSql, Type};
use tokio_postgres::{Client, Row};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::credentials::Credentials;
use super::{PAGE, Record, RoundState, Store, pending, signed};
use crate::error::Error;

/// Entry `i` takes the schema from version `i` to `i + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE lisa_federation (fingerprint bytea NOT NULL);
    CREATE TABLE lisa_rounds (
        round bigint PRIMARY KEY,
        nonce bytea NOT NULL UNIQUE,
        state text NOT NULL,
        reason text,
        length bigint NOT NULL
    );
    CREATE UNIQUE INDEX lisa_one_open_round ON lisa_rounds (state) WHERE state = 'open';
    CREATE TABLE lisa_log (
        round bigint NOT NULL,
        position bigint NOT NULL,
        time bigint NOT NULL DEFAULT extract(epoch FROM clock_timestamp()) * 1000,
        entry bytea NOT NULL,
        PRIMARY KEY (round, position)
    );
"];

/// An acknowledgement promises a commit on disk, and the statements below rely
/// on waiting for a row's lock and then seeing its new value.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '10s';
    SET statement_timeout = '20s';
";

/// After this long without an answer, the connection counts as dead.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Postgres {
    config: tokio_postgres::Config,
    tls: MakeRustlsConnect,
    session: Mutex<Option<Arc<Session>>>,
}

/// Dropping it ends the connection.
struct Session {
    client: Client,
    _driver: JoinSet<Result<(), tokio_postgres::Error>>,
}

type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

impl Postgres {
    /// Connects, and brings the database up to date.
    pub async fn open(
        url: &str,
        credentials: &Credentials,
        federation: Digest,
    ) -> Result<Self, Error> {
        let config = config(url, credentials)?;
        let tls = tls(credentials.get("PGSSLROOTCERT"), config.get_ssl_mode())?;
        let store = Self { config, tls, session: Mutex::new(None) };
        let mut session = store.connect().await?;
        migrate(&mut session.client, federation).await?;
        *store.session.lock().await = Some(Arc::new(session));
        Ok(store)
    }

    async fn connect(&self) -> Result<Session, Error> {
        let connect = async {
            let (client, connection) = self.config.connect(self.tls.clone()).await?;
            let mut driver = JoinSet::new();
            driver.spawn(connection);
            client.batch_execute(SESSION).await?;
            Ok(Session { client, _driver: driver })
        };
        within_timeout(connect).await
    }

    async fn query(&self, statement: &str, parameters: &Parameters<'_>) -> Result<Vec<Row>, Error> {
        let session = {
            let mut slot = self.session.lock().await;
            match slot.as_ref().filter(|session| !session.client.is_closed()) {
                Some(session) => session.clone(),
                None => slot.insert(Arc::new(self.connect().await?)).clone(),
            }
        };
        let rows = within_timeout(session.client.query_typed(statement, parameters)).await;
        if rows.is_err() {
            self.session.lock().await.take_if(|current| Arc::ptr_eq(current, &session));
        }
        rows
    }

    async fn query_number(
        &self,
        statement: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Option<u64>, Error> {
        self.query(statement, parameters).await?.first().map(|row| unsigned(row, 0)).transpose()
    }
}

#[async_trait]
impl Store for Postgres {
    async fn open(&self, round: u64, nonce: Fixed<16>, entry: Vec<u8>) -> Result<bool, Error> {
        const OPEN: &str = "
            WITH opened AS (
                INSERT INTO lisa_rounds SELECT $1, $2, 'open', NULL, 1
                WHERE NOT EXISTS (SELECT 1 FROM lisa_rounds WHERE round >= $1)
                ON CONFLICT DO NOTHING RETURNING round
            )
            INSERT INTO lisa_log (round, position, entry) SELECT round, 0, $3 FROM opened RETURNING round";
        let parameters: &Parameters<'_> =
            &[(&signed(round), Type::INT8), (&nonce.as_ref(), Type::BYTEA), (&entry, Type::BYTEA)];
        Ok(self.query_number(OPEN, parameters).await?.is_some())
    }

    async fn opened_with(&self, nonce: Fixed<16>) -> Result<Option<u64>, Error> {
        self.query_number(
            "SELECT round FROM lisa_rounds WHERE nonce = $1",
            &[(&nonce.as_ref(), Type::BYTEA)],
        )
        .await
    }

    async fn latest(&self) -> Result<Option<(u64, RoundState)>, Error> {
        let rows = self
            .query("SELECT state, reason, round FROM lisa_rounds ORDER BY round DESC LIMIT 1", &[])
            .await?;
        rows.first().map(|row| Ok((unsigned(row, 2)?, state(row)?))).transpose()
    }

    async fn state(&self, round: u64) -> Result<Option<RoundState>, Error> {
        const STATE: &str = "SELECT state, reason FROM lisa_rounds WHERE round = $1";
        self.query(STATE, &[(&signed(round), Type::INT8)]).await?.first().map(state).transpose()
    }

    async fn append(&self, round: u64, entries: Vec<Vec<u8>>) -> Result<Option<u64>, Error> {
        // The round's row stays locked until the commit, so entries become visible in order.
        const APPEND: &str = "
            WITH grown AS (
                UPDATE lisa_rounds SET length = length + cardinality($2)
                WHERE round = $1 AND state = 'open' RETURNING length - cardinality($2) AS first
            ), appended AS (
                INSERT INTO lisa_log (round, position, entry)
                SELECT $1, first + number - 1, entry FROM grown, unnest($2) WITH ORDINALITY AS new (entry, number)
            )
            SELECT first FROM grown";
        self.query_number(APPEND, &[(&signed(round), Type::INT8), (&entries, Type::BYTEA_ARRAY)])
            .await
    }

    async fn read(&self, round: u64, position: u64) -> Result<Vec<Record>, Error> {
        const READ: &str = "SELECT time, entry FROM lisa_log WHERE round = $1 AND position >= $2 ORDER BY position LIMIT $3";
        let [round, position, page] = [round, position, PAGE.into()].map(signed);
        let rows = self
            .query(READ, &[(&round, Type::INT8), (&position, Type::INT8), (&page, Type::INT8)])
            .await?;
        rows.iter()
            .map(|row| Ok(Record { time: unsigned(row, 0)?, entry: column(row, 1)? }))
            .collect()
    }

    async fn finish(&self, round: u64, failure: Option<String>) -> Result<bool, Error> {
        // An append that commits meanwhile escapes the deletion, until the next round ends.
        const FINISH: &str = "
            WITH finished AS (
                UPDATE lisa_rounds SET state = CASE WHEN $2 IS NULL THEN 'published' ELSE 'failed' END, reason = $2
                WHERE round = $1 AND state = 'open' RETURNING round
            ), deleted AS (
                DELETE FROM lisa_log WHERE round <= (SELECT round FROM finished)
            )
            SELECT round FROM finished";
        Ok(self
            .query_number(FINISH, &[(&signed(round), Type::INT8), (&failure, Type::TEXT)])
            .await?
            .is_some())
    }
}

async fn migrate(client: &mut Client, federation: Digest) -> Result<(), Error> {
    // Replicas that start together take turns. The lock's number spells "LiSA".
    const BEGIN: &str = "
        SELECT pg_advisory_xact_lock(1281971009);
        SET LOCAL client_min_messages = warning;
        CREATE TABLE IF NOT EXISTS lisa_migrations (version bigint PRIMARY KEY);";
    const PIN: &str =
        "INSERT INTO lisa_federation SELECT $1 WHERE NOT EXISTS (SELECT 1 FROM lisa_federation)";
    let db = within_timeout(client.transaction()).await?;
    within_timeout(db.batch_execute(BEGIN)).await?;
    let version =
        within_timeout(db.query_one("SELECT coalesce(max(version), 0) FROM lisa_migrations", &[]))
            .await?;
    for (migration, version) in pending(MIGRATIONS, column(&version, 0)?)? {
        within_timeout(db.batch_execute(migration)).await?;
        within_timeout(db.execute("INSERT INTO lisa_migrations VALUES ($1)", &[&version])).await?;
    }
    within_timeout(db.query_typed(PIN, &[(&federation.as_ref(), Type::BYTEA)])).await?;
    let pinned =
        within_timeout(db.query_one("SELECT fingerprint FROM lisa_federation", &[])).await?;
    if column::<&[u8]>(&pinned, 0)? != federation.0 {
        return Err(Error::OtherFederation);
    }
    within_timeout(db.commit()).await
}

fn config(url: &str, credentials: &Credentials) -> Result<tokio_postgres::Config, Error> {
    // TLS is always verified here. The parser's own error could quote the password.
    let url = zeroize::Zeroizing::new(url.replace("sslmode=verify-full", "sslmode=require"));
    let mut config: tokio_postgres::Config = url.parse().map_err(|_| {
        Error::Config("the database is not a URL like postgres://USER@HOST/NAME, with sslmode verify-full or disable")
    })?;
    if let (None, Some(password)) = (config.get_password(), credentials.get("PGPASSWORD")) {
        config.password(password);
    }
    // "Prefer", the default, lets anyone on the path turn TLS off.
    if config.get_ssl_mode() == SslMode::Prefer {
        let is_local = |host: &Host| match host {
            Host::Tcp(name) => {
                name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
            }
            #[cfg(unix)]
            Host::Unix(_) => true,
        };
        let local = config.get_hosts().iter().all(is_local)
            && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
        config.ssl_mode(if local { SslMode::Disable } else { SslMode::Require });
    }
    config.application_name("lisa");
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
            builder.with_root_certificates(trusted)
        }
    };
    Ok(MakeRustlsConnect::new(builder.with_no_client_auth()))
}

async fn within_timeout<T>(
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, Error> {
    let result = tokio::time::timeout(TIMEOUT, work).await;
    result
        .map_err(|_| Error::Storage("the database does not answer".into()))?
        .map_err(Error::storage)
}

fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, Error> {
    row.try_get(index).map_err(Error::storage)
}

fn unsigned(row: &Row, index: usize) -> Result<u64, Error> {
    column::<i64>(row, index)?.try_into().map_err(Error::storage)
}

fn state(row: &Row) -> Result<RoundState, Error> {
    Ok(RoundState::from_row(column(row, 0)?, column(row, 1)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_database_on_another_host_needs_tls_unless_told_otherwise() {
        let mode = |url| config(url, &Credentials::default()).unwrap().get_ssl_mode();
        assert_eq!(mode("postgres://lisa@db.example/lisa"), SslMode::Require);
        assert_eq!(mode("postgres://lisa@db.example/lisa?sslmode=prefer"), SslMode::Require);
        assert_eq!(mode("postgres://lisa@db.example/lisa?sslmode=disable"), SslMode::Disable);
        assert_eq!(mode("postgres://lisa@127.0.0.1/lisa"), SslMode::Disable);
        assert_eq!(mode("postgres://lisa@127.0.0.1/lisa?sslmode=verify-full"), SslMode::Require);
    }
}

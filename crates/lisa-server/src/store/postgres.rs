//! The store that replicas share.
//!
//! Every operation is a single statement, which PostgreSQL commits by itself.
//! A replica that freezes therefore holds no lock that others wait for.

use std::sync::{Arc, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use lisa_protocol::{Digest, Fixed};
use tokio::sync::Mutex;
use tokio_postgres::types::{FromSql, ToSql, Type};
use tokio_postgres::{Client, Row};

use super::address::{Address, Session};
use super::credentials::Credentials;
use super::{PAGE, Record, RoundState, Store, pending, signed};
use crate::error::Error;

/// Entry `i` takes the schema from version `i` to `i + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE lisa_federation (fingerprint bytea NOT NULL, mark bytea);
    CREATE TABLE lisa_rounds (
        round bigint PRIMARY KEY,
        nonce bytea NOT NULL UNIQUE,
        state text NOT NULL CHECK (state IN ('open', 'published', 'failed')),
        reason bytea,
        length bigint NOT NULL,
        previous bigint NOT NULL UNIQUE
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
/// on waiting for a row's lock and then seeing its new value. The
/// time-outs free the locks of a replica whose machine is lost in mid-statement.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '10s';
    SET statement_timeout = '20s';
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 2;
";

/// After this long without an answer, the connection counts as dead.
const TIMEOUT: Duration = Duration::from_secs(30);
/// Entries deleted in one statement, so that a long log meets no time-out.
const PURGE_BATCH: u64 = 10_000;
/// The pause before each pass over the entries to delete, in milliseconds.
const PURGE_PAUSES_MS: [u64; 4] = [0, 100, 500, 2000];

pub(crate) struct Postgres {
    address: Address,
    session: Mutex<Option<Arc<Session>>>,
    seen: std::sync::Mutex<Seen>,
}

/// What the database has told this replica.
#[derive(Default)]
struct Seen {
    /// The round, position and time of the furthest entry read.
    entry: Option<[u64; 3]>,
    /// The latest round, if it has ended. Every user asks for its state at once.
    ended: Option<(u64, RoundState)>,
}

type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

impl Postgres {
    /// Connects, and brings the database up to date.
    pub async fn open(
        url: &str,
        credentials: &Credentials,
        federation: Digest,
    ) -> Result<Self, Error> {
        let address = Address::parse(url, credentials)?;
        let store = Self { address, session: Mutex::default(), seen: Default::default() };
        let mut session = store.connect().await?;
        migrate(&mut session.client, federation).await?;
        *store.session.lock().await = Some(Arc::new(session));
        Ok(store)
    }

    /// The object store's mark: `proposed`, if no replica has proposed one before.
    pub async fn mark(&self, proposed: Fixed<16>) -> Result<Fixed<16>, Error> {
        const MARK: &str = "UPDATE lisa_federation SET mark = coalesce(mark, $1) RETURNING mark";
        let rows = self.query(MARK, &[(&proposed.as_ref(), Type::BYTEA)]).await?;
        let mark = rows.first().map(|row| column::<&[u8]>(row, 0)).transpose()?;
        mark.unwrap_or_default().try_into().map(Fixed).map_err(Error::storage)
    }

    async fn connect(&self) -> Result<Session, Error> {
        // A restored backup, or a standby that lagged, has forgotten acknowledged
        // answers, and the replicas would fold different logs from there on.
        const FAIL_IF_REWOUND: &str = "
            UPDATE lisa_rounds SET state = 'failed', reason = 'the database lost a part of the log'
            WHERE round = $1 AND state = 'open'
            AND NOT EXISTS (SELECT 1 FROM lisa_log WHERE round = $1 AND position = $2 AND time = $3)";
        let session = self.address.connect().await?;
        let client = &session.client;
        within_timeout(client.batch_execute(SESSION)).await?;
        let entry = self.seen().entry;
        if let Some([round, position, time]) = entry.map(|entry| entry.map(signed))
            && within_timeout(client.execute(FAIL_IF_REWOUND, &[&round, &position, &time])).await?
                > 0
        {
            tracing::error!(round, "round failed: the database lost a part of its log");
        }
        Ok(session)
    }

    async fn query(&self, statement: &str, parameters: &Parameters<'_>) -> Result<Vec<Row>, Error> {
        let session = {
            // The wait is timed, or callers would each sit out the time-outs of those ahead.
            let mut slot = within_timeout(self.session.lock().map(Ok)).await?;
            match slot.as_ref().filter(|session| !session.client.is_closed()) {
                Some(session) => session.clone(),
                // Each host has its own time-out. One for all could end before the last is tried.
                None => slot.insert(Arc::new(self.connect().await?)).clone(),
            }
        };
        let rows = within_timeout(session.client.query_typed(statement, parameters)).await;
        if rows.is_err() {
            self.session.lock().await.take_if(|current| Arc::ptr_eq(current, &session));
        }
        rows
    }

    fn seen(&self) -> std::sync::MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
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
        // A later round may open and end between this statement's snapshot and
        // its insertion. Both then name the same previous round, which is unique.
        const OPEN: &str = "
            WITH opened AS (
                INSERT INTO lisa_rounds SELECT $1, $2, 'open', NULL, 1, previous
                FROM (SELECT coalesce(max(round), 0) FROM lisa_rounds) AS highest (previous)
                WHERE previous < $1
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
        let latest = match rows.first() {
            Some(row) => Some((unsigned(row, 2)?, state(row)?)),
            None => None,
        };
        self.seen().ended = latest.clone().filter(|(_, state)| *state != RoundState::Open);
        Ok(latest)
    }

    async fn state(&self, round: u64) -> Result<Option<RoundState>, Error> {
        const STATE: &str = "SELECT state, reason FROM lisa_rounds WHERE round = $1";
        if let Some((_, state)) = self.seen().ended.as_ref().filter(|(ended, _)| *ended == round) {
            return Ok(Some(state.clone()));
        }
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
        // The log of an ended round is being purged, and has gaps.
        const READ: &str = "
            SELECT time, entry FROM lisa_log
            WHERE round = $1 AND position >= $2 AND position < $2 + $3
            AND EXISTS (SELECT 1 FROM lisa_rounds WHERE round = $1 AND state = 'open')
            ORDER BY position";
        let numbers = [round, position, PAGE.into()].map(signed);
        let rows =
            self.query(READ, &numbers.each_ref().map(|number| (number as _, Type::INT8))).await?;
        let record = |row| Ok(Record { time: unsigned(row, 0)?, entry: column(row, 1)? });
        let records: Vec<_> = rows.iter().map(record).collect::<Result<_, Error>>()?;
        if let Some(last) = records.last() {
            self.seen().entry = Some([round, position + records.len() as u64 - 1, last.time]);
        }
        Ok(records)
    }

    async fn finish(&self, round: u64, failure: Option<String>) -> Result<bool, Error> {
        const FINISH: &str = "
            UPDATE lisa_rounds SET state = CASE WHEN $2 IS NULL THEN 'published' ELSE 'failed' END, reason = $2
            WHERE round = $1 AND state = 'open' RETURNING round";
        // As bytes: a reason may name a user, and the database's encoding may lack its letters.
        let reason = failure.map(String::into_bytes);
        let parameters: &Parameters<'_> = &[(&signed(round), Type::INT8), (&reason, Type::BYTEA)];
        Ok(self.query_number(FINISH, parameters).await?.is_some())
    }

    async fn purge(&self) -> Result<(), Error> {
        const PURGE: &str = "
            WITH deleted AS (
                DELETE FROM lisa_log WHERE ctid = ANY (ARRAY (
                    SELECT ctid FROM lisa_log
                    WHERE round <= (SELECT max(round) FROM lisa_rounds WHERE state <> 'open')
                    LIMIT $1 FOR UPDATE SKIP LOCKED
                )) RETURNING 1
            )
            SELECT count(*) FROM deleted";
        const LEFT: &str = "
            SELECT round FROM lisa_log
            WHERE round <= (SELECT max(round) FROM lisa_rounds WHERE state <> 'open') LIMIT 1";
        let batch = signed(PURGE_BATCH);
        // Waiting for a locked entry would hold up this replica's one connection. Whoever
        // has locked it is usually another replica that deletes it, but that is not certain.
        for pause in PURGE_PAUSES_MS {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            while self.query_number(PURGE, &[(&batch, Type::INT8)]).await? == Some(PURGE_BATCH) {}
            if self.query_number(LEFT, &[]).await?.is_none() {
                return Ok(());
            }
        }
        Err(Error::Storage(
            "another session has locked rows of lisa_log, and until it ends, \
             they keep the shares that backups released"
                .into(),
        ))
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
    let reason = column::<Option<&[u8]>>(row, 1)?.map(String::from_utf8_lossy);
    Ok(RoundState::from_row(column(row, 0)?, reason.map(Into::into)))
}

//! The embedded store.

use std::fs::File;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use lisa_host::folder;
use lisa_net::Compute;
use lisa_protocol::{Digest, Fixed};
use rusqlite::{Connection, OptionalExtension, Row, Transaction, params};

use super::{PAGE, Record, RoundState, Store, pending, signed};
use crate::error::Error;

/// Entry `i` takes the schema from version `i` to `i + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE federation (fingerprint BLOB NOT NULL) STRICT;
    CREATE TABLE rounds (
        round INTEGER PRIMARY KEY,
        nonce BLOB NOT NULL UNIQUE,
        state TEXT NOT NULL CHECK (state IN ('open', 'published', 'failed')),
        reason TEXT,
        length INTEGER NOT NULL
    ) STRICT;
    CREATE UNIQUE INDEX one_open_round ON rounds (state) WHERE state = 'open';
    CREATE TABLE log (
        round INTEGER NOT NULL,
        position INTEGER NOT NULL,
        time INTEGER NOT NULL,
        entry BLOB NOT NULL,
        PRIMARY KEY (round, position)
    ) STRICT;
"];

const INSERT_ENTRY: &str =
    "INSERT INTO log VALUES (?1, ?2, CAST(unixepoch('subsec') * 1000 AS INTEGER), ?3)";

/// How long a write waits for another program that has locked the database.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Sqlite {
    /// With the lock file, which must outlast any write still in progress.
    database: Arc<(Mutex<Connection>, File)>,
    compute: Compute,
}

impl Sqlite {
    /// Locks `folder`, and brings the database in it up to date.
    pub fn open(folder: &Path, federation: Digest) -> Result<Self, Error> {
        let in_folder = |error: &dyn std::fmt::Display| {
            Error::Storage(format!("{}: {error}", folder.display()))
        };
        let lock = folder::create_private(folder)
            .and_then(|()| {
                folder::lock(&folder.join("lock"), "another server is using this folder")
            })
            .map_err(|error| in_folder(&error))?;

        let mut connection =
            Connection::open(folder.join("lisa.sqlite")).map_err(|error| in_folder(&error))?;
        connection.busy_timeout(BUSY_TIMEOUT).map_err(failed)?;
        // Released shares pass through the log, so deleted rows are overwritten.
        connection
            .execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;",
            )
            .map_err(failed)?;
        let transaction = connection.transaction().map_err(failed)?;
        let version = transaction
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(failed)?;
        for (migration, version) in pending(MIGRATIONS, version)? {
            transaction.execute_batch(migration).map_err(failed)?;
            transaction.pragma_update(None, "user_version", version).map_err(failed)?;
        }
        transaction
            .execute(
                "INSERT INTO federation SELECT ?1 WHERE NOT EXISTS (SELECT 1 FROM federation)",
                [federation.0],
            )
            .map_err(failed)?;
        if transaction
            .query_one("SELECT fingerprint FROM federation", [], |row| row.get(0).map(Fixed))
            .map_err(failed)?
            != federation
        {
            return Err(Error::OtherFederation);
        }
        transaction.commit().map_err(failed)?;
        Ok(Self { database: Arc::new((Mutex::new(connection), lock)), compute: Compute::new(1) })
    }

    async fn transact<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let database = self.database.clone();
        let run = move || {
            let mut connection = database.0.lock().unwrap_or_else(PoisonError::into_inner);
            let transaction = connection.transaction()?;
            let result = work(&transaction)?;
            transaction.commit()?;
            Ok(result)
        };
        self.compute.run(run).await.map_err(failed)
    }
}

#[async_trait]
impl Store for Sqlite {
    async fn open(&self, round: u64, nonce: Fixed<16>, entry: Vec<u8>) -> Result<bool, Error> {
        const OPEN: &str = "INSERT OR IGNORE INTO rounds SELECT ?1, ?2, 'open', NULL, 1
                            WHERE NOT EXISTS (SELECT 1 FROM rounds WHERE round >= ?1)";
        self.transact(move |db| {
            Ok(db.execute(OPEN, params![signed(round), nonce.0])? == 1
                && db.execute(INSERT_ENTRY, params![signed(round), 0, entry])? == 1)
        })
        .await
    }

    async fn opened_with(&self, nonce: Fixed<16>) -> Result<Option<u64>, Error> {
        const FIND: &str = "SELECT round FROM rounds WHERE nonce = ?1";
        self.transact(move |db| db.query_one(FIND, [nonce.0], |row| unsigned(row, 0)).optional())
            .await
    }

    async fn latest(&self) -> Result<Option<(u64, RoundState)>, Error> {
        const LATEST: &str = "SELECT state, reason, round FROM rounds ORDER BY round DESC LIMIT 1";
        self.transact(|db| {
            db.prepare_cached(LATEST)?
                .query_one([], |row| Ok((unsigned(row, 2)?, state(row)?)))
                .optional()
        })
        .await
    }

    async fn state(&self, round: u64) -> Result<Option<RoundState>, Error> {
        const STATE: &str = "SELECT state, reason FROM rounds WHERE round = ?1";
        self.transact(move |db| {
            db.prepare_cached(STATE)?.query_one([signed(round)], state).optional()
        })
        .await
    }

    async fn append(&self, round: u64, entries: Vec<Vec<u8>>) -> Result<Option<u64>, Error> {
        const GROW: &str = "UPDATE rounds SET length = length + ?2 WHERE round = ?1 AND state = 'open' RETURNING length - ?2";
        self.transact(move |db| {
            let sizes = [signed(round), entries.len() as i64];
            let Some(first) =
                db.prepare_cached(GROW)?.query_one(sizes, |row| unsigned(row, 0)).optional()?
            else {
                return Ok(None);
            };
            let mut insert = db.prepare_cached(INSERT_ENTRY)?;
            for (entry, position) in entries.iter().zip(first..) {
                insert.execute(params![signed(round), signed(position), entry])?;
            }
            Ok(Some(first))
        })
        .await
    }

    async fn read(&self, round: u64, position: u64) -> Result<Vec<Record>, Error> {
        const READ: &str = "SELECT time, entry FROM log WHERE round = ?1 AND position >= ?2 ORDER BY position LIMIT ?3";
        let record = |row: &Row<'_>| Ok(Record { time: unsigned(row, 0)?, entry: row.get(1)? });
        self.transact(move |db| {
            db.prepare_cached(READ)?
                .query_map(params![signed(round), signed(position), PAGE], record)?
                .collect()
        })
        .await
    }

    async fn finish(&self, round: u64, failure: Option<String>) -> Result<bool, Error> {
        const FINISH: &str =
            "UPDATE rounds SET state = iif(?2 IS NULL, 'published', 'failed'), reason = ?2
                              WHERE round = ?1 AND state = 'open'";
        self.transact(move |db| {
            db.execute("DELETE FROM log WHERE round = ?1", [signed(round)])?;
            Ok(db.execute(FINISH, params![signed(round), failure])? == 1)
        })
        .await
    }

    /// The rows are gone already, but the write-ahead log has copies.
    async fn purge(&self) -> Result<(), Error> {
        let database = self.database.clone();
        let truncate = move || {
            let connection = database.0.lock().unwrap_or_else(PoisonError::into_inner);
            // Waiting for a reader here would hold up every write of the next round.
            connection.busy_timeout(Duration::ZERO)?;
            let busy =
                connection.query_one("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
            connection.busy_timeout(BUSY_TIMEOUT).and(busy)
        };
        match self.compute.run(truncate).await.map_err(failed)? {
            false => Ok(()),
            true => Err(Error::Storage(
                "another program is reading lisa.sqlite, and until it stops, \
                 the write-ahead log keeps the shares that backups released"
                    .into(),
            )),
        }
    }
}

fn failed(error: rusqlite::Error) -> Error {
    Error::Storage(error.to_string())
}

fn state(row: &Row<'_>) -> rusqlite::Result<RoundState> {
    Ok(RoundState::from_row(&row.get::<_, String>(0)?, row.get(1)?))
}

fn unsigned(row: &Row<'_>, column: usize) -> rusqlite::Result<u64> {
    let number: i64 = row.get(column)?;
    number.try_into().map_err(|_| rusqlite::Error::IntegralValueOutOfRange(column, number))
}

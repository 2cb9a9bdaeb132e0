//! The database: a table of rounds, and the log of the one that is running.
//!
//! Each operation is one transaction, and one that returns an error may still
//! have committed. The log's order decides every race: see
//! [`RunningRound::apply`](crate::round::RunningRound::apply).

mod address;
pub(crate) mod credentials;
pub(crate) mod postgres;
#[cfg(test)]
#[cfg(unix)]
#[path = "../../../../tests/replicas/services/mod.rs"]
pub(crate) mod services;
pub(crate) mod sqlite;
#[cfg(test)]
#[cfg(unix)]
mod tests;
mod tls;
mod url;

use async_trait::async_trait;
use lisa_protocol::Fixed;

use crate::error::Error;

/// Entries in one read.
pub(crate) const PAGE: u32 = 1024;

/// An entry of the log, with the database's clock when it was appended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Milliseconds since 1970.
    pub time: u64,
    /// An encoded [`Entry`](crate::round::Entry).
    pub entry: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RoundState {
    Open,
    Published,
    Failed(String),
}

impl RoundState {
    fn from_row(state: &str, reason: Option<String>) -> Self {
        match state {
            "open" => Self::Open,
            "published" => Self::Published,
            _ => Self::Failed(reason.unwrap_or_default()),
        }
    }
}

#[async_trait]
pub(crate) trait Store: Send + Sync {
    /// Opens `round` with the first entry of its log, and tells whether it did.
    /// It does not if a round is open, this number is not the highest, or the nonce was used.
    async fn open(&self, round: u64, nonce: Fixed<16>, entry: Vec<u8>) -> Result<bool, Error>;

    /// The round that was opened with this nonce.
    async fn opened_with(&self, nonce: Fixed<16>) -> Result<Option<u64>, Error>;

    /// The highest round, and its state.
    async fn latest(&self) -> Result<Option<(u64, RoundState)>, Error>;

    async fn state(&self, round: u64) -> Result<Option<RoundState>, Error>;

    /// Appends durably, and returns the first entry's position, unless the round is not open.
    async fn append(&self, round: u64, entries: Vec<Vec<u8>>) -> Result<Option<u64>, Error>;

    /// Up to [`PAGE`] entries from `position` on, in order and with no gaps.
    /// A round that is not open has none.
    async fn read(&self, round: u64, position: u64) -> Result<Vec<Record>, Error>;

    /// Ends an open round, as failed if there is a reason.
    /// Tells whether this call was the one that ended it.
    async fn finish(&self, round: u64, failure: Option<String>) -> Result<bool, Error>;

    /// Deletes what is left of the logs of ended rounds, which hold released shares.
    /// After an error some may be left, and the caller must try again.
    async fn purge(&self) -> Result<(), Error>;
}

/// The migrations that a database at `version` still needs, with the version that each gives.
fn pending(
    migrations: &'static [&'static str],
    version: i64,
) -> Result<Vec<(&'static str, i64)>, Error> {
    let known = migrations.len() as i64;
    match (0..=known).contains(&version) {
        true => Ok(migrations.iter().copied().zip(1..).skip(version as usize).collect()),
        false => Err(Error::Version { found: version, known }),
    }
}

/// A round or a position as SQL holds it. No federation has a beacon as high as the substitute.
fn signed(number: u64) -> i64 {
    i64::try_from(number).unwrap_or(i64::MAX)
}

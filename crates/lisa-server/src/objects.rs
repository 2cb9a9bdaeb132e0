//! Vectors and receipts, in a folder or an S3 bucket.

mod s3;
#[cfg(test)]
#[cfg(unix)]
mod tests;

use std::io::ErrorKind;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use lisa_protocol::{Digest, Fixed};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use crate::error::Error;
use crate::store::credentials::Credentials;
use crate::store::postgres::Postgres;

/// A network file system can hang for ever, while the replica goes on renewing its leases.
const FOLDER_TIMEOUT: Duration = Duration::from_secs(120);

/// An object's name fixes its bytes, so writing it twice, or from two replicas, is harmless.
pub(crate) struct Objects {
    store: Box<dyn ObjectStore>,
    /// Ends in the federation's fingerprint, so that federations can share a bucket.
    root: Path,
    place: Place,
    /// An object that the database names, by which replicas know their store.
    mark: Option<Path>,
}

enum Place {
    Folder(PathBuf),
    S3(s3::Secrets),
}

impl Objects {
    /// `s3://BUCKET/PREFIX`, or a folder.
    pub fn open(
        location: &str,
        credentials: &Credentials,
        federation: Digest,
    ) -> Result<Self, Error> {
        const NEITHER: Error = Error::Config("the objects must be a folder or s3://BUCKET/PREFIX");
        let (bucket, prefix) = match location.split_once("://") {
            None => return Self::folder(location.into(), federation),
            Some(("file", folder)) => return Self::folder(folder.into(), federation),
            Some(("s3", rest)) => rest.split_once('/').unwrap_or((rest, "")),
            Some(_) => return Err(NEITHER),
        };
        let root = Path::parse(prefix).map_err(|_| NEITHER)?.join(federation.to_string());
        let (store, secrets) = s3::open(bucket, credentials)?;
        Ok(Self { store: Box::new(store), root, place: Place::S3(secrets), mark: None })
    }

    pub fn folder(folder: PathBuf, federation: Digest) -> Result<Self, Error> {
        std::fs::create_dir_all(&folder)
            .map_err(|error| Error::Storage(format!("{}: {error}", folder.display())))?;
        let store =
            LocalFileSystem::new_with_prefix(&folder).map_err(Error::storage)?.with_fsync(true);
        let root = Path::from(federation.to_string());
        Ok(Self { store: Box::new(store), root, place: Place::Folder(folder), mark: None })
    }

    /// Checks that this is the store of every replica of `database`. One with a
    /// store of its own would acknowledge uploads that no other can sum.
    pub async fn shared_with(mut self, database: &Postgres) -> Result<Self, Error> {
        let path = |mark: Fixed<16>| self.root.clone().join("marks").join(mark.to_string());
        let own = Fixed(rand::random());
        self.put(&path(own), Bytes::new()).await?;
        let mark = database.mark(own).await?;
        if mark != own {
            self.delete(&path(own)).await?;
        }
        if self.size(&path(mark)).await?.is_none() {
            return Err(Error::Config(
                "these objects are not the ones that this database was first used with; \
                 every replica needs the same bucket and prefix, or the same shared folder",
            ));
        }
        self.mark = Some(path(mark));
        Ok(self)
    }

    /// Where a running round keeps a vector.
    pub fn vector(&self, round: u64, name: &dyn std::fmt::Display) -> Path {
        self.rounds().join(round.to_string()).join(name.to_string())
    }

    pub fn receipt(&self, round: u64) -> Path {
        self.root.clone().join("receipts").join(format!("{round}.lisa"))
    }

    /// Writes whole and durably.
    pub async fn put(&self, path: &Path, bytes: Bytes) -> Result<(), Error> {
        let put = self.request(self.store.put(path, bytes.into())).await?;
        put.map(drop).ok_or_else(|| Error::Storage("the bucket or folder does not exist".into()))
    }

    /// An object's length, if it exists.
    pub async fn size(&self, path: &Path) -> Result<Option<u64>, Error> {
        match self.request(self.store.head(path)).await? {
            Some(object) => Ok(Some(object.size)),
            None => self.missing().await,
        }
    }

    /// An object's bytes, if it exists and has at most `limit` of them.
    pub async fn get(&self, path: &Path, limit: u64) -> Result<Option<Bytes>, Error> {
        match self.request(self.store.get(path)).await? {
            Some(object) if object.meta.size <= limit => self.request(object.bytes()).await,
            Some(_) => Ok(None),
            None => self.missing().await,
        }
    }

    /// A part of an object that is known to have it.
    pub async fn get_range(&self, path: &Path, range: Range<u64>) -> Result<Bytes, Error> {
        let length = range.end - range.start;
        let part = self.request(self.store.get_range(path, range)).await?;
        part.filter(|part| part.len() as u64 == length)
            .ok_or_else(|| Error::Storage(format!("{path} has gone, or has been cut short")))
    }

    pub async fn delete(&self, path: &Path) -> Result<(), Error> {
        self.request(self.store.delete(path)).await.map(drop)
    }

    /// Deletes the vectors of every round up to `last`.
    pub async fn sweep(&self, last: u64) -> Result<(), Error> {
        let listed = self.request(self.store.list_with_delimiter(Some(&self.rounds()))).await?;
        let ended = |round: &&Path| {
            round
                .filename()
                .and_then(|name| name.parse().ok())
                .is_some_and(|round: u64| round <= last)
        };
        for round in listed.iter().flat_map(|listed| &listed.common_prefixes).filter(ended) {
            match &self.place {
                // A listing would miss the half-written files of a crash.
                Place::Folder(folder) => {
                    match tokio::fs::remove_dir_all(folder.join(round.as_ref())).await {
                        Err(error) if error.kind() != ErrorKind::NotFound => {
                            return Err(Error::storage(error));
                        }
                        _ => {}
                    }
                }
                Place::S3(_) => {
                    let objects =
                        self.store.list(Some(round)).map_ok(|object| object.location).boxed();
                    let mut deleted = self.store.delete_stream(objects);
                    while let Some(result) = deleted.next().await {
                        self.found(result)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn rounds(&self) -> Path {
        self.root.clone().join("rounds")
    }

    /// A folder that is not mounted lacks every object, and that must not fail the round.
    async fn missing<T>(&self) -> Result<Option<T>, Error> {
        match &self.mark {
            Some(mark) if self.request(self.store.head(mark)).await?.is_none() => {
                Err(Error::Storage("the bucket or shared folder is gone".into()))
            }
            _ => Ok(None),
        }
    }

    async fn request<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<Option<T>, Error> {
        self.found(match self.place {
            Place::Folder(_) => tokio::time::timeout(FOLDER_TIMEOUT, request)
                .await
                .map_err(|_| Error::Storage("the folder does not answer".into()))?,
            Place::S3(_) => request.await,
        })
    }

    fn found<T>(&self, result: object_store::Result<T>) -> Result<Option<T>, Error> {
        match (result, &self.place) {
            (Ok(value), _) => Ok(Some(value)),
            (Err(object_store::Error::NotFound { .. }), _) => Ok(None),
            (Err(error), Place::Folder(_)) => Err(Error::storage(error)),
            (Err(error), Place::S3(secrets)) => Err(secrets.keep_out_of(&error)),
        }
    }
}

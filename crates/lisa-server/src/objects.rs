//! Vectors and receipts, in a folder or an S3 bucket.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use lisa_protocol::Digest;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use crate::error::Error;
use crate::store::credentials::Credentials;

/// An object's name fixes its bytes, so writing it twice, or from two replicas, is harmless.
pub(crate) struct Objects {
    store: Arc<dyn ObjectStore>,
    /// Ends in the federation's fingerprint, so that federations can share a bucket.
    root: Path,
    folder: Option<PathBuf>,
}

impl Objects {
    /// `s3://BUCKET/PREFIX`, or a folder.
    pub fn open(
        location: &str,
        credentials: &Credentials,
        federation: Digest,
    ) -> Result<Self, Error> {
        let (bucket, prefix) = match location.split_once("://") {
            None => return Self::folder(location.into(), federation),
            Some(("file", folder)) => return Self::folder(folder.into(), federation),
            Some(("s3", rest)) => rest.split_once('/').unwrap_or((rest, "")),
            Some(_) => {
                return Err(Error::Config("the objects must be a folder or s3://BUCKET/PREFIX"));
            }
        };
        // Given no credentials, the library would ask the cloud's metadata address for some.
        let has = |names: &[&str]| names.iter().all(|name| credentials.get(name).is_some());
        if !has(&["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
            && !has(&["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"])
        {
            return Err(Error::Config(
                "S3 needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or a web identity",
            ));
        }
        let mut builder = AmazonS3Builder::new();
        for (name, value) in credentials.iter().filter(|(name, _)| name.starts_with("AWS_")) {
            if let Ok(key) = name.to_ascii_lowercase().parse::<AmazonS3ConfigKey>() {
                builder = builder.with_config(key, value);
            }
        }
        // Callers try again themselves, and a client may do better at another replica.
        let retry = object_store::RetryConfig { max_retries: 3, ..Default::default() };
        let store =
            builder.with_bucket_name(bucket).with_retry(retry).build().map_err(Error::storage)?;
        Ok(Self {
            store: Arc::new(store),
            root: Path::from(format!("{prefix}/{federation}")),
            folder: None,
        })
    }

    pub fn folder(folder: PathBuf, federation: Digest) -> Result<Self, Error> {
        std::fs::create_dir_all(&folder)
            .map_err(|error| Error::Storage(format!("{}: {error}", folder.display())))?;
        let store =
            LocalFileSystem::new_with_prefix(&folder).map_err(Error::storage)?.with_fsync(true);
        Ok(Self {
            store: Arc::new(store),
            root: Path::from(federation.to_string()),
            folder: Some(folder),
        })
    }

    /// Where a running round keeps a vector.
    pub fn vector(&self, round: u64, name: &dyn std::fmt::Display) -> Path {
        Path::from(format!("{}/rounds/{round}/{name}", self.root))
    }

    pub fn receipt(&self, round: u64) -> Path {
        Path::from(format!("{}/receipts/{round}.lisa", self.root))
    }

    /// Writes whole and durably.
    pub async fn put(&self, path: &Path, bytes: Bytes) -> Result<(), Error> {
        self.store.put(path, bytes.into()).await.map(drop).map_err(Error::storage)
    }

    /// An object's length, if it exists.
    pub async fn size(&self, path: &Path) -> Result<Option<u64>, Error> {
        Ok(found(self.store.head(path).await)?.map(|object| object.size))
    }

    /// An object's bytes, if it exists and has at most `limit` of them.
    pub async fn get(&self, path: &Path, limit: u64) -> Result<Option<Bytes>, Error> {
        match found(self.store.get(path).await)?.filter(|object| object.meta.size <= limit) {
            Some(object) => found(object.bytes().await),
            None => Ok(None),
        }
    }

    /// Deletes the vectors of every round up to `last`.
    pub async fn sweep(&self, last: u64) -> Result<(), Error> {
        let rounds = Path::from(format!("{}/rounds", self.root));
        let listed = self.store.list_with_delimiter(Some(&rounds)).await.map_err(Error::storage)?;
        let ended = |round: &&Path| {
            round
                .filename()
                .and_then(|name| name.parse().ok())
                .is_some_and(|round: u64| round <= last)
        };
        for round in listed.common_prefixes.iter().filter(ended) {
            match &self.folder {
                // A listing would miss the half-written files of a crash.
                Some(folder) => {
                    match tokio::fs::remove_dir_all(folder.join(round.as_ref())).await {
                        Err(error) if error.kind() != ErrorKind::NotFound => {
                            return Err(Error::storage(error));
                        }
                        _ => {}
                    }
                }
                None => {
                    let objects =
                        self.store.list(Some(round)).map_ok(|object| object.location).boxed();
                    let deleted =
                        self.store.delete_stream(objects).map(|deleted| found(deleted).map(drop));
                    deleted.try_collect::<()>().await?;
                }
            }
        }
        Ok(())
    }
}

fn found<T>(result: object_store::Result<T>) -> Result<Option<T>, Error> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        result => result.map(Some).map_err(Error::storage),
    }
}

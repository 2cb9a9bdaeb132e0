//! Where a node keeps what must outlive its process.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use lisa_client::State;
use lisa_host::load::FileError;
use lisa_protocol::{Federation, Journal, Ledger, Reply, SecretKey};

use crate::claim::claim;

/// Far above any record of a node's.
const MAX_RECORD_BYTES: u64 = 256;

/// One key's ledger and small named records in one federation, for one process at a time.
pub trait Storage: Journal {
    /// The ledger that was last recorded.
    fn ledger(&self) -> &Ledger;

    /// A record, unless it was never written.
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>>;

    /// Replaces a record so that it survives a power cut, and only then returns.
    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()>;
}

/// A key's state folder. Both the key and the folder are locked while this lives.
#[derive(Debug)]
pub struct Folder {
    state: State,
    own: PathBuf,
}

impl Folder {
    /// Opens the folder, and creates it if need be, unless `key` has another.
    pub fn open(
        folder: &Path,
        federation: &Federation,
        key: &SecretKey,
    ) -> Result<Self, lisa_client::Error> {
        let state = State::open_for(folder, federation, key)?;
        let own = folder.join(federation.fingerprint().to_string());
        claim(&own, federation, key.user())
            .map_err(|cause| lisa_client::Error::State { path: folder.to_owned(), cause })?;
        Ok(Self { state, own })
    }
}

impl Journal for Folder {
    /// Flower asks for no reply twice, so an upload is not worth storing.
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        self.state.record(ledger, None).map_err(at(&self.own))
    }
}

impl Storage for Folder {
    fn ledger(&self) -> &Ledger {
        self.state.ledger()
    }

    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        let path = self.own.join(name);
        match lisa_tensor::read_bounded(&path, MAX_RECORD_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            bytes => bytes.map(Some).map_err(at(&path)),
        }
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let path = self.own.join(name);
        lisa_tensor::write_whole(&path, bytes).map_err(at(&path))
    }
}

fn at(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), FileError::at(path)(error))
}

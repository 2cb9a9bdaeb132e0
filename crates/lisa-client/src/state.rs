//! What a participant keeps on disk, so that a crash breaks no rule.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use lisa_host::folder;
use lisa_protocol::internal::Stored;
use lisa_protocol::{Answer, Digest, Federation, Journal, Ledger, Reply, SecretKey};
#[cfg(not(test))]
use lisa_tensor::write_whole;
use serde::{Deserialize, Serialize};

use crate::error::Error;
#[cfg(test)]
use crate::faulty_disk::write_whole;
use crate::lock::{BUSY, KeyLock};

const SUBMISSION: Stored = Stored { name: "submission", magic: b"LiSAsubm", version: 1 };
/// Far above a ledger with the largest committee, and a submission's record.
const MAX_RECORD_BYTES: u64 = 1 << 16;

/// One key's state folder, locked against other processes while this lives.
///
/// [`Participant`](crate::Participant) opens one itself. This type is for a host
/// with a transport of its own, which needs a [`Journal`].
#[derive(Debug)]
pub struct State {
    /// The folder of one federation; none for a key that dies with the process.
    folder: Option<PathBuf>,
    /// What is known to be on disk. Nothing may leave that this does not hold.
    ledger: Ledger,
    last: Option<Sent>,
    /// [`SUBMISSION`], in the version of the federation's answers.
    format: Stored,
    /// The input that the next upload is made from.
    pub(crate) offered: Digest,
    _folder_lock: Option<File>,
    _key_lock: Option<KeyLock>,
}

/// The last input that was masked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sent {
    /// The input's [`fingerprint`](crate::fingerprint).
    pub input: Digest,
    pub answer: Answer,
    /// Whether its owner has been told how the round ended.
    pub settled: bool,
}

impl State {
    /// Locks `key` against every other process on this machine, and opens
    /// its folder. One key must always use the same one.
    pub fn open_for(
        folder: &Path,
        federation: &Federation,
        key: &SecretKey,
    ) -> Result<Self, Error> {
        let lock = KeyLock::take(key).map_err(at(folder))?;
        Ok(Self { _key_lock: Some(lock), ..Self::open(folder, federation)? })
    }

    /// Opens the folder, and creates it if need be. Unlike [`open_for`](Self::open_for),
    /// this does not stop a process that names another folder for the same key.
    pub fn open(folder: &Path, federation: &Federation) -> Result<Self, Error> {
        let own = folder.join(federation.fingerprint().to_string());
        folder::create_private(&own).map_err(at(folder))?;
        let lock = folder::lock(&folder.join("lock"), BUSY).map_err(at(folder))?;
        remove_unfinished(&own).map_err(at(&own))?;
        let ledger = read(&own.join("ledger"), Ledger::from_bytes)?.unwrap_or_default();
        let format = SUBMISSION.of(federation.protocol());
        // A submission that is ahead of the ledger never left this machine.
        let recorded = |name| {
            let sent = read(&own.join(name), |bytes| format.decode::<Sent>(bytes))?;
            let last = ledger.submitted().map(|last| last.round);
            Ok::<_, Error>(sent.filter(|sent| Some(sent.answer.round()) <= last))
        };
        let last = match recorded("submission")? {
            None => recorded("previous")?,
            last => last,
        };
        let (folder, _folder_lock) = (Some(own), Some(lock));
        Ok(Self { folder, ledger, last, format, _folder_lock, ..Self::in_memory() })
    }

    /// Locks a key's file, which also stops a process in another container that shares it.
    #[doc(hidden)]
    pub fn lock_file(key_file: &Path) -> Result<Option<File>, Error> {
        // A pipe has given its key already, and opening it again would wait for ever.
        if !key_file.metadata().map_err(at(key_file))?.is_file() {
            return Ok(None);
        }
        let file = File::open(key_file).map_err(at(key_file))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(at(key_file)(io::Error::new(ErrorKind::ResourceBusy, BUSY)))
            }
            // Some file systems lock no file that is open for reading alone.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
        }
    }

    /// The usual folder for a key file: its real path with `.state` added.
    pub fn beside(key_file: &Path) -> Result<PathBuf, Error> {
        Ok(key_file.canonicalize().map_err(at(key_file))?.with_added_extension("state"))
    }

    /// What the key has done in this federation.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(crate) fn in_memory() -> Self {
        Self {
            folder: None,
            ledger: Ledger::default(),
            last: None,
            format: SUBMISSION,
            offered: Digest::default(),
            _folder_lock: None,
            _key_lock: None,
        }
    }

    pub(crate) fn last(&self) -> Option<&Sent> {
        self.last.as_ref()
    }

    /// Makes sure of the ledger before an upload is sent again. A process that was killed in
    /// mid-write can leave one that reads well, and that a power cut would still undo.
    pub(crate) fn confirm(&self) -> io::Result<()> {
        self.write("ledger", &self.ledger.to_bytes())
    }

    /// The last upload that was written, whether or not it left. Empty if there is none.
    pub(crate) fn upload(&self, limit: u64) -> io::Result<Vec<u8>> {
        let read = |folder: &PathBuf| lisa_tensor::read_bounded(&folder.join("upload"), limit);
        match self.folder.as_ref().map(read) {
            Some(Err(cause)) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            vector => vector.unwrap_or_else(|| Ok(Vec::new())),
        }
    }

    /// Notes that the owner knows how `round` ended, and drops its upload.
    pub(crate) fn settle(&mut self, round: u64) -> io::Result<()> {
        let Some(last) = self.last.clone().filter(|last| last.answer.round() == round) else {
            return Ok(());
        };
        let settled = Sent { settled: true, ..last };
        self.write("submission", &self.format.encode(&settled))?;
        self.last = Some(settled);
        match self.folder.as_ref().map(|folder| fs::remove_file(folder.join("upload"))) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }

    pub(crate) fn error(&self, cause: io::Error) -> Error {
        Error::State { path: self.folder.clone().unwrap_or_default(), cause }
    }

    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.folder.as_ref().map_or(Ok(()), |folder| write_whole(&folder.join(name), bytes))
    }
}

impl Journal for State {
    fn record(&mut self, ledger: &Ledger, upload: Option<&Reply>) -> io::Result<()> {
        let mut last = self.last.clone();
        if let Some(Reply { answer, vector, .. }) = upload {
            let sent = Sent { input: self.offered, answer: answer.clone(), settled: false };
            // If the ledger is never written, this is still the last input that left.
            if let Some(previous) = last.replace(sent.clone()) {
                self.write("previous", &self.format.encode(&previous))?;
            }
            self.write("upload", vector)?;
            self.write("submission", &self.format.encode(&sent))?;
        }
        self.write("ledger", &ledger.to_bytes())?;
        (self.ledger, self.last) = (ledger.clone(), last);
        Ok(())
    }
}

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::State { path: path.to_owned(), cause }
}

/// Removes what a crash left of a file that was being written.
fn remove_unfinished(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with(".lisa-") {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

fn read<T>(
    path: &Path,
    decode: impl Fn(&[u8]) -> Result<T, lisa_protocol::Malformed>,
) -> Result<Option<T>, Error> {
    match lisa_tensor::read_bounded(path, MAX_RECORD_BYTES) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => decode(&bytes.map_err(at(path))?)
            .map(Some)
            .map_err(|error| at(path)(io::Error::new(ErrorKind::InvalidData, error))),
    }
}

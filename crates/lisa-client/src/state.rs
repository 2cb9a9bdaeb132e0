//! What a participant keeps on disk, so that a crash breaks no rule.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use lisa_host::folder;
use lisa_protocol::internal::Stored;
use lisa_protocol::{Answer, Digest, Federation, Journal, Ledger, Reply};
use serde::{Deserialize, Serialize};

use crate::error::Error;

const SUBMISSION: Stored = Stored { name: "submission", magic: b"LiSAsubm" };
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
    ledger: Ledger,
    last: Option<Sent>,
    /// The input that the next upload is made from.
    pub(crate) offered: Digest,
    _lock: Option<File>,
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
    /// Opens the folder, and creates it if need be. One key must always use the same one.
    pub fn open(folder: &Path, federation: &Federation) -> Result<Self, Error> {
        let at = |path: &Path| {
            let path = path.to_owned();
            move |cause| Error::State { path, cause }
        };
        let own = folder.join(federation.fingerprint().to_string());
        folder::create_private(&own).map_err(at(folder))?;
        let lock = folder::lock(&folder.join("lock"), "another process is using this key")
            .map_err(at(folder))?;
        remove_unfinished(&own).map_err(at(&own))?;
        let (ledger_path, last_path) = (own.join("ledger"), own.join("submission"));
        let ledger =
            read(&ledger_path, Ledger::from_bytes).map_err(at(&ledger_path))?.unwrap_or_default();
        let last =
            read(&last_path, |bytes| SUBMISSION.decode::<Sent>(bytes)).map_err(at(&last_path))?;
        // A submission that the ledger does not have never left this machine.
        let last = last.filter(|last| {
            ledger.submitted().is_some_and(|sent| sent.round == last.answer.round())
        });
        Ok(Self { folder: Some(own), ledger, last, offered: Digest::default(), _lock: Some(lock) })
    }

    /// The usual folder for a key file: its real path with `.state` added.
    pub fn beside(key_file: &Path) -> Result<PathBuf, Error> {
        let path = key_file
            .canonicalize()
            .map_err(|cause| Error::State { path: key_file.to_owned(), cause })?;
        Ok(path.with_added_extension("state"))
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
            offered: Digest::default(),
            _lock: None,
        }
    }

    pub(crate) fn last(&self) -> Option<&Sent> {
        self.last.as_ref()
    }

    /// The bytes of the last submission, to send again.
    pub(crate) fn stored_reply(&self, limit: u64) -> Result<Option<Reply>, Error> {
        let Some(last) = &self.last else { return Ok(None) };
        let read = |folder: &PathBuf| lisa_tensor::read_bounded(&folder.join("upload"), limit);
        let vector = match self.folder.as_ref().map(read) {
            Some(Ok(vector)) => vector,
            Some(Err(cause)) if cause.kind() != ErrorKind::NotFound => {
                return Err(self.error(cause));
            }
            // Without the vector, the server can still say that it has this upload.
            _ => Vec::new(),
        };
        Ok(Some(Reply::new(last.answer.clone(), vector)))
    }

    /// Notes that the owner knows how `round` ended, and drops its upload.
    pub(crate) fn settle(&mut self, round: u64) -> io::Result<()> {
        let Some(last) = self.last.clone().filter(|last| last.answer.round() == round) else {
            return Ok(());
        };
        self.remember(Sent { settled: true, ..last })?;
        match self.folder.as_ref().map(|folder| fs::remove_file(folder.join("upload"))) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }

    pub(crate) fn error(&self, cause: io::Error) -> Error {
        Error::State { path: self.folder.clone().unwrap_or_default(), cause }
    }

    fn remember(&mut self, sent: Sent) -> io::Result<()> {
        self.write("submission", &SUBMISSION.encode(&sent))?;
        self.last = Some(sent);
        Ok(())
    }

    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.folder
            .as_ref()
            .map_or(Ok(()), |folder| lisa_tensor::write_whole(&folder.join(name), bytes))
    }
}

impl Journal for State {
    fn record(&mut self, ledger: &Ledger, upload: Option<&Reply>) -> io::Result<()> {
        if let Some(Reply { answer, vector, .. }) = upload {
            self.write("upload", vector)?;
            self.remember(Sent { input: self.offered, answer: answer.clone(), settled: false })?;
        }
        self.write("ledger", &ledger.to_bytes())?;
        self.ledger.clone_from(ledger);
        Ok(())
    }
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
) -> io::Result<Option<T>> {
    match lisa_tensor::read_bounded(path, MAX_RECORD_BYTES) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => {
            decode(&bytes?).map(Some).map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
        }
    }
}

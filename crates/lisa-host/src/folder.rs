//! Folders that hold state.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::Path;

/// Creates a folder that only its owner can enter, and makes sure that a power cut leaves it there.
pub fn create_private(folder: &Path) -> io::Result<()> {
    let missing = folder.ancestors().take_while(|at| !at.as_os_str().is_empty() && !at.is_dir());
    let missing = missing.count();
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;
    // Windows cannot open a folder as a file.
    if cfg!(unix) {
        for parent in folder.canonicalize()?.ancestors().skip(1).take(missing) {
            File::open(parent)?.sync_all()?;
        }
    }
    Ok(())
}

/// Locks a file, which is created if need be, until the handle is dropped.
///
/// If another handle has the lock, the error is [`ErrorKind::ResourceBusy`] and says `busy`.
pub fn lock(path: &Path, busy: &'static str) -> io::Result<File> {
    let mut options = File::options();
    // Whoever can read the file can hold its lock.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.append(true).create(true).open(path)?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::new(ErrorKind::ResourceBusy, busy),
        TryLockError::Error(error) => error,
    })?;
    Ok(file)
}

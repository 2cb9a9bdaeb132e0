//! Reading a file within a limit, and writing one whole or not at all.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::mem;
use std::path::Path;

use zeroize::{Zeroize, Zeroizing};

/// Reads a file of at most `limit` bytes. Leaves no other copy of them in memory.
///
/// A longer file, or a device that never ends, fails with [`ErrorKind::FileTooLarge`].
pub fn read_bounded(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut file = File::open(path)?;
    let expected = file.metadata()?.len();
    Ok(mem::take(&mut *read_to_end(&mut file, expected, limit)?))
}

/// Replaces the file at `path` with `bytes`. After a crash it holds all of them or what it
/// held before.
pub fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    replace(path, |file| file.write_all(bytes))
}

/// The size of the buffers through which values pass.
pub(crate) const CHUNK_BYTES: usize = 64 << 10;

pub(crate) fn read_to_end(
    source: &mut impl Read,
    expected: u64,
    limit: u64,
) -> io::Result<Zeroizing<Vec<u8>>> {
    let too_long = || {
        let message = format!("it is longer than the limit of {limit} bytes");
        io::Error::new(ErrorKind::FileTooLarge, message)
    };
    if expected > limit {
        return Err(too_long());
    }
    let most = usize::try_from(limit).unwrap_or(usize::MAX);
    let mut bytes = with_room(usize::try_from(expected).map_err(|_| too_long())?)?;
    let mut chunk = Zeroizing::new(vec![0; CHUNK_BYTES]);
    loop {
        let count = match source.read(&mut chunk) {
            Ok(0) => return Ok(bytes),
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        let needed = bytes.len() + count;
        if needed > most {
            return Err(too_long());
        }
        if needed > bytes.capacity() {
            grow(&mut bytes, needed.saturating_mul(2).min(most))?;
        }
        bytes.extend_from_slice(&chunk[..count]);
    }
}

/// An empty buffer for `capacity` secrets. Too little memory is an error, not an abort.
pub(crate) fn with_room<T: Zeroize>(capacity: usize) -> io::Result<Zeroizing<Vec<T>>> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(capacity)?;
    Ok(Zeroizing::new(buffer))
}

/// Moves `buffer` to a larger allocation. `Vec::reserve` would free the old one unerased.
pub(crate) fn grow<T: Copy + Zeroize>(
    buffer: &mut Zeroizing<Vec<T>>,
    capacity: usize,
) -> io::Result<()> {
    let mut larger = with_room(capacity)?;
    larger.extend_from_slice(buffer);
    *buffer = larger;
    Ok(())
}

pub(crate) fn replace(
    path: &Path,
    fill: impl FnOnce(&mut File) -> io::Result<()>,
) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    // `tempfile`'s own files have mode 0600, whatever the umask.
    let mut draft =
        tempfile::Builder::new().prefix(".lisa-").make_in(folder, |path| File::create_new(path))?;
    fill(draft.as_file_mut())?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    // Windows cannot open a folder as a file.
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

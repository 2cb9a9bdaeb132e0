//! A disk whose writes fail when a test says so.

use std::cell::Cell;
use std::io;
use std::path::Path;

/// The write that is to fail.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    /// How many writes succeed first.
    pub after: usize,
    /// Whether the file is replaced all the same, as when only the last sync fails.
    pub lands: bool,
}

thread_local! {
    pub static FAULT: Cell<Option<Fault>> = const { Cell::new(None) };
}

pub fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    match FAULT.take() {
        Some(Fault { after: 0, lands }) => {
            if lands {
                std::fs::write(path, bytes)?;
            }
            return Err(io::ErrorKind::StorageFull.into());
        }
        fault => FAULT.set(fault.map(|fault| Fault { after: fault.after - 1, ..fault })),
    }
    std::fs::write(path, bytes)
}

//! Named tensors and tables to and from files.
//!
//! [`read`] takes `.npy`, `.npz`, `.safetensors`, CSV and TSV files as people save them, and
//! refuses what it could only guess at. It also returns the file's [`Format`], with which
//! [`write()`] saves a result that looks like the input and reads back to the same values.
//! `docs/inputs.md` gives the rules.
//!
//! ```
//! use std::path::Path;
//!
//! let text = "ward;beds;cost\nNorth;12;1.234,5\nSouth;30;99,0\n";
//! let (table, format) = lisa_tensor::parse(Path::new("site.csv"), text.as_bytes())?;
//! assert_eq!(table.layout().values(), 4);
//! assert_eq!(format.extension(), "csv");
//! # Ok::<(), lisa_tensor::Error>(())
//! ```

mod array;
mod error;
mod file;
mod format;
mod text;

use std::fs::File;
use std::io::Cursor;
use std::path::Path;

use lisa_protocol::Tensors;
use zeroize::Zeroizing;

pub use crate::error::Error;
pub use crate::file::{read_bounded, write_whole};
pub use crate::format::Format;

/// Bytes in a file that is held whole while it is parsed: text, or anything from a pipe.
const MAX_BUFFERED_BYTES: u64 = 1 << 30;
/// Bytes in a weights file.
const MAX_WEIGHTS_BYTES: u64 = 256 << 20;

/// Reads a file of tensors or a table. Its first bytes decide the format, not its extension.
pub fn read(path: &Path) -> Result<(Tensors, Format), Error> {
    let read = || {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            return format::read(path, &mut file);
        }
        let bytes = file::read_to_end(&mut file, 0, MAX_BUFFERED_BYTES)?;
        format::read(path, &mut Cursor::new(&bytes[..]))
    };
    read().map_err(|error| error.in_file(path))
}

/// Does what [`read`] does, for a file that is already in memory.
pub fn parse(name: &Path, bytes: &[u8]) -> Result<(Tensors, Format), Error> {
    format::read(name, &mut Cursor::new(bytes)).map_err(|error| error.in_file(name))
}

/// Writes `tensors` whole or not at all, if [`Format::check`] allows their layout.
pub fn write(path: &Path, tensors: &Tensors, format: &Format) -> Result<(), Error> {
    let write = || -> Result<(), Error> {
        format.check(tensors.layout())?;
        Ok(file::replace(path, |file| format.write(file, tensors))?)
    };
    write().map_err(|error| error.in_file(path))
}

/// Reads a table of names and weights, and returns the weight of each of `names`, in order.
pub fn read_weights(path: &Path, names: &[&str]) -> Result<Vec<u64>, Error> {
    let bytes = read_bounded(path, MAX_WEIGHTS_BYTES).map(Zeroizing::new);
    parse_weights(path, &bytes.map_err(|error| Error::from(error).in_file(path))?, names)
}

/// Does what [`read_weights`] does, for a file that is already in memory.
pub fn parse_weights(name: &Path, bytes: &[u8], names: &[&str]) -> Result<Vec<u64>, Error> {
    text::weights::parse(bytes, names).map_err(|error| error.in_file(name))
}

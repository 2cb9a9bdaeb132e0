//! Telling a file's format, and handing it to that format's reader or writer.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use lisa_protocol::{InputError, Layout, Tensors};

use crate::array::{npy, npz, safetensors};
use crate::error::{Cause, Error};
use crate::text::{self, Dialect};
use crate::{MAX_BUFFERED_BYTES, file};

/// A file type, with what it takes to write a result that looks like the input.
#[derive(Clone, Debug, PartialEq)]
pub struct Format(FileType);

impl Format {
    /// The format that `path`'s extension names. Text gets decimal points and plain UTF-8.
    pub fn from_path(path: &Path) -> Result<Self, Error> {
        FileType::named(path).map(Self).ok_or_else(|| Error::from(Cause::Extension).in_file(path))
    }

    /// The extension for a file in this format, without the dot.
    pub fn extension(&self) -> &'static str {
        match &self.0 {
            FileType::Npy => "npy",
            FileType::Npz => "npz",
            FileType::Safetensors => "safetensors",
            FileType::Text(dialect) => dialect.extension,
        }
    }

    /// Checks that tensors with this layout can be written safely, and would read back.
    pub fn check(&self, layout: &Layout) -> Result<(), Error> {
        match &self.0 {
            FileType::Text(dialect) => text::write::check(layout, dialect),
            _ if layout.rows().is_some() => Err(Cause::NeedsText(self.extension()).into()),
            FileType::Npy => npy::check(layout),
            FileType::Npz => npz::check(layout),
            FileType::Safetensors => safetensors::check(layout),
        }
    }

    pub(crate) fn write(&self, file: &mut File, tensors: &Tensors) -> io::Result<()> {
        match &self.0 {
            FileType::Npy => {
                tensors.iter().try_for_each(|(spec, values)| npy::write(file, spec, values))
            }
            FileType::Npz => npz::write(file, tensors),
            FileType::Safetensors => safetensors::write(file, tensors),
            FileType::Text(dialect) => text::write::write(file, tensors, dialect),
        }
    }
}

pub(crate) fn read(
    name: &Path,
    source: &mut (impl Read + Seek),
) -> Result<(Tensors, Format), Error> {
    let len = source.seek(SeekFrom::End(0))?;
    source.rewind()?;
    let start = file::read_to_end(&mut source.by_ref().take(MAGIC_BYTES), 0, MAGIC_BYTES)?;
    source.rewind()?;

    let mut file_type = FileType::of(&start, name)?;
    let tensors = match &mut file_type {
        FileType::Npy => npy::read(source)?,
        FileType::Npz => npz::read(source)?,
        FileType::Safetensors => safetensors::read(source, len)?,
        FileType::Text(dialect) => {
            text::read::read(&file::read_to_end(source, len, MAX_BUFFERED_BYTES)?, dialect)?
        }
    };
    Ok((tensors, Format(file_type)))
}

const MAGIC_BYTES: u64 = 32;

#[derive(Clone, Debug, PartialEq)]
enum FileType {
    Npy,
    Npz,
    Safetensors,
    Text(Dialect),
}

impl FileType {
    fn named(path: &Path) -> Option<Self> {
        Some(match path.extension()?.to_ascii_lowercase().to_str()? {
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "safetensors" => Self::Safetensors,
            "csv" => Self::Text(Dialect::csv()),
            "tsv" | "tab" => Self::Text(Dialect::tsv()),
            _ => return None,
        })
    }

    /// Text has no magic bytes, so every pattern here holds a byte that text does not.
    fn of(start: &[u8], name: &Path) -> Result<Self, Error> {
        let refusal = match start {
            _ if start.starts_with(npy::MAGIC) => return Ok(Self::Npy),
            // The length of a JSON header, which can begin like any of the patterns below.
            [_, _, _, _, 0, 0, 0, 0, b'{', ..] => return Ok(Self::Safetensors),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => return Ok(Self::Npz),
            [] => Cause::Input(InputError::Empty),
            [0x80, 2..=5, ..] => Cause::Pickle,
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Cause::Workbook,
            [0x1f, 0x8b, ..] => Cause::Foreign("a gzip archive"),
            [0x89, b'H', b'D', b'F', ..] => Cause::Foreign("an HDF5 file"),
            [b'P', b'A', b'R', b'1', 0x15, ..] => Cause::Foreign("a Parquet file"),
            [b'G', b'G', b'U', b'F', 1..=3, ..] => Cause::Foreign("a GGUF file"),
            _ => match Self::named(name) {
                Some(text @ Self::Text(_)) => return Ok(text),
                _ if start.starts_with(b"version https://git-lfs") => Cause::LfsPointer,
                Some(other) => return Ok(other),
                None => return Ok(Self::Text(Dialect::csv())),
            },
        };
        Err(refusal.into())
    }
}

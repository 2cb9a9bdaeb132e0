//! NumPy's `.npz`: a zip archive with one `.npy` entry a tensor.

use std::io::{self, Read, Seek, Write};

use lisa_protocol::limits::{MAX_LABEL_BYTES, MAX_TENSORS};
use lisa_protocol::{Layout, Tensor, Tensors};
use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy;
use super::stored::Stored;
use crate::error::{Cause, Error, limit};

pub(crate) fn read(source: impl Read + Seek) -> Result<Tensors, Error> {
    let mut archive = ZipArchive::new(source).map_err(refusal)?;
    limit("tensors", archive.len(), MAX_TENSORS)?;
    if archive.has_duplicate_names() {
        return Err(Cause::malformed(".npz", "a name appears twice"));
    }
    if archive.has_overlapping_entries().map_err(refusal)? {
        return Err(Cause::malformed(".npz", "its entries overlap"));
    }

    let mut headers = Vec::new();
    for (index, name) in tensor_entries(&archive)? {
        let header = read_header(&mut archive, index, &name);
        headers.push((index, header.map_err(|error| error.in_tensor(&name))?));
    }
    Stored::check(headers.iter().map(|(_, stored)| stored))?;

    let tensors = headers.iter().map(|(index, stored)| {
        read_tensor(&mut archive, *index, stored).map_err(|error| error.in_tensor(&stored.name))
    });
    Ok(Tensors::new(tensors.collect::<Result<_, _>>()?)?)
}

pub(crate) fn check(layout: &Layout) -> Result<(), Error> {
    for name in layout.tensors().iter().map(|tensor| tensor.name.as_str()) {
        let entry = format!("{name}.npy");
        if could_escape(&entry) {
            return Err(Cause::PathName(name.into()).into());
        }
        if is_clutter(&entry) {
            return Err(Cause::UnwritableName { format: "npz", name: name.into() }.into());
        }
    }
    Ok(())
}

pub(crate) fn write(out: impl Write + Seek, tensors: &Tensors) -> io::Result<()> {
    // No entry needs ZIP64 sizes: `MAX_VALUES` values take 2 GiB.
    let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Stored);
    let mut archive = ZipWriter::new(out);
    let alone = tensors.iter().len() == 1;
    for (spec, values) in tensors.iter() {
        let name = if alone && spec.name.is_empty() { UNNAMED } else { &spec.name };
        archive.start_file(format!("{name}.npy"), options)?;
        npy::write(&mut archive, spec, values)?;
    }
    archive.finish()?;
    Ok(())
}

/// What `numpy.savez` calls its first array that has no name.
const UNNAMED: &str = "arr_0";

/// The index and tensor name of each entry that should hold an array.
fn tensor_entries(archive: &ZipArchive<impl Read + Seek>) -> Result<Vec<(usize, String)>, Error> {
    let mut entries = Vec::new();
    for (index, entry) in archive.file_names().enumerate() {
        let entry = entry.map_err(refusal)?;
        if entry.ends_with("/data.pkl") {
            return Err(Cause::Pickle.into());
        }
        if matches!(&*entry, "[Content_Types].xml" | "content.xml") {
            return Err(Cause::Workbook.into());
        }
        if !is_clutter(&entry) {
            let name = entry.strip_suffix(".npy").unwrap_or(&entry);
            limit("bytes in a name", name.len(), MAX_LABEL_BYTES)?;
            entries.push((index, name.to_owned()));
        }
    }
    Ok(entries)
}

fn read_header(
    archive: &mut ZipArchive<impl Read + Seek>,
    index: usize,
    name: &str,
) -> Result<Stored, Error> {
    npy::read_header(&mut archive.by_index(index).map_err(refusal)?, name)
}

fn read_tensor(
    archive: &mut ZipArchive<impl Read + Seek>,
    index: usize,
    checked: &Stored,
) -> Result<Tensor, Error> {
    let mut entry = archive.by_index(index).map_err(refusal)?;
    // A compressed entry cannot seek past its header.
    npy::read_header(&mut entry, &checked.name)?;
    npy::read_values(&mut entry, checked)
}

/// What archivers add of their own accord.
fn is_clutter(entry: &str) -> bool {
    entry.ends_with('/') || entry.starts_with("__MACOSX/") || entry.ends_with(".DS_Store")
}

/// Folders and colons as such are allowed: Keras has names like `dense/kernel:0`.
fn could_escape(entry: &str) -> bool {
    // Windows ignores trailing dots and spaces, so `.. ` climbs too.
    let climbs = |part: &str| part.trim_end_matches(['.', ' ']).is_empty();
    let has_drive = matches!(entry.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic());
    has_drive
        || entry.contains(|c: char| c == '\\' || c.is_control())
        || entry.split('/').any(climbs)
}

fn refusal(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        other => Cause::malformed(".npz", other),
    }
}

//! NumPy's `.npy`: magic bytes, a version, a header, and one array's values.

use std::io::{self, Read, Write};

use lisa_protocol::{Kind, Layout, Tensor, TensorSpec, Tensors, Values};

use super::stored::Stored;
use super::{element, npy_header};
use crate::error::{Cause, Error, limit};

pub(crate) const MAGIC: &[u8; 6] = b"\x93NUMPY";

/// Only structured arrays need the longer headers of versions 2 and 3.
const MAX_HEADER_BYTES: usize = u16::MAX as usize;

pub(crate) fn read(source: &mut dyn Read) -> Result<Tensors, Error> {
    let stored = read_header(source, "")?;
    Stored::check([&stored])?;
    Ok(Tensors::new(vec![read_values(source, &stored)?])?)
}

pub(crate) fn check(layout: &Layout) -> Result<(), Error> {
    match layout.tensors().len() {
        1 => Ok(()),
        count => {
            Err(Cause::NeedsArchive { format: "npy", what: format!("{count} tensors") }.into())
        }
    }
}

pub(crate) fn write(out: &mut dyn Write, spec: &TensorSpec, values: &Values) -> io::Result<()> {
    let descr = match spec.kind {
        Kind::Float32 => "<f4",
        Kind::Float64 => "<f8",
        Kind::Integer => "<i8",
    };
    let shape = match &spec.shape[..] {
        [side] => format!("{side},"),
        sides => sides.iter().map(u64::to_string).collect::<Vec<_>>().join(", "),
    };
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}");

    // NumPy pads the header so that the values start on a multiple of 64 bytes.
    let preamble = MAGIC.len() + 4;
    let len = (preamble + header.len() + 1).next_multiple_of(64) - preamble;
    let len_bytes = u16::try_from(len).map_err(io::Error::other)?.to_le_bytes();
    let header = format!("{header:width$}\n", width = len - 1);
    out.write_all(&[&MAGIC[..], &[1, 0], &len_bytes, header.as_bytes()].concat())?;
    element::write(out, values)
}

pub(super) fn read_header(source: &mut dyn Read, name: &str) -> Result<Stored, Error> {
    if &read_array(source)? != MAGIC {
        return Err(Cause::malformed(".npy", "it does not start with NumPy's magic bytes"));
    }
    let len = match read_array(source)? {
        [1, 0] => u16::from_le_bytes(read_array(source)?).into(),
        [2 | 3, 0] => u32::from_le_bytes(read_array(source)?) as usize,
        [major, minor] => {
            return Err(Cause::malformed(".npy", format!("version {major}.{minor} is unknown")));
        }
    };
    let mut header = vec![0; len.min(MAX_HEADER_BYTES)];
    source.read_exact(&mut header)?;
    // Parsing first lets a structured array be refused as one.
    let stored = npy_header::parse(&header, name)?;
    limit("bytes of header", len, MAX_HEADER_BYTES)?;
    Ok(stored)
}

/// Reads the values after a header, which must be all that is left.
pub(super) fn read_values(source: &mut dyn Read, stored: &Stored) -> Result<Tensor, Error> {
    let tensor = stored.read(source)?;
    // Reaching the end is also what makes a zip entry check its CRC.
    match io::copy(&mut source.take(1), &mut io::sink())? {
        0 => Ok(tensor),
        _ => Err(Cause::Trailing.into()),
    }
}

fn read_array<const N: usize>(source: &mut dyn Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    source.read_exact(&mut bytes)?;
    Ok(bytes)
}

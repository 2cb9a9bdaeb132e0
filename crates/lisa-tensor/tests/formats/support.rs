//! Builders for files, and shorthand for reading them.

use std::io::{Cursor, Write};
use std::path::Path;

use lisa_protocol::{Rows, Tensor, Tensors, Values};
use lisa_tensor::{Error, Format};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

pub fn parse(name: &str, bytes: impl AsRef<[u8]>) -> Tensors {
    let result = lisa_tensor::parse(Path::new(name), bytes.as_ref());
    result.unwrap_or_else(|error| panic!("{error}\n{}", bytes.as_ref().escape_ascii())).0
}

/// The message and help with which a file is refused.
pub fn refusal(name: &str, bytes: impl AsRef<[u8]>) -> String {
    match lisa_tensor::parse(Path::new(name), bytes.as_ref()) {
        Ok(read) => panic!("{} was read as {read:?}", bytes.as_ref().escape_ascii()),
        Err(error) => explained(&error),
    }
}

pub fn explained(error: &Error) -> String {
    format!("{error}\n{}", error.help().unwrap_or_default())
}

#[track_caller]
pub fn assert_says(message: &str, expected: &str) {
    assert!(message.contains(expected), "{message:?} does not say {expected:?}");
}

pub fn format(name: &str) -> Format {
    Format::from_path(Path::new(name)).unwrap()
}

pub fn written(tensors: &Tensors, format: &Format) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result");
    lisa_tensor::write(&path, tensors, format).unwrap();
    std::fs::read(path).unwrap()
}

pub fn tensor(name: &str, shape: &[u64], values: Values) -> Tensor {
    Tensor { name: name.into(), shape: shape.into(), values }
}

pub fn unnamed(shape: &[u64], values: Values) -> Tensors {
    Tensors::new(vec![tensor("", shape, values)]).unwrap()
}

pub fn table(heading: &str, labels: &[&str], columns: &[(&str, Values)]) -> Tensors {
    let shape = [labels.len() as u64];
    let columns = columns.iter().map(|(name, values)| tensor(name, &shape, values.clone()));
    let labels = labels.iter().map(|&label| label.into()).collect();
    Tensors::table(columns.collect(), Rows { heading: heading.into(), labels }).unwrap()
}

pub fn ints(values: &[i64]) -> Values {
    Values::Integer(values.into())
}

pub fn singles(values: &[f32]) -> Values {
    Values::Float32(values.into())
}

pub fn doubles(values: &[f64]) -> Values {
    Values::Float64(values.into())
}

pub fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': {shape}, }}\n");
    npy_with_header(1, &header, data)
}

pub fn npy_with_header(version: u8, header: &str, data: &[u8]) -> Vec<u8> {
    let len = (header.len() as u32).to_le_bytes();
    let len = if version == 1 { &len[..2] } else { &len };
    [b"\x93NUMPY", &[version, 0][..], len, header.as_bytes(), data].concat()
}

pub fn zip(method: CompressionMethod, entries: &[(&str, &[u8])]) -> Vec<u8> {
    // NumPy always writes ZIP64 entries.
    let options = SimpleFileOptions::DEFAULT.compression_method(method).large_file(true);
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in entries {
        archive.start_file(name, options).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn safetensors(header: &str, data: &[u8]) -> Vec<u8> {
    [&(header.len() as u64).to_le_bytes(), header.as_bytes(), data].concat()
}

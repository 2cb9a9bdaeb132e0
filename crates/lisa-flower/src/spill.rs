//! A round's vectors, kept on disk so that memory does not grow with the nodes.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;

use lisa_protocol::{Digest, StoredVector};

pub struct Spill {
    /// It has no name, so nobody else can open it, and it goes with the process however that ends.
    file: File,
    offsets: HashMap<Digest, u64>,
}

impl Spill {
    pub fn new(folder: &Path) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(folder)?, offsets: HashMap::new() })
    }

    pub fn put(&mut self, name: Digest, bytes: &[u8]) -> io::Result<()> {
        let offset = self.file.seek(SeekFrom::End(0))?;
        self.file.write_all(bytes)?;
        self.offsets.insert(name, offset);
        Ok(())
    }

    /// Reads a vector into `bytes`, in the place of what that held.
    pub fn get(&mut self, vector: &StoredVector, bytes: &mut Vec<u8>) -> io::Result<()> {
        let offset = self.offsets.get(&vector.name()).ok_or(ErrorKind::NotFound)?;
        self.file.seek(SeekFrom::Start(*offset))?;
        bytes.resize(vector.bytes(), 0);
        self.file.read_exact(bytes)
    }
}

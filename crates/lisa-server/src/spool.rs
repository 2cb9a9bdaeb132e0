//! A nameless file for a vector that is too large to arrive in memory.

use std::io;
use std::path::{Path, PathBuf};

use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

use crate::error::Error;

pub(crate) struct Spool {
    file: File,
    folder: PathBuf,
    length: usize,
}

impl Spool {
    pub async fn create(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(format!(".lisa-{:032x}", rand::random::<u128>()));
        let mut options = std::fs::File::options();
        options.read(true).write(true).create_new(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        // In one piece, so that a request that is dropped leaves no file behind.
        let create =
            move || options.open(&path).and_then(|file| std::fs::remove_file(&path).map(|()| file));
        let file = lisa_net::Compute::new(1).run(create).await.map_err(failed(folder))?;
        Ok(Self { file: File::from_std(file), folder: folder.into(), length: 0 })
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.length += bytes.len();
        self.file.write_all(bytes).await.map_err(failed(&self.folder))?;
        self.file.flush().await.map_err(failed(&self.folder))
    }

    pub async fn into_bytes(mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; self.length];
        self.file.rewind().await.map_err(failed(&self.folder))?;
        self.file.read_exact(&mut bytes).await.map_err(failed(&self.folder))?;
        Ok(bytes)
    }
}

fn failed(folder: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::Storage(format!("{}: {error}", folder.display()))
}

//! Reading keys, federations and registries.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisa_protocol::limits::MAX_TEXT_FILE_BYTES;
use lisa_protocol::{Escaped, Federation, FederationError, PublicKey, Registry, SecretKey};
use zeroize::Zeroizing;

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", Escaped(&path.to_string_lossy()))]
pub struct FileError {
    path: PathBuf,
    cause: String,
    /// The way out, where the message does not make it plain.
    pub help: Option<&'static str>,
}

impl FileError {
    /// For `map_err`.
    pub fn at<E: Display>(path: &Path) -> impl Fn(E) -> Self {
        move |cause| Self { path: path.to_owned(), cause: cause.to_string(), help: None }
    }
}

/// The name of a federation file in its folder.
pub const FEDERATION_FILE: &str = "federation.toml";
/// The name of the registry beside it.
pub const REGISTRY_FILE: &str = "registry.bin";

/// Reads a federation file, or the one in a folder.
pub fn federation(path: &Path) -> Result<Arc<Federation>, FileError> {
    parse(&federation_file(path), Federation::from_toml).map(Arc::new)
}

/// The registry of the federation at `path`: the one it lists, or the file beside it.
pub fn registry(path: &Path, federation: &Federation) -> Result<Arc<Registry>, FileError> {
    if let Some(registry) = federation.registry() {
        return Ok(registry.clone());
    }
    let path = federation_file(path).with_file_name(REGISTRY_FILE);
    let bytes = lisa_tensor::read_bounded(&path, federation.max_bytes_without_tickets()).map_err(
        |error| {
            let help = "a large federation keeps its users in this file; ask the operator for it";
            FileError { help: Some(help), ..FileError::at(&path)(error) }
        },
    )?;
    Registry::from_bytes(&bytes, federation).map(Arc::new).map_err(FileError::at(&path))
}

/// Reads a public key file.
pub fn public_key(path: &Path) -> Result<PublicKey, FileError> {
    parse(path, PublicKey::from_toml)
}

/// Reads a secret key file.
pub fn secret_key(path: &Path) -> Result<Arc<SecretKey>, FileError> {
    parse(path, SecretKey::from_toml).map(Arc::new)
}

fn federation_file(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(FEDERATION_FILE) } else { path.to_owned() }
}

fn parse<T>(path: &Path, parse: fn(&str) -> Result<T, FederationError>) -> Result<T, FileError> {
    let bytes =
        lisa_tensor::read_bounded(path, MAX_TEXT_FILE_BYTES as u64).map_err(FileError::at(path))?;
    let bytes = Zeroizing::new(bytes);
    let text = str::from_utf8(&bytes).map_err(|_| FileError::at(path)("it is not UTF-8 text"))?;
    parse(text).map_err(FileError::at(path))
}

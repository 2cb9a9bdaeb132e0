//! Reading keys, federations and registries.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisa_protocol::limits::MAX_TEXT_FILE_BYTES;
use lisa_protocol::{Federation, FederationError, PublicKey, Registry, SecretKey};
use zeroize::Zeroizing;

use crate::exit::Stop;

pub const FEDERATION_FILE: &str = "federation.toml";
pub const REGISTRY_FILE: &str = "registry.bin";

/// Reads a federation file, or the one in a folder.
pub fn federation(path: &Path) -> Result<Arc<Federation>, Stop> {
    parse(&federation_file(path), Federation::from_toml).map(Arc::new)
}

/// The registry of the federation at `path`: the one it lists, or the file beside it.
pub fn registry(path: &Path, federation: &Federation) -> Result<Arc<Registry>, Stop> {
    if let Some(registry) = federation.registry() {
        return Ok(registry.clone());
    }
    let path = federation_file(path).with_file_name(REGISTRY_FILE);
    let bytes = lisa_tensor::read_bounded(&path, federation.max_duty_bytes()).map_err(|error| {
        Stop::file(&path)(error)
            .help("a large federation keeps its users in this file; ask the operator for it")
    })?;
    Registry::from_bytes(&bytes, federation).map(Arc::new).map_err(Stop::file(&path))
}

pub fn public_key(path: &Path) -> Result<PublicKey, Stop> {
    parse(path, PublicKey::from_toml)
}

pub fn secret_key(path: &Path) -> Result<Arc<SecretKey>, Stop> {
    parse(path, SecretKey::from_toml).map(Arc::new)
}

fn federation_file(path: &Path) -> PathBuf {
    if path.is_dir() { path.join(FEDERATION_FILE) } else { path.to_owned() }
}

fn parse<T>(path: &Path, parse: fn(&str) -> Result<T, FederationError>) -> Result<T, Stop> {
    let bytes =
        lisa_tensor::read_bounded(path, MAX_TEXT_FILE_BYTES as u64).map_err(Stop::file(path))?;
    let bytes = Zeroizing::new(bytes);
    let text = str::from_utf8(&bytes).map_err(|_| Stop::file(path)("it is not UTF-8 text"))?;
    parse(text).map_err(Stop::file(path))
}

//! `lisa keygen`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use lisa_protocol::SecretKey;
use lisa_terminal::{self as terminal, CommandError};
use serde_json::json;

use crate::output::Printout;

#[derive(clap::Args)]
pub struct Keygen {
    /// The name that the federation will list; a folder may come before it
    name: PathBuf,
}

impl Keygen {
    pub fn run(self) -> Result<Printout, CommandError> {
        let name = self.name.file_name().and_then(|name| name.to_str());
        let name =
            name.filter(|name| self.name.as_os_str().as_encoded_bytes().ends_with(name.as_bytes()));
        let key = SecretKey::generate(name.unwrap_or_default())
            .map_err(CommandError::file(&self.name))?;
        let [secret, public] =
            ["key", "pub"].map(|extension| self.name.with_added_extension(extension));
        if let Some(path) =
            [&secret, &public].into_iter().find(|path| path.symlink_metadata().is_ok())
        {
            return Err(CommandError::file(path)("it exists, and a key is never overwritten"));
        }
        write_secret(&secret, key.to_toml().as_bytes()).map_err(CommandError::file(&secret))?;
        lisa_tensor::write_whole(&public, key.public().to_toml().as_bytes())
            .map_err(CommandError::file(&public))?;
        let json = json!({"name": key.user().name, "key": secret.to_string_lossy(), "public_key": public.to_string_lossy()});
        Ok(Printout::new("Made a key", json)
            .row("keep secret", terminal::shown(&secret))
            .row("hand over", terminal::shown(&public)))
    }
}

/// Writes a new file that only its owner can read, whole or not at all.
fn write_secret(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    // A temporary file has mode 0600 from the start.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path).map(drop).map_err(|failed| failed.error)
}

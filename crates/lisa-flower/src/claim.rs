//! Which state folder a key uses, remembered from one message to the next.
//!
//! A lock ends with its process, and a node's process with its message. A server
//! could ask two SuperNodes that share a key in turn, and have each answer once.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use lisa_host::folder;
use lisa_host::load::FileError;
use lisa_protocol::internal::Stored;
use lisa_protocol::{Escaped, Federation, User};

const FORMAT: Stored = Stored { name: "claim to a state folder", magic: b"LiSAfldr", version: 1 };
const MAX_BYTES: u64 = 1 << 16;

/// Notes that the key keeps its ledger in `own`, unless it does so in another
/// folder that still exists. The caller holds the key's lock.
pub fn claim(own: &Path, federation: &Federation, user: &User) -> io::Result<()> {
    let Some(claims) = claims_folder() else { return Ok(()) };
    let path = claims.join(format!("{}-{}", federation.fingerprint(), user.signing_key));
    let own = own.canonicalize()?.to_string_lossy().into_owned();
    if let Ok(bytes) = lisa_tensor::read_bounded(&path, MAX_BYTES) {
        let claimed: String =
            FORMAT.decode(&bytes).map_err(FileError::at(&path)).map_err(io::Error::other)?;
        if claimed == own {
            return Ok(());
        }
        // One that cannot be looked at may still be in use.
        if Path::new(&claimed).try_exists().unwrap_or(true) {
            let message = format!(
                "this key keeps its state in {}, and with two folders it would answer twice; \
                 give each node a key of its own, or move that folder here",
                Escaped(&claimed)
            );
            return Err(io::Error::new(ErrorKind::ResourceBusy, message));
        }
    }
    // An account with no home to write to, as in many containers, can still run a node.
    let _ = folder::create_private(&claims)
        .and_then(|()| lisa_tensor::write_whole(&path, &FORMAT.encode(&own)));
    Ok(())
}

fn claims_folder() -> Option<PathBuf> {
    let chosen = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let usual = || Some(std::env::home_dir()?.join(".local/state"));
    Some(chosen.filter(|path| path.is_absolute()).or_else(usual)?.join("lisa/keys"))
}

//! One process at a time for each key, whichever file or state folder it names.

use std::fs::File;
use std::io;

use lisa_host::load::FileError;
use lisa_protocol::{Digest, Fixed, SecretKey};
use sha2::{Digest as _, Sha256};

pub(crate) const BUSY: &str = "another process is using this key";

/// Held until it is dropped or its process ends, however that happens.
#[derive(Debug)]
#[expect(dead_code, reason = "each handle is only held")]
pub(crate) enum KeyLock {
    /// A name in Linux's abstract namespace. Unlike a path, it is the same for every
    /// account and environment, needs no writable disk, and no cleaner removes it.
    #[cfg(target_os = "linux")]
    Socket(std::os::unix::net::UnixDatagram),
    File(File),
}

impl KeyLock {
    pub fn take(key: &SecretKey) -> io::Result<Self> {
        let name = name(key);
        #[cfg(target_os = "linux")]
        match bind(&name) {
            Ok(socket) => return Ok(Self::Socket(socket)),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                return Err(io::Error::new(io::ErrorKind::ResourceBusy, BUSY));
            }
            // A sandbox may forbid Unix sockets.
            Err(_) => {}
        }
        let path = std::env::temp_dir().join(name);
        let located = |error: io::Error| io::Error::new(error.kind(), FileError::at(&path)(error));
        lisa_host::folder::lock(&path, BUSY).map(Self::File).map_err(located)
    }
}

/// Any account can take any name, so the name must not follow from the federation file.
fn name(key: &SecretKey) -> String {
    let hash = Sha256::new_with_prefix(b"lisa/1 lock").chain_update(key.transport_secret());
    let digest: Digest = Fixed(hash.finalize().into());
    format!("lisa-key-{digest}")
}

#[cfg(target_os = "linux")]
fn bind(name: &str) -> io::Result<std::os::unix::net::UnixDatagram> {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
    socket.shutdown(std::net::Shutdown::Both)?;
    Ok(socket)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn only_a_holder_of_the_secret_key_can_name_its_lock() {
        let key = SecretKey::generate("a").unwrap();
        let _stranger = bind(&format!("lisa-key-{}", key.user().signing_key)).unwrap();
        let _held = KeyLock::take(&key).unwrap();
        let copy = SecretKey::from_toml(&key.to_toml()).unwrap();
        assert_eq!(KeyLock::take(&copy).unwrap_err().to_string(), BUSY);
    }

    #[test]
    fn no_other_account_can_open_a_lock_file() {
        let folder = tempfile::tempdir().unwrap();
        let lock = lisa_host::folder::lock(&folder.path().join("lock"), BUSY).unwrap();
        assert_eq!(lock.metadata().unwrap().permissions().mode() & 0o077, 0);
    }
}

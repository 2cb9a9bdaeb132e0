//! One process at a time for each key, whichever file or state folder it names.

use std::fs::File;
use std::io;

use lisa_protocol::User;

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
    pub fn take(user: &User) -> io::Result<Self> {
        let name = format!("lisa-key-{}", user.signing_key);
        #[cfg(target_os = "linux")]
        match bind(&name) {
            Ok(socket) => return Ok(Self::Socket(socket)),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                return Err(io::Error::new(io::ErrorKind::ResourceBusy, BUSY));
            }
            // A sandbox may forbid Unix sockets.
            Err(_) => {}
        }
        lisa_host::folder::lock(&std::env::temp_dir().join(name), BUSY).map(Self::File)
    }
}

#[cfg(target_os = "linux")]
fn bind(name: &str) -> io::Result<std::os::unix::net::UnixDatagram> {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?)?;
    socket.shutdown(std::net::Shutdown::Both)?;
    Ok(socket)
}

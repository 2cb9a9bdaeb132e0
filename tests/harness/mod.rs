//! A federation of real `lisa` processes on loopback, for the tests of `lisa-cli`.
//!
//! Include it with `#[path = "../harness/mod.rs"] mod harness;`. A round's
//! number fixes its roles, so a test opens the round first, and then decides
//! which users are processes and which are [`Puppets`] that hold a step:
//!
//! ```ignore
//! let site = Site::new(5);
//! let mut server = site.serve();
//! let mut collect = site.collect(&server.address).spawn();
//! let roles = site.roles(collect.round());
//! let puppets = Puppets::new(&site, &server.address, 0..5).silent(roles.members[0]);
//! puppets.hold_at(Step::Release);
//! server.kill();
//! server.restart();
//! puppets.release();
//! site.check_sum(&collect.succeeds(), 0..5);
//! ```

#![allow(dead_code, unused_imports, reason = "each suite uses a part")]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

mod process;
mod puppets;
mod site;
mod wire;

use std::net::{TcpListener, UdpSocket};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

pub use self::process::{Ended, Launch, Process};
pub use self::puppets::Puppets;
pub use self::site::{Roles, Server, Site};
pub use self::wire::{Wire, runtime};

/// How long a test waits for anything before it fails.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `look` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Polls until `holds`.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A loopback address that is free for UDP and TCP. It lies below the ports that
/// the system hands out, so no client takes it while its server is down.
pub fn free_address() -> String {
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| rand::random_range(0..20_000).into());
    wait_for("a free port", || {
        let address =
            format!("127.0.0.1:{}", 10_000 + NEXT.fetch_add(1, Ordering::Relaxed) % 20_000);
        (UdpSocket::bind(&address).is_ok() && TcpListener::bind(&address).is_ok())
            .then_some(address)
    })
}

//! Waiting for what other processes do.

use std::net::{TcpListener, UdpSocket};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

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

//! The wall clock.

use std::time::{Duration, UNIX_EPOCH};

/// The time since 1970, or zero on a clock that is set before then.
pub fn now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

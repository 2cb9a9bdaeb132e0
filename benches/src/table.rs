//! Timing two things against each other, and printing the ratio.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::Result;

/// Seconds to spend on a pair: the first once it has had three turns, the second before that.
const BUDGET: [f64; 2] = [10.0, 20.0];

pub fn time<T>(work: impl FnOnce() -> T) -> Result<Duration> {
    let started = Instant::now();
    black_box(work());
    Ok(started.elapsed())
}

/// Runs the two in turn, so that both meet the same noise, and prints each one's best time.
pub fn compare(
    name: &str,
    mut ours: impl FnMut() -> Result<Duration>,
    mut other: impl FnMut() -> Result<Duration>,
) -> Result<()> {
    let (started, mut best, mut turns) = (Instant::now(), [Duration::MAX; 2], 0);
    while started.elapsed().as_secs_f64() < BUDGET[usize::from(turns < 3)] {
        best = [best[0].min(ours()?), best[1].min(other()?)];
        turns += 1;
    }
    row(name, best[0], best[1]);
    Ok(())
}

pub fn row(name: &str, ours: Duration, other: Duration) {
    let shown = match ours.div_duration_f64(other) {
        ratio @ 1.0.. => format!("{ratio:.2} times the time"),
        ratio => format!("{:.2} times as fast", ratio.recip()),
    };
    println!("{name:<58} {ours:>9.2?} {other:>9.2?}  {shown}");
}

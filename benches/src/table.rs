//! Timing two things against each other, and printing the ratio.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::Result;

/// Seconds to spend on a pair, beyond its first three turns.
const BUDGET: f64 = 1.5;

#[derive(Clone, Copy)]
pub enum Target {
    /// Ours takes at most this many times as long.
    AtMost(f64),
    /// Ours is at least this many times as fast.
    Faster(f64),
}

pub fn time<T>(work: impl FnOnce() -> T) -> Result<Duration> {
    let started = Instant::now();
    black_box(work());
    Ok(started.elapsed())
}

/// Runs the two in turn, so that both meet the same noise, and prints each one's best time.
pub fn compare(
    name: &str,
    target: Target,
    mut ours: impl FnMut() -> Result<Duration>,
    mut other: impl FnMut() -> Result<Duration>,
) -> Result<()> {
    let (started, mut best, mut turns) = (Instant::now(), [Duration::MAX; 2], 0);
    while turns < 3 || started.elapsed().as_secs_f64() < BUDGET {
        best = [best[0].min(ours()?), best[1].min(other()?)];
        turns += 1;
    }
    row(name, target, best[0], best[1]);
    Ok(())
}

pub fn row(name: &str, target: Target, ours: Duration, other: Duration) {
    let ratio = ours.div_duration_f64(other);
    let (shown, met) = match target {
        Target::AtMost(most) => {
            (format!("{ratio:.2} times the time (at most {most})"), ratio <= most)
        }
        Target::Faster(least) => (
            format!("{:.2} times as fast (at least {least})", ratio.recip()),
            ratio.recip() >= least,
        ),
    };
    println!("{name:<58} {ours:>9.2?} {other:>9.2?}  {shown}{}", if met { "" } else { "  MISSED" });
}

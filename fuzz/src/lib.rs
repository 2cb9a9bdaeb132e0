//! The logic and the seeds of every fuzz target. A finding is a panic.
//! `docs/fuzzing.md` says how to run a campaign.

use std::fmt::Display;

use rayon::{ThreadPool, ThreadPoolBuilder};

pub mod coordinator;
pub mod curve;
pub mod federation;
pub mod flower;
pub mod participants;
pub mod receipt;
pub mod state;
pub mod tensors;
pub mod wire;

mod fixture;
mod log;
mod script;

/// One for each file in `fuzz_targets/`.
pub const TARGETS: [Target; 9] = [
    coordinator::TARGET,
    curve::TARGET,
    federation::TARGET,
    flower::TARGET,
    participants::TARGET,
    receipt::TARGET,
    state::TARGET,
    tensors::TARGET,
    wire::TARGET,
];

pub struct Target {
    pub name: &'static str,
    pub seeds: fn() -> Vec<Seed>,
    check: fn(&[u8]) -> bool,
}

impl Target {
    /// Runs one input, and tells whether it was accepted: it parsed, or its round gave a result.
    pub fn run(&self, input: &[u8]) -> bool {
        thread_local! {
            // Keeps rayon's work on this thread, so that coverage repeats.
            static POOL: ThreadPool =
                ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().unwrap();
        }
        POOL.with(|_| (self.check)(input))
    }
}

/// An input to start from.
pub struct Seed {
    pub input: Vec<u8>,
    /// What [`Target::run`] must say of it. A seed that goes stale would teach the fuzzer nothing.
    pub accepted: bool,
}

impl Seed {
    fn valid(head: &[u8], bytes: impl AsRef<[u8]>) -> Self {
        Self { input: [head, bytes.as_ref()].concat(), accepted: true }
    }
}

/// The value, or nothing once the error's message is known to be safe in a terminal or a log.
fn accepted<T>(result: Result<T, impl Display>) -> Option<T> {
    let show = |message: String| {
        assert!(!message.is_empty() && !message.contains(char::is_control), "{message:?}");
    };
    result.map_err(|error| show(error.to_string())).ok()
}

/// The item that any byte selects.
fn pick<T>(items: &[T], choice: u8) -> &T {
    &items[usize::from(choice) % items.len()]
}

/// The item `age` before the last, going round. Zero is what an honest party would use.
fn recent<T>(items: &[T], age: u8) -> Option<&T> {
    items.iter().rev().nth(usize::from(age).checked_rem(items.len())?)
}

//! Where a replica believes things stand.

use lisa_protocol::Step;

/// Changes a few times a round.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct View {
    /// The latest round, or zero before the first.
    pub round: u64,
    /// Its turn and step, unless it has ended.
    pub running: Option<(u32, Step)>,
}

impl View {
    /// The highest round number that can no longer be running.
    pub fn ended(&self) -> u64 {
        self.round - u64::from(self.running.is_some())
    }

    /// Whether the running step's answers need the object store.
    pub fn takes_vectors(&self) -> bool {
        self.running.is_some_and(|(_, step)| match step {
            Step::Submit | Step::Unmask => true,
            Step::RollCall | Step::Deal | Step::Endorse | Step::Release | Step::Publish => false,
        })
    }
}

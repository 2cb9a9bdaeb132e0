//! The steps of a round: their order, and apart from that their numbers on the wire.

use serde::{Deserialize, Serialize};

/// The steps of a round, which compare in the order in which they happen. `Deal`
/// may repeat; `Endorse` and `Release` happen only if a roster member falls silent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "WireStep", into = "WireStep")]
pub enum Step {
    /// The server learns which members are online.
    RollCall,
    /// The roster shares its round secrets.
    Deal,
    /// Users upload their masked inputs.
    Submit,
    /// The roster sums its masks.
    Unmask,
    /// Backups agree on who is silent.
    Endorse,
    /// Backups release the silent members' shares.
    Release,
    /// The server sums, verifies and publishes.
    Publish,
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// A variant is encoded by its place here, so a new one goes last, wherever its step comes in a round.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum WireStep {
    RollCall,
    Deal,
    Submit,
    Unmask,
    Endorse,
    Release,
    Publish,
}

impl From<Step> for WireStep {
    fn from(step: Step) -> Self {
        match step {
            Step::RollCall => Self::RollCall,
            Step::Deal => Self::Deal,
            Step::Submit => Self::Submit,
            Step::Unmask => Self::Unmask,
            Step::Endorse => Self::Endorse,
            Step::Release => Self::Release,
            Step::Publish => Self::Publish,
        }
    }
}

impl From<WireStep> for Step {
    fn from(step: WireStep) -> Self {
        match step {
            WireStep::RollCall => Self::RollCall,
            WireStep::Deal => Self::Deal,
            WireStep::Submit => Self::Submit,
            WireStep::Unmask => Self::Unmask,
            WireStep::Endorse => Self::Endorse,
            WireStep::Release => Self::Release,
            WireStep::Publish => Self::Publish,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Step::*;
    use crate::codec::{decode, encode};

    #[test]
    fn each_step_keeps_its_place_its_number_and_its_name() {
        let steps = [RollCall, Deal, Submit, Unmask, Endorse, Release, Publish];
        let names = ["roll-call", "deal", "submit", "unmask", "endorse", "release", "publish"];
        assert!(steps.is_sorted());
        for ((number, step), name) in (0..).zip(steps).zip(names) {
            assert_eq!((encode(&step), step.to_string()), (vec![number], name.to_owned()));
            assert_eq!(decode(&[number]), Ok(step));
        }
    }
}

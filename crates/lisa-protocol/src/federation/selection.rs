//! Drawing the committee and the backups from a beacon.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use super::Federation;
use super::bls::Beacon;
use super::plan::{BackupLayout, Plan};
use crate::index::{BackupSeat, Drawn, Seat, UserIndex};
use crate::transcript::{Label, Transcript};
use crate::violation::Violation;

/// The roles that one beacon gives. Every list holds user indices in increasing order.
#[derive(Debug)]
pub struct Selection {
    federation: Arc<Federation>,
    beacon: Beacon,
    committee: Vec<u32>,
    /// Drawn on first use: a regular user never needs them.
    backup_sets: OnceLock<Vec<Vec<u32>>>,
    backups: OnceLock<Vec<u32>>,
}

impl Selection {
    /// Verifies the beacon and draws the roles.
    pub fn new(federation: Arc<Federation>, beacon: Beacon) -> Result<Self, Violation> {
        federation.chain().verify(&beacon)?;
        let source = start(Label::Committee, &federation, &beacon);
        let committee = draw(source, federation.users(), federation.plan().committee);
        Ok(Self {
            federation,
            beacon,
            committee,
            backup_sets: OnceLock::new(),
            backups: OnceLock::new(),
        })
    }

    /// The federation that was drawn from.
    pub fn federation(&self) -> &Federation {
        &self.federation
    }

    /// The beacon that drew.
    pub fn beacon(&self) -> &Beacon {
        &self.beacon
    }

    /// The members.
    pub fn committee(&self) -> &[u32] {
        &self.committee
    }

    /// One shared set of backups, or a set for each member in the committee's order.
    pub fn backup_sets(&self) -> &[Vec<u32>] {
        self.backup_sets.get_or_init(|| {
            let source = start(Label::Backups, &self.federation, &self.beacon);
            let (users, size) = (self.federation.users(), self.federation.plan().backups);
            draw_backups(
                source,
                self.federation.options().backup_layout,
                users,
                size,
                &self.committee,
            )
        })
    }

    /// Everyone who is in some set of backups.
    pub fn backups(&self) -> &[u32] {
        self.backups.get_or_init(|| {
            let mut backups = self.backup_sets().concat();
            backups.sort_unstable();
            backups.dedup();
            backups
        })
    }

    /// The backups of `member`; none if it is not on the committee.
    #[doc(hidden)]
    pub fn backups_of(&self, member: impl Into<UserIndex>) -> &[u32] {
        match (self.committee.binary_search(&member.into().0), self.backup_sets()) {
            (Err(_), _) => &[],
            (Ok(_), [shared]) => shared,
            (Ok(position), sets) => &sets[position],
        }
    }

    #[doc(hidden)]
    pub fn seats(&self) -> Drawn<'_, Seat> {
        Drawn::new(&self.committee)
    }

    #[doc(hidden)]
    pub fn backup_seats(&self) -> Drawn<'_, BackupSeat> {
        Drawn::new(self.backups())
    }

    /// Which of `member`'s shares `backup` holds, if any.
    pub(crate) fn share_of(&self, member: UserIndex, backup: UserIndex) -> Option<usize> {
        self.backups_of(member).binary_search(&backup.0).ok()
    }

    pub(crate) fn plan(&self) -> &Plan {
        self.federation.plan()
    }
}

fn start(label: Label, federation: &Federation, beacon: &Beacon) -> Transcript {
    federation.scope().transcript(label).number(beacon.round).bytes(beacon.signature)
}

fn draw_backups(
    source: Transcript,
    layout: BackupLayout,
    users: u32,
    size: u32,
    committee: &[u32],
) -> Vec<Vec<u32>> {
    let of_member = |&member: &u32| {
        let others = draw(source.clone().number(member), users - 1, size);
        others.into_iter().map(|other| other + u32::from(other >= member)).collect()
    };
    match layout {
        BackupLayout::Shared => vec![draw(source, users, size)],
        BackupLayout::PerMember => committee.iter().map(of_member).collect(),
    }
}

/// The first `size` steps of a Fisher-Yates shuffle of `0..population`, sorted.
fn draw(mut source: Transcript, population: u32, size: u32) -> Vec<u32> {
    let blocks = std::iter::repeat_with(|| source.output::<128>());
    let mut words = blocks
        .flat_map(|block| (0..16).map(move |word| u64::from_le_bytes(block.as_chunks().0[word])));
    let mut moved = HashMap::with_capacity(size as usize);
    let mut drawn = Vec::with_capacity(size as usize);
    while drawn.len() < size as usize {
        let step = drawn.len() as u32;
        if let Some(offset) = words.next().and_then(|word| below(word, population - step)) {
            let first = moved.get(&step).copied().unwrap_or(step);
            drawn.push(moved.insert(step + offset, first).unwrap_or(step + offset));
        }
    }
    drawn.sort_unstable();
    drawn
}

/// `word` modulo `bound`, unless it is among the top few words, which would bias that.
fn below(word: u64, bound: u32) -> Option<u32> {
    let bound = u64::from(bound);
    (word < u64::MAX - u64::MAX % bound).then_some((word % bound) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(seed: u32) -> Transcript {
        Transcript::new(crate::Protocol::V1, Label::Committee).number(seed)
    }

    #[test]
    fn every_subset_is_drawn_about_equally_often() {
        let mut counts = HashMap::new();
        for seed in 0..10_000 {
            *counts.entry(draw(source(seed), 5, 3)).or_insert(0) += 1;
        }
        assert_eq!(counts.len(), 10);
        assert!(counts.values().all(|count| (880..1120).contains(count)), "{counts:?}");
    }

    #[test]
    fn words_that_would_bias_the_draw_are_skipped() {
        let limit = u64::MAX - 5;
        assert_eq!((below(limit - 1, 10), below(limit, 10)), (Some(9), None));
    }

    #[test]
    fn a_member_is_never_in_its_own_set_of_backups() {
        let sets = draw_backups(source(0), BackupLayout::PerMember, 4, 3, &[0, 2, 3]);
        assert_eq!(sets, [[1, 2, 3], [0, 1, 3], [0, 1, 2]]);
    }
}

//! The backups' agreement on which members have dropped out.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::setup::Setup;
use crate::bitmap::Bitmap;
use crate::federation::keys::{Signature, first_unsigned};
use crate::federation::registry::{Excerpt, Registry};
use crate::fixed::Digest;
use crate::index::{BackupSeat, Seat, UserIndex};
use crate::transcript::{Label, Scope};
use crate::violation::{Violation, require};

/// What a backup signs.
pub fn endorsement_digest(setup: &Scope, dropped: &Bitmap<Seat>) -> Digest {
    setup.transcript(Label::Endorsement).value(dropped).digest()
}

/// A threshold of endorsements from every set of backups.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub signers: Bitmap<BackupSeat>,
    pub signatures: Vec<Signature>,
    pub excerpt: Excerpt,
}

impl Certificate {
    /// The first endorsements of each set, if every set has enough.
    pub fn assemble(
        setup: &Setup,
        registry: &Registry,
        endorsements: &BTreeMap<UserIndex, Signature>,
    ) -> Option<Self> {
        let (selection, threshold) =
            (&setup.round.selection, setup.federation().plan().threshold as usize);
        let mut chosen = BTreeSet::new();
        for set in selection.backup_sets() {
            let signers: Vec<_> = set
                .iter()
                .copied()
                .map(UserIndex)
                .filter(|backup| endorsements.contains_key(backup))
                .collect();
            chosen.extend(signers.get(..threshold)?.iter().copied());
        }
        Some(Self {
            signers: selection.backup_seats().positions(|backup| chosen.contains(&backup)),
            signatures: chosen.iter().map(|backup| endorsements[backup]).collect(),
            excerpt: registry.excerpt(&Vec::from_iter(chosen)),
        })
    }

    /// Checks every signature singly and strictly.
    pub fn check(&self, setup: &Setup, dropped: &Bitmap<Seat>) -> Result<(), Violation> {
        let (selection, threshold) =
            (&setup.round.selection, setup.federation().plan().threshold as usize);
        let signers = selection.backup_seats().at(&self.signers)?;
        Violation::count("endorsements", self.signatures.len(), signers.len())?;
        let signed = |set: &[u32]| {
            set.iter().filter(|&&backup| signers.binary_search(&UserIndex(backup)).is_ok()).count()
        };
        require(
            selection.backup_sets().iter().all(|set| signed(set) >= threshold),
            Violation::Certificate,
        )?;
        let users = self.excerpt.check(setup.federation(), &signers)?;
        let digest = endorsement_digest(&setup.digest, dropped);
        let claims: Vec<_> = users
            .iter()
            .zip(&self.signatures)
            .map(|(user, signature)| (user, digest, signature))
            .collect();
        require(first_unsigned(&claims).is_none(), Violation::Certificate)
    }
}

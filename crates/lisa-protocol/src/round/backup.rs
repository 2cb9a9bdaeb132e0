//! A backup's steps: endorse a set of dropped members, and release their shares.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use super::certificate::{Certificate, endorsement_digest};
use super::dealing::{SealedShare, Share, ShareAddress};
use super::setup::Setup;
use crate::bitmap::Bitmap;
use crate::federation::keys::{SecretKey, Signature};
use crate::federation::plan::Mode;
use crate::index::{Seat, UserIndex};
use crate::vector::mask::Party;
use crate::violation::{Violation, require};

/// A loss of members that is within the budget, seen by one of the round's backups.
pub struct Loss<'a> {
    setup: &'a Setup,
    dropped: &'a Bitmap<Seat>,
    members: Vec<Party>,
    backup: UserIndex,
}

impl<'a> Loss<'a> {
    pub fn check(
        setup: &'a Setup,
        dropped: &'a Bitmap<Seat>,
        backup: UserIndex,
    ) -> Result<Self, Violation> {
        require(
            setup.round.selection.backup_seats().contains(backup),
            Violation::NotAsked { user: backup.0 },
        )?;
        let members = setup.dropped(dropped)?;
        require(!members.is_empty(), Violation::DroppedSet)?;
        Ok(Self { setup, dropped, members, backup })
    }

    pub fn endorse(&self, key: &SecretKey) -> Result<Signature, Violation> {
        require(self.is_certified(), Violation::WrongMode)?;
        Ok(key.sign(&endorsement_digest(&self.setup.digest, self.dropped)))
    }

    /// Opens this backup's shares of the dropped members, for the round keys in this setup alone.
    pub fn release(
        &self,
        key: &SecretKey,
        certificate: Option<&Certificate>,
        sealed: &[SealedShare],
    ) -> Result<Vec<Option<Share>>, Violation> {
        match (self.is_certified(), certificate) {
            (true, Some(certificate)) => certificate.check(self.setup, self.dropped)?,
            (true, None) => return Err(Violation::Certificate),
            (false, Some(_)) => return Err(Violation::WrongMode),
            (false, None) => {}
        }
        let served = served_by(self.setup, &self.members, self.backup);
        Violation::count("shares", sealed.len(), served.len())?;
        let open = |((member, _), sealed): ((&Party, usize), _)| {
            let (round, backup) = (self.setup.round.digest, self.backup);
            ShareAddress { round, round_key: member.key, member: member.index, backup }
                .open(key, sealed)
        };
        Ok(served.into_iter().zip(sealed).map(open).collect())
    }

    fn is_certified(&self) -> bool {
        self.setup.federation().mode() != Mode::SemiHonest
    }
}

/// Those of `members` that `backup` holds a share of, with its position in their sets.
pub fn served_by<'a>(
    setup: &Setup,
    members: &'a [Party],
    backup: UserIndex,
) -> Vec<(&'a Party, usize)> {
    let position = |member: &Party| setup.round.selection.share_of(member.index, backup);
    members.iter().filter_map(|member| Some((member, position(member)?))).collect()
}

//! The cheating server's dealings with the backups.

use std::collections::BTreeMap;
use std::sync::Arc;

use lisa_protocol::internal::*;
use lisa_protocol::*;

use super::server::positions;
use super::{Server, Thwarted};

/// Shares by member, then by the backup's position in that member's set.
pub type Haul = BTreeMap<u32, BTreeMap<usize, Share>>;

/// A set of members that the server calls dropped.
pub struct Claim<'a> {
    pub setup: &'a Setup,
    pub dropped: Bitmap<Seat>,
    pub certificate: Option<Arc<Certificate>>,
    /// For each dropped member, the member whose shares the backups are handed in its name.
    pub targets: BTreeMap<u32, Party>,
}

impl<'a> Claim<'a> {
    pub fn new(setup: &'a Setup, members: &[u32]) -> Self {
        let dropped = positions(setup.round.selection.committee(), members);
        let targets = members.iter().map(|&member| (member, *setup.member(member).unwrap()));
        Self { setup, dropped, certificate: None, targets: targets.collect() }
    }
}

impl Server {
    /// Has these backups sign, and makes a certificate of their signatures, however few.
    pub fn certify(&mut self, claim: &mut Claim<'_>, backups: &[u32]) -> Result<(), Thwarted> {
        let (setup, dropped) = (claim.setup, &claim.dropped);
        let mut endorse = |&backup: &u32| -> Result<_, Thwarted> {
            if self.corrupt.contains(&backup) {
                return Ok(self.key(backup).sign(&endorsement_digest(&setup.digest, dropped)));
            }
            let work = Work::Endorse { setup: setup.message(), dropped: dropped.clone() };
            match self.ask(backup, &setup.round, work)?.answer.body {
                Body::Endorsement(signature) => Ok(signature),
                body => panic!("{body:?}"),
            }
        };
        let signatures = backups.iter().map(&mut endorse).collect::<Result<_, _>>()?;
        let signers = positions(setup.round.selection.backups(), backups);
        let excerpt = self.world.registry.excerpt(backups);
        claim.certificate = Some(Arc::new(Certificate { signers, signatures, excerpt }));
        Ok(())
    }

    /// Adds the shares that these backups give up to `haul`.
    pub fn release(
        &mut self,
        claim: &Claim<'_>,
        backups: &[u32],
        haul: &mut Haul,
    ) -> Result<(), Thwarted> {
        let round = &claim.setup.round;
        let position =
            |member: u32, backup| round.selection.backups_of(member).binary_search(&backup);
        for &backup in backups {
            let served =
                claim.targets.iter().filter(|(named, _)| position(**named, backup).is_ok());
            let served: Vec<_> =
                served.map(|(_, target)| (target, position(target.index.0, backup).ok())).collect();
            let seal = |&(target, at): &(&Party, Option<usize>)| {
                let Dealing { exchange_key, shares, .. } = &self.dealings[&target.key].0;
                SealedShare { exchange_key: *exchange_key, ciphertext: shares[at.unwrap_or(0)] }
            };
            let sealed: Vec<_> = served.iter().map(seal).collect();
            let shares = if self.corrupt.contains(&backup) {
                let open = |(&(target, _), sealed): (&(&Party, _), _)| {
                    let (round_key, member) = (target.key, target.index);
                    let backup = UserIndex(backup);
                    let address = ShareAddress { round: round.digest, round_key, member, backup };
                    address.open(&self.key(backup.0), sealed)
                };
                served.iter().zip(&sealed).map(open).collect()
            } else {
                let work = Work::Release {
                    setup: claim.setup.message(),
                    dropped: claim.dropped.clone(),
                    certificate: claim.certificate.clone(),
                    shares: sealed,
                };
                match self.ask(backup, round, work)?.answer.body {
                    Body::Shares(shares) => shares,
                    body => panic!("{body:?}"),
                }
            };
            for ((target, at), share) in served.into_iter().zip(shares) {
                haul.entry(target.index.0).or_default().extend(at.zip(share));
            }
        }
        for target in claim.targets.values() {
            let shares = haul.get(&target.index.0).into_iter().flatten();
            let shares: Vec<_> = shares.map(|(&at, share)| (at, share)).collect();
            self.secrets.extend(combine(&target.point, &shares).map(|key| (target.key, *key)));
        }
        Ok(())
    }

    /// Takes a claim to every backup, by the rules, and returns its certificate.
    pub fn press(&mut self, mut claim: Claim<'_>) -> Result<Option<Arc<Certificate>>, Thwarted> {
        let backups = claim.setup.round.selection.backups();
        if self.world.federation.mode() != Mode::SemiHonest {
            self.certify(&mut claim, backups)?;
        }
        self.release(&claim, backups, &mut Haul::new())?;
        Ok(claim.certificate)
    }

    /// Calls live members dropped, and rebuilds their secrets.
    pub fn recover(
        &mut self,
        setup: &Setup,
        members: &[u32],
    ) -> Result<Option<Arc<Certificate>>, Thwarted> {
        self.press(Claim::new(setup, members))
    }
}

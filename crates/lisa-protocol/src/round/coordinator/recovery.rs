//! Rebuilding a silent member's secret from its backups' shares.

use std::collections::BTreeMap;

use curve25519_dalek::scalar::Scalar;
use rayon::prelude::*;
use zeroize::Zeroizing;

use super::failure::{self, Failure};
use crate::federation::Federation;
use crate::federation::registry::Registry;
use crate::round::dealing::{self, Dealing, Share};
use crate::vector::mask::Party;

/// The shares of one member that have come back, by the backup's position in its set.
pub(super) struct Recovery {
    pub member: Party,
    unchecked: BTreeMap<usize, Share>,
    good: BTreeMap<usize, Share>,
    bad: u32,
    pub secret: Option<Zeroizing<Scalar>>,
}

impl Recovery {
    pub fn new(member: Party) -> Self {
        Self { member, unchecked: BTreeMap::new(), good: BTreeMap::new(), bad: 0, secret: None }
    }

    /// Takes a backup's share, or its report that the share would not open.
    pub fn add(&mut self, position: usize, share: Option<Share>) {
        match share {
            Some(share) => drop(self.unchecked.insert(position, share)),
            None => self.bad += 1,
        }
    }

    /// Rebuilds the secret if the shares so far allow it. The slow Feldman
    /// checks run only if the first shares give a wrong one.
    pub fn attempt(&mut self, dealing: &Dealing, threshold: usize) {
        if self.secret.is_some() || self.good.len() + self.unchecked.len() < threshold {
            return;
        }
        self.secret = self.combine(threshold);
        if self.secret.is_none() {
            self.sift(dealing);
            self.secret = self.combine(threshold);
        }
    }

    /// Whose fault it is that there is no secret.
    pub fn failure(
        &mut self,
        dealing: &Dealing,
        federation: &Federation,
        registry: &Registry,
    ) -> Failure {
        self.sift(dealing);
        let (member, plan) = (self.member.index, federation.plan());
        let name = failure::name(registry, member);
        // More bad shares than there are corrupt backups include an honest backup's.
        match self.bad >= plan.backup_margin(federation.mode()) {
            true => Failure::BadDealing { member, name },
            false => Failure::TooFewShares {
                member,
                name,
                good: self.good.len() as u32,
                threshold: plan.threshold,
            },
        }
    }

    fn combine(&self, threshold: usize) -> Option<Zeroizing<Scalar>> {
        let shares =
            self.good.iter().chain(&self.unchecked).map(|(&position, share)| (position, share));
        dealing::combine(&self.member.point, shares.collect::<Vec<_>>().get(..threshold)?)
    }

    fn sift(&mut self, dealing: &Dealing) {
        let coefficients = dealing.coefficients().unwrap_or_default();
        let (good, bad): (BTreeMap<_, _>, BTreeMap<_, _>) = std::mem::take(&mut self.unchecked)
            .into_par_iter()
            .partition(|(position, share)| dealing::share_is_good(&coefficients, *position, share));
        self.good.extend(good);
        self.bad += bad.len() as u32;
    }
}

//! Rebuilding a silent member's secret from its backups' shares.

use curve25519_dalek::scalar::Scalar;
use rayon::prelude::*;
use zeroize::Zeroizing;

use super::failure::Failure;
use crate::federation::Federation;
use crate::federation::registry::Registry;
use crate::round::dealing::{self, Dealing, Share};
use crate::vector::mask::Party;

/// The shares of one member that have come back, each with the backup's position in its set.
pub(super) struct Recovery {
    pub member: Party,
    /// In the log's order.
    shares: Vec<(usize, Share)>,
    /// How many of them have been held against the commitments.
    sifted: usize,
    good: Vec<(usize, Share)>,
    unreadable: usize,
    pub secret: Option<Zeroizing<Scalar>>,
}

impl Recovery {
    pub fn new(member: Party) -> Self {
        let (shares, good) = (Vec::new(), Vec::new());
        Self { member, shares, sifted: 0, good, unreadable: 0, secret: None }
    }

    /// Takes a backup's share, or its report that the share would not open.
    pub fn add(&mut self, position: usize, share: Option<Share>) {
        match share {
            Some(share) => self.shares.push((position, share)),
            None => self.unreadable += 1,
        }
    }

    /// Rebuilds the secret if the shares so far allow it. The slow Feldman
    /// checks run only if the first shares give a wrong one.
    ///
    /// Shares can give the secret and yet fail those checks. Trying the log's
    /// first, and no others, keeps the outcome the same whenever a host calls this.
    pub fn attempt(&mut self, dealing: &Dealing, threshold: usize) {
        if self.secret.is_some() || self.shares.len() < threshold {
            return;
        }
        if self.sifted == 0 {
            self.secret = self.combine(&self.shares, threshold);
        }
        if self.secret.is_none() {
            self.sift(dealing);
            self.secret = self.combine(&self.good, threshold);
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
        let (member, plan) = (self.member.index.0, federation.plan());
        let name = registry.entry(self.member.index).name.clone();
        let bad = self.unreadable + self.shares.len() - self.good.len();
        // More bad shares than there are corrupt backups include an honest backup's.
        match bad as u32 >= plan.backup_margin(federation.mode()) {
            true => Failure::BadDealing { member, name },
            false => Failure::TooFewShares {
                member,
                name,
                good: self.good.len() as u32,
                threshold: plan.threshold,
            },
        }
    }

    fn combine(&self, shares: &[(usize, Share)], threshold: usize) -> Option<Zeroizing<Scalar>> {
        let shares = shares.get(..threshold)?.iter().map(|(position, share)| (*position, share));
        dealing::combine(&self.member.point, &shares.collect::<Vec<_>>())
    }

    fn sift(&mut self, dealing: &Dealing) {
        let coefficients = dealing.coefficients().unwrap_or_default();
        let good = self.shares[self.sifted..]
            .par_iter()
            .filter(|(position, share)| dealing::share_is_good(&coefficients, *position, share));
        self.good.par_extend(good.cloned());
        self.sifted = self.shares.len();
    }
}

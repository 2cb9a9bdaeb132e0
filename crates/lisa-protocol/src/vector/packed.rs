//! An input in lanes, before its weight multiplies it.

use curve25519_dalek::scalar::Scalar;
use lisa_curve::Opening;
use zeroize::Zeroizing;

use super::blocks::Blocks;
use super::commitment::Commitment;
use super::lanes::Lanes;
use super::scalars::Scalars;

/// Committing costs in proportion to the bits that may be set. Until the weight
/// spreads them, those are only the task's bits of each lane.
pub struct Packed {
    /// Lane 0 is 1.
    pub(super) unweighted: Zeroizing<Scalars>,
    pub(super) weight: Zeroizing<u64>,
    pub(super) lanes: Lanes,
}

impl Packed {
    /// Commits to the weighted vector, in constant time.
    pub fn commit(&self, blocks: Blocks, blinding: &Scalar) -> Commitment {
        let weight = &Zeroizing::new(Scalar::from(*self.weight));
        let (scalars, planes) = (self.unweighted.as_slice(), self.lanes.planes());
        Commitment::to(blocks, &Opening { scalars, planes, weight, blinding })
    }

    pub fn weighted(mut self) -> Zeroizing<Scalars> {
        if self.lanes.is_weighted() {
            self.unweighted.multiply(*self.weight);
        }
        self.unweighted
    }
}

//! Pedersen commitments to whole vectors, block by block.

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{IsIdentity, VartimeMultiscalarMul};
use lisa_curve::{Backend, Opening, Planes};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blocks::Blocks;
use super::scalars::SCALAR_BYTES;
use crate::codec::at_most;
use crate::fixed::Fixed;
use crate::group::{self, Point};
use crate::limits::MAX_BLOCKS;
use crate::transcript::{Label, Scope, Transcript};

/// Commitments that one thread adds at a time.
const TERMS: usize = 512;

/// `⟨x_b, G⟩ + r·H_b` for each block `x_b` of a vector, and `r·B`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commitment {
    #[serde(deserialize_with = "at_most::<_, _, MAX_BLOCKS>")]
    pub blocks: Vec<Point>,
    pub randomness: Point,
}

/// A commitment of one block, which is encoded without a count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OneBlock {
    pub value: Point,
    pub randomness: Point,
}

impl Commitment {
    /// Commits to any canonical scalars that fit the blocks, in constant time.
    pub fn new(blocks: Blocks, vector: &[[u8; SCALAR_BYTES]], blinding: &Scalar) -> Self {
        let (planes, weight) = (Planes::ALL, &Scalar::ONE);
        Self::to(blocks, &Opening { scalars: vector, planes, weight, blinding })
    }

    pub(super) fn to(blocks: Blocks, opening: &Opening<'_>) -> Self {
        let points =
            blocks.generators().commit(opening, blocks.size, &blocks.blinding_generators());
        Self {
            blocks: points.into_iter().map(|point| Fixed(point.0)).collect(),
            randomness: group::compress(&RistrettoPoint::mul_base(opening.blinding)),
        }
    }

    /// Whether this commits to a public vector, which fits the blocks, with `blinding`.
    pub fn opens_to(
        &self,
        setup: &Scope,
        blocks: Blocks,
        vector: &[[u8; SCALAR_BYTES]],
        blinding: &Scalar,
    ) -> bool {
        let points = self.blocks.iter().map(group::decompress).collect::<Option<Vec<_>>>();
        let Some(points) = points.filter(|points| points.len() == blocks.count) else {
            return false;
        };
        let (weights, product) = match blocks.count {
            1 => (vec![1], blocks.generators().public_product(vector)),
            _ => {
                let (weights, ()) =
                    rayon::join(|| self.weights(setup, vector, blinding), || blocks.prepare());
                let folded = lisa_curve::fold(vector, blocks.size, &weights);
                (weights, blocks.generators().public_product(&folded))
            }
        };
        // Σ δ_b·(r·H_b − C_b), which cancels the product if every block opens.
        let blinders = blocks.blinding_generators();
        let weights = weights.into_iter().map(Scalar::from);
        let rest = RistrettoPoint::vartime_multiscalar_mul(
            weights.clone().map(|weight| weight * blinding).chain(weights.map(|weight| -weight)),
            blinders.iter().map(RistrettoPoint::from_uniform_bytes).chain(points),
        );
        (product + rest).is_identity()
            && group::compress(&RistrettoPoint::mul_base(blinding)) == self.randomness
    }

    /// Adds commitments point by point, if each has a valid point for every block.
    pub fn sum(blocks: Blocks, terms: &[&Self]) -> Option<Self> {
        if terms.len() > TERMS {
            let parts = terms.par_chunks(TERMS).map(|terms| Self::sum(blocks, terms));
            let parts: Vec<_> = parts.collect::<Option<_>>()?;
            return Self::sum(blocks, &Vec::from_iter(&parts));
        }
        let randomness = add(terms.iter().map(|term| &term.randomness)).ok()?;
        Some(Self { blocks: Self::sum_blocks(blocks, terms).ok()?, randomness })
    }

    /// The sum without its randomness, or the position of a term that is not valid.
    pub(super) fn sum_blocks(blocks: Blocks, terms: &[&Self]) -> Result<Vec<Point>, usize> {
        match terms.iter().position(|term| term.blocks.len() != blocks.count) {
            Some(position) => Err(position),
            None => (0..blocks.count)
                .map(|block| add(terms.iter().map(|term| &term.blocks[block])))
                .collect(),
        }
    }

    pub(super) fn has_valid_blocks(&self) -> bool {
        add(&self.blocks).is_ok()
    }

    /// The blocks' points, and then the randomness.
    pub fn points(&self) -> Option<Vec<RistrettoPoint>> {
        self.blocks.iter().chain([&self.randomness]).map(group::decompress).collect()
    }

    /// The reverse of [`points`](Self::points).
    pub fn from_points(points: impl IntoIterator<Item = RistrettoPoint>) -> Self {
        let mut blocks: Vec<_> = points.into_iter().map(|point| group::compress(&point)).collect();
        Self { randomness: blocks.pop().unwrap_or_default(), blocks }
    }

    /// Appends two fields: all blocks end to end, and the randomness.
    pub fn append_to(&self, transcript: Transcript) -> Transcript {
        let blocks: Vec<_> = self.blocks.iter().flat_map(|block| block.0).collect();
        transcript.bytes(blocks).bytes(self.randomness)
    }

    pub fn one_block(&self) -> Option<OneBlock> {
        let [value] = self.blocks[..] else { return None };
        Some(OneBlock { value, randomness: self.randomness })
    }

    /// They depend on everything that a forger chooses, so errors in two blocks cannot cancel.
    fn weights(
        &self,
        setup: &Scope,
        vector: &[[u8; SCALAR_BYTES]],
        blinding: &Scalar,
    ) -> Vec<u128> {
        let transcript = self.append_to(setup.transcript(Label::Opening));
        let mut transcript = transcript.long(vector.as_flattened()).bytes(blinding.as_bytes());
        self.blocks.iter().map(|_| u128::from_le_bytes(transcript.output())).collect()
    }
}

impl From<OneBlock> for Commitment {
    fn from(OneBlock { value, randomness }: OneBlock) -> Self {
        Self { blocks: vec![value], randomness }
    }
}

/// The sum, or the position of the first invalid point.
fn add<'a>(points: impl IntoIterator<Item = &'a Point>) -> Result<Point, usize> {
    let points: Vec<_> = points.into_iter().map(|point| CompressedRistretto(point.0)).collect();
    Ok(group::compress(&Backend::current().sum(&points)?))
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::ChaCha20Rng};

    use super::*;
    use crate::protocol::Protocol;

    const SCALARS: usize = 1100;

    fn committed(protocol: Protocol) -> (Scope, Blocks, Vec<Scalar>, Scalar, Commitment) {
        let mut rng = ChaCha20Rng::seed_from_u64(3);
        let vector: Vec<_> = (0..SCALARS).map(|_| Scalar::random(&mut rng)).collect();
        let (blocks, blinding) = (Blocks::new(protocol, SCALARS), Scalar::random(&mut rng));
        let commitment = Commitment::new(blocks, &bytes(&vector), &blinding);
        (Scope { protocol, digest: Fixed([7; 32]) }, blocks, vector, blinding, commitment)
    }

    fn bytes(vector: &[Scalar]) -> Vec<[u8; 32]> {
        vector.iter().map(Scalar::to_bytes).collect()
    }

    #[test]
    fn a_commitment_opens_to_its_own_vector_and_blinding_alone() {
        for protocol in Protocol::ALL {
            let (setup, blocks, vector, blinding, commitment) = committed(protocol);
            let opens = |vector: &[_], it| commitment.opens_to(&setup, blocks, &bytes(vector), &it);
            assert!(opens(&vector, blinding) && !opens(&vector, blinding + Scalar::ONE));
            for at in [0, 1023, 1024, SCALARS - 1] {
                let mut changed = vector.clone();
                changed[at] += Scalar::ONE;
                assert!(!opens(&changed, blinding), "version {protocol}, scalar {at}");
            }
        }
    }

    #[test]
    fn errors_made_to_cancel_under_the_true_sums_weights_are_refused() {
        let (setup, blocks, mut vector, blinding, commitment) = committed(Protocol::V2);
        let weights = commitment.weights(&setup, &bytes(&vector), &blinding);
        vector[0] += Scalar::from(weights[1]);
        vector[blocks.size] -= Scalar::from(weights[0]);
        assert!(!commitment.opens_to(&setup, blocks, &bytes(&vector), &blinding));
    }

    #[test]
    fn blocks_made_to_cancel_under_the_true_commitments_weights_are_refused() {
        let (setup, blocks, vector, blinding, commitment) = committed(Protocol::V2);
        let weights = commitment.weights(&setup, &bytes(&vector), &blinding);
        let mut points = commitment.points().unwrap();
        points[0] += RistrettoPoint::mul_base(&weights[1].into());
        points[1] -= RistrettoPoint::mul_base(&weights[0].into());
        let forged = Commitment::from_points(points);
        assert!(!forged.opens_to(&setup, blocks, &bytes(&vector), &blinding));
    }

    #[test]
    fn equal_blocks_do_not_show() {
        let blocks = Blocks::new(Protocol::V2, 4096);
        let mut points = Commitment::new(blocks, &[[0; 32]; 4096], &Scalar::from(5u8)).blocks;
        points.sort();
        points.dedup();
        assert_eq!((points.len(), blocks.count), (4, 4));
    }

    #[test]
    fn a_sum_of_many_commitments_opens_to_the_sum_of_their_vectors() {
        let (setup, blocks, vector, blinding, commitment) = committed(Protocol::V2);
        let times = Scalar::from(TERMS as u64 + 3);
        let sum = Commitment::sum(blocks, &[&commitment; TERMS + 3]).unwrap();
        let vector: Vec<_> = vector.iter().map(|scalar| scalar * times).collect();
        assert!(sum.opens_to(&setup, blocks, &bytes(&vector), &(blinding * times)));
    }
}

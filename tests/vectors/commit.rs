//! Commitments from the spec, in parts that a forger can replace.

use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::{Commitment, Label, Transcript};
use lisa_protocol::{Fixed, Protocol};
use sha2::{Digest as _, Sha256};

use crate::wire::{Receipt, joined};

pub struct Scheme {
    /// `G`, with one for each place in a block.
    pub shared: Vec<RistrettoPoint>,
    /// `H`, with one for each block.
    pub blinding: Vec<RistrettoPoint>,
}

impl Scheme {
    /// For vectors as long as the receipt's sum.
    pub fn of(receipt: &Receipt) -> Self {
        let (protocol, scalars) = (receipt.version_of(Label::Generator), receipt.sum.len() / 32);
        if protocol == Protocol::V1 {
            let mut shared = points(protocol, Label::Generator, 1 + scalars);
            return Self { blinding: vec![shared.remove(0)], shared };
        }
        let size = (0..).map(|bits| 1 << bits).find(|size| size * size >= 256 * scalars).unwrap();
        Self {
            shared: points(protocol, Label::Generator, scalars.min(size)),
            blinding: points(protocol, Label::BlindingGenerator, scalars.div_ceil(size)),
        }
    }

    pub fn commit(&self, vector: &[u8], blinding: Scalar) -> Commitment {
        let mut scalars = vector.as_chunks().0.iter().copied().map(Scalar::from_bytes_mod_order);
        let blocks = self.blinding.iter().map(|generator| {
            let block: Vec<_> = scalars.by_ref().take(self.shared.len()).collect();
            RistrettoPoint::vartime_multiscalar_mul(&block, &self.shared[..block.len()])
                + blinding * generator
        });
        Commitment::from_points(blocks.chain([RistrettoPoint::mul_base(&blinding)]))
    }
}

/// The first `count` points of a label.
pub fn points(protocol: Protocol, label: Label, count: usize) -> Vec<RistrettoPoint> {
    let uniform = |index| Transcript::new(protocol, label).number(index).output();
    (0..count as u64).map(|index| RistrettoPoint::from_uniform_bytes(&uniform(index))).collect()
}

/// The weights of `lisa/2 opening`, less the fields after `setup` at the `omitted` places.
pub fn weights(receipt: &Receipt, omitted: &[usize]) -> Vec<Fixed<16>> {
    let proof = receipt.proof.as_ref().unwrap();
    let Commitment { blocks, randomness } = &proof.commitment;
    let (joined, sum) = (joined(blocks), Sha256::digest(&receipt.sum));
    let fields = [&joined[..], &randomness.0, &sum, &proof.blinding.0].into_iter().enumerate();
    let kept = fields.filter(|(place, _)| !omitted.contains(place)).map(|(_, field)| field);
    let start = receipt.transcript(Label::Opening).bytes(receipt.setup_digest());
    let mut transcript = kept.fold(start, Transcript::bytes);
    blocks.iter().map(|_| Fixed(transcript.output())).collect()
}

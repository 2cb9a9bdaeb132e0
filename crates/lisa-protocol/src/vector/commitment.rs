//! Pedersen commitments to whole vectors, with a proof of their randomness.

use curve25519_dalek::constants::RISTRETTO_BASEPOINT_POINT;
use curve25519_dalek::ristretto::RistrettoPoint;
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{IsIdentity, MultiscalarMul, VartimeMultiscalarMul};
use rand::CryptoRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::generators::{self, BLINDING, BLOCK};
use super::scalars::{SCALAR_BYTES, to_dalek};
use crate::fixed::{Digest, Fixed};
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::{Label, Transcript};
use crate::violation::{Violation, require};

/// Blocks in one variable-time product: enough for its set-up not to count.
const PUBLIC_BLOCKS: usize = 32;

/// `(Σ xₐ·Gₐ + r·H, r·B)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commitment {
    pub value: Point,
    pub randomness: Point,
}

impl Commitment {
    /// Commits to a secret vector, in constant time.
    pub fn new(vector: &[[u8; SCALAR_BYTES]], blinding: &Scalar) -> Self {
        let product = |(index, block): (usize, &[_])| {
            let generators = generators::block(index);
            RistrettoPoint::multiscalar_mul(block.iter().map(to_dalek), &generators[..block.len()])
        };
        Self::blinded(vector.par_chunks(BLOCK).enumerate().map(product).sum(), blinding)
    }

    /// The same commitment, faster, for a vector that is public.
    pub fn of_public(vector: &[[u8; SCALAR_BYTES]], blinding: &Scalar) -> Self {
        let product = |(index, part): (usize, &[_])| {
            let blocks = index * PUBLIC_BLOCKS..index * PUBLIC_BLOCKS + part.len().div_ceil(BLOCK);
            let blocks: Vec<_> = blocks.into_par_iter().map(generators::block).collect();
            let generators = (0..part.len()).map(|at| &blocks[at / BLOCK][at % BLOCK]);
            RistrettoPoint::vartime_multiscalar_mul(part.iter().map(to_dalek), generators)
        };
        let parts = vector.par_chunks(PUBLIC_BLOCKS * BLOCK).enumerate();
        Self::blinded(parts.map(product).sum(), blinding)
    }

    /// Compresses a sum of commitments.
    pub fn from_points([value, randomness]: [RistrettoPoint; 2]) -> Self {
        Self { value: group::compress(&value), randomness: group::compress(&randomness) }
    }

    pub fn points(&self) -> Option<[RistrettoPoint; 2]> {
        Some([group::decompress(&self.value)?, group::decompress(&self.randomness)?])
    }

    fn blinded(product: RistrettoPoint, blinding: &Scalar) -> Self {
        Self::from_points([product + *BLINDING * blinding, RistrettoPoint::mul_base(blinding)])
    }
}

/// A commitment with a Schnorr proof that its author knows `r`. Without the
/// proof, a user could commit to any sum less the others' commitments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProvenCommitment {
    pub commitment: Commitment,
    pub nonce: Point,
    pub response: Fixed<32>,
}

impl ProvenCommitment {
    pub fn new(
        setup: &Digest,
        user: impl Into<UserIndex>,
        commitment: Commitment,
        blinding: &Scalar,
        rng: &mut impl CryptoRng,
    ) -> Self {
        let secret = Zeroizing::new(Scalar::random(rng));
        let nonce = group::compress(&RistrettoPoint::mul_base(&secret));
        let response = *secret + challenge(setup, user.into(), &commitment, &nonce) * blinding;
        Self { commitment, nonce, response: Fixed(response.to_bytes()) }
    }

    /// Decodes every part. The proof is still to be checked.
    pub fn decode(&self, setup: &Digest, user: UserIndex) -> Result<Decoded, Violation> {
        let decoded = || {
            Some(Decoded {
                user,
                points: self.commitment.points()?,
                nonce: group::decompress(&self.nonce)?,
                challenge: challenge(setup, user, &self.commitment, &self.nonce),
                response: group::scalar(&self.response).ok()?,
            })
        };
        decoded().ok_or(Violation::Proof { user: user.0 })
    }
}

/// A [`ProvenCommitment`] as points and scalars, all of them public.
pub struct Decoded {
    pub points: [RistrettoPoint; 2],
    user: UserIndex,
    nonce: RistrettoPoint,
    challenge: Scalar,
    response: Scalar,
}

impl Decoded {
    pub fn check_proof(&self) -> Result<(), Violation> {
        let nonce = RistrettoPoint::vartime_double_scalar_mul_basepoint(
            &-self.challenge,
            &self.points[1],
            &self.response,
        );
        require(nonce == self.nonce, Violation::Proof { user: self.user.0 })
    }

    /// Checks many proofs in one product. The group's order is prime, so this
    /// accepts the same proofs as single checks do.
    pub fn check_proofs(proofs: &[Self]) -> Result<(), Violation> {
        // Each challenge binds its proof's points, so the weights depend on everything.
        let absorb = |weights: Transcript, proof: &Self| {
            weights.bytes(proof.challenge.as_bytes()).bytes(proof.response.as_bytes())
        };
        let mut weights = proofs.iter().fold(Transcript::new(Label::ProofBatch), absorb);
        let (mut scalars, mut points) = (vec![Scalar::ZERO], vec![&RISTRETTO_BASEPOINT_POINT]);
        for proof in proofs {
            let weight = Scalar::from(u128::from_le_bytes(weights.output()));
            scalars[0] -= weight * proof.response;
            scalars.extend([weight, weight * proof.challenge]);
            points.extend([&proof.nonce, &proof.points[1]]);
        }
        match RistrettoPoint::vartime_multiscalar_mul(scalars, points).is_identity() {
            true => Ok(()),
            false => proofs.iter().try_for_each(Self::check_proof),
        }
    }
}

/// Adds commitments by components.
pub fn sum(commitments: impl IntoIterator<Item = [RistrettoPoint; 2]>) -> [RistrettoPoint; 2] {
    commitments
        .into_iter()
        .fold(Default::default(), |[a, b]: [RistrettoPoint; 2], [c, d]| [a + c, b + d])
}

fn challenge(setup: &Digest, user: UserIndex, commitment: &Commitment, nonce: &Point) -> Scalar {
    let transcript = Transcript::new(Label::Proof).bytes(setup).number(user);
    let mut transcript =
        transcript.bytes(commitment.value).bytes(commitment.randomness).bytes(nonce);
    Scalar::from_bytes_mod_order_wide(&transcript.output())
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::ChaCha20Rng};

    use super::*;

    #[test]
    fn secret_and_public_products_agree_across_their_chunks() {
        let mut rng = ChaCha20Rng::seed_from_u64(3);
        let len = PUBLIC_BLOCKS * BLOCK + BLOCK + 1;
        let vector: Vec<_> = (0..len).map(|_| Scalar::random(&mut rng).to_bytes()).collect();
        let blinding = Scalar::random(&mut rng);
        assert_eq!(Commitment::new(&vector, &blinding), Commitment::of_public(&vector, &blinding));
    }
}

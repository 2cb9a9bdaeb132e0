//! The proof that a commitment's author knows its randomness.

use curve25519_dalek::constants::RISTRETTO_BASEPOINT_POINT;
use curve25519_dalek::ristretto::RistrettoPoint;
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{IsIdentity, VartimeMultiscalarMul};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::blocks::Blocks;
use super::commitment::{Commitment, OneBlock};
use crate::fixed::Fixed;
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::{Label, Scope, Transcript};
use crate::violation::{Violation, require};

/// A commitment with a Schnorr proof that its author knows `r`. Without the
/// proof, a user could commit to any sum less the others' commitments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProvenCommitment {
    pub commitment: Commitment,
    pub nonce: Point,
    pub response: Fixed<32>,
}

impl ProvenCommitment {
    pub fn new(
        setup: &Scope,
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

    /// Decodes all but the blocks, whose number the task fixes. The proof is still to be checked.
    pub fn decode(
        &self,
        setup: &Scope,
        blocks: Blocks,
        user: UserIndex,
    ) -> Result<Decoded<'_>, Violation> {
        Violation::count("blocks of commitment", self.commitment.blocks.len(), blocks.count)?;
        let decoded = || {
            Some(Decoded {
                user,
                commitment: &self.commitment,
                randomness: group::decompress(&self.commitment.randomness)?,
                nonce: group::decompress(&self.nonce)?,
                challenge: challenge(setup, user, &self.commitment, &self.nonce),
                response: group::scalar(&self.response).ok()?,
            })
        };
        decoded().ok_or(Violation::Proof { user: user.0 })
    }
}

/// A [`ProvenCommitment`]'s proof as points and scalars, all of them public.
pub struct Decoded<'a> {
    user: UserIndex,
    commitment: &'a Commitment,
    randomness: RistrettoPoint,
    nonce: RistrettoPoint,
    challenge: Scalar,
    response: Scalar,
}

impl Decoded<'_> {
    pub fn check_blocks(&self) -> Result<(), Violation> {
        require(self.commitment.has_valid_blocks(), self.refusal())
    }

    pub fn check_proof(&self) -> Result<(), Violation> {
        let nonce = RistrettoPoint::vartime_double_scalar_mul_basepoint(
            &-self.challenge,
            &self.randomness,
            &self.response,
        );
        require(nonce == self.nonce, self.refusal())
    }

    /// Checks many proofs in one product, and their blocks, and adds up the commitments.
    /// The group's order is prime, so this accepts the same proofs as single checks do.
    pub fn check_and_sum(
        setup: &Scope,
        blocks: Blocks,
        proofs: &[Self],
    ) -> Result<Commitment, Violation> {
        // Each challenge binds its proof's points, so the weights depend on everything.
        let absorb = |weights: Transcript, proof: &Self| {
            weights.bytes(proof.challenge.as_bytes()).bytes(proof.response.as_bytes())
        };
        let mut weights =
            proofs.iter().fold(Transcript::new(setup.protocol, Label::ProofBatch), absorb);
        let (mut scalars, mut points) = (vec![Scalar::ZERO], vec![&RISTRETTO_BASEPOINT_POINT]);
        for proof in proofs {
            let weight = Scalar::from(u128::from_le_bytes(weights.output()));
            scalars[0] -= weight * proof.response;
            scalars.extend([weight, weight * proof.challenge]);
            points.extend([&proof.nonce, &proof.randomness]);
        }
        if !RistrettoPoint::vartime_multiscalar_mul(scalars, points).is_identity() {
            proofs.iter().try_for_each(Self::check_proof)?;
        }
        let terms: Vec<_> = proofs.iter().map(|proof| proof.commitment).collect();
        Ok(Commitment {
            blocks: Commitment::sum_blocks(blocks, &terms).map_err(|at| proofs[at].refusal())?,
            randomness: group::compress(&proofs.iter().map(|proof| proof.randomness).sum()),
        })
    }

    fn refusal(&self) -> Violation {
        Violation::Proof { user: self.user.0 }
    }
}

fn challenge(setup: &Scope, user: UserIndex, commitment: &Commitment, nonce: &Point) -> Scalar {
    let transcript = commitment.append_to(setup.transcript(Label::Proof).number(user));
    Scalar::from_bytes_mod_order_wide(&transcript.bytes(nonce).output())
}

/// An optional [`ProvenCommitment`] on the wire. The first two variants are version 1's option.
/// Like any second spelling, `Blocks` with one block is refused as not canonical.
#[derive(Serialize, Deserialize)]
pub(crate) enum WireCommitment {
    None,
    OneBlock(OneBlock, Point, Fixed<32>),
    Blocks(Commitment, Point, Fixed<32>),
}

impl WireCommitment {
    pub fn of(proven: &Option<ProvenCommitment>) -> Self {
        let Some(ProvenCommitment { commitment, nonce, response }) = proven else {
            return Self::None;
        };
        match commitment.one_block() {
            Some(block) => Self::OneBlock(block, *nonce, *response),
            None => Self::Blocks(commitment.clone(), *nonce, *response),
        }
    }

    pub fn serialize_option<S: serde::Serializer>(
        proven: &Option<ProvenCommitment>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        Self::of(proven).serialize(serializer)
    }

    pub fn deserialize_option<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<ProvenCommitment>, D::Error> {
        let (commitment, nonce, response) = match Self::deserialize(deserializer)? {
            Self::None => return Ok(None),
            Self::OneBlock(block, nonce, response) => (block.into(), nonce, response),
            Self::Blocks(commitment, nonce, response) => (commitment, nonce, response),
        };
        Ok(Some(ProvenCommitment { commitment, nonce, response }))
    }
}

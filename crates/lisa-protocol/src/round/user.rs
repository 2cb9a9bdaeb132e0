//! A user's step: check the setup, then mask, commit and sign.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use curve25519_dalek::ristretto::RistrettoPoint;
use curve25519_dalek::scalar::Scalar;
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::dealing::KeyProof;
use super::setup::Setup;
use super::ticket::{Ticket, vector_hash};
use crate::federation::keys::{SecretKey, first_unsigned, first_unsigned_in_batch};
use crate::federation::registry::Excerpt;
use crate::fixed::Fixed;
use crate::group;
use crate::index::UserIndex;
use crate::protocol::Protocol;
use crate::transcript::Label;
use crate::vector::mask::{self, Party, Side};
use crate::vector::packed::Packed;
use crate::vector::proven::ProvenCommitment;
use crate::violation::Violation;

/// A setup in which every round key is signed by the member that the beacon drew.
pub struct SignedSetup<'a>(&'a Setup);

impl<'a> SignedSetup<'a> {
    pub fn check(
        setup: &'a Setup,
        proofs: &[KeyProof],
        members: &Excerpt,
    ) -> Result<Self, Violation> {
        Violation::count("signatures of round keys", proofs.len(), setup.members.len())?;
        let users = members.check(setup.federation(), &setup.round.members)?;
        let claims: Vec<_> = (users.iter().zip(&setup.members).zip(proofs))
            .map(|((user, member), proof)| {
                (user, proof.digest(&setup.round, member.index, &member.key), &proof.signature)
            })
            .collect();
        let unsigned = match setup.federation().protocol() {
            Protocol::V1 => first_unsigned(&claims),
            Protocol::V2 => first_unsigned_in_batch(&claims),
        };
        match unsigned {
            None => Ok(Self(setup)),
            Some(position) => Err(Violation::Signature {
                what: "round key",
                user: setup.members[position].index.0,
            }),
        }
    }

    /// Masks `input` in place under a fresh round key, and returns it with its ticket.
    pub fn submit(
        self,
        index: UserIndex,
        key: &SecretKey,
        input: Packed,
        rng: &mut impl CryptoRng,
    ) -> (Ticket, Vec<u8>) {
        let setup = self.0;
        let secret = Zeroizing::new(Scalar::random(rng));
        let point = RistrettoPoint::mul_base(&secret);
        let own = Party { index, key: group::compress(&point), point };
        let pairs = mask::pair_keys(&setup.digest, Side::User, &own, &secret, &setup.members);
        let commitment = setup.federation().is_verifiable().then(|| {
            let blinding = mask::blinding(&pairs);
            let commitment = input.commit(setup.round.blocks, &blinding);
            ProvenCommitment::new(&setup.digest, index, commitment, &blinding, rng)
        });
        let mut vector = input.weighted();
        mask::add_masks(&mut vector, &pairs);
        let upload = std::mem::take(&mut *vector).into_bytes();
        let upload_hash = vector_hash(Label::Upload, &setup.digest, index, &upload);
        let mut ticket =
            Ticket { round_key: own.key, commitment, upload_hash, signature: Fixed::default() };
        ticket.signature = key.sign(&ticket.digest(&setup.digest, index));
        (ticket, upload)
    }
}

//! The best receipt that the hostile server can make of what it holds.

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::members;

use super::server::{Server, Set, dropped, invented};
use crate::script::{Move, has};
use crate::{accepted, recent};

impl Server {
    /// Shows the verifier a receipt. Tricks put in an invented sum, and have the
    /// corrupt member attest to that sum's commitment.
    pub fn publish(&mut self, step: Move) -> Option<()> {
        let set = recent(&self.sets, step.age)?;
        let (setup, mut statement) = (&set.setup, set.statement.clone());
        let (mut sum, mut blinding) = self.unmasked(set);
        if step.trick & 3 != 0 {
            (sum, blinding) = (invented(self.fixture, setup), Scalar::ZERO);
        }
        if has(step.trick, 1) {
            statement.commitment = Commitment::new(setup.round.blocks, sum.as_slice(), &blinding);
        }

        let dropped = dropped(setup, step);
        let silent = setup.round.selection.seats().at(&dropped).unwrap();
        let attestation = |member: u32| match member == self.corrupt {
            _ if silent.contains(&UserIndex(member)) => None,
            true => Some((member, self.key().sign(&statement.digest()))),
            false => Some((member, self.mask_sum(set, member)?.1?.signature)),
        };
        let (signers, attestations): (Vec<u32>, _) =
            step.chosen(&members(&setup.round)).into_iter().filter_map(attestation).unzip();
        let proof = Proof {
            tickets_hash: statement.tickets_hash,
            commitment: statement.commitment,
            blinding: Fixed(blinding.to_bytes()),
            attestations,
            members: self.fixture.registry.excerpt(&signers),
            certificate: self.certificate(setup, &dropped, step),
        };
        let receipt = Receipt {
            federation: self.fixture.federation.fingerprint(),
            setup: setup.message(),
            users: statement.users,
            dropped,
            proof: Some(proof),
            sum: sum.into_bytes(),
        };

        // Version 1 has no way to write several blocks.
        if setup.round.blocks.count > 1 && !self.fixture.is_own_form(setup.round.task()) {
            return None;
        }
        let bytes = step.tamper(receipt.to_bytes());
        let result = accepted(verify(&self.fixture.federation, &bytes))?;
        self.hosts
            .oracle
            .verified(Receipt::from_bytes(self.fixture.protocol(), &bytes).unwrap(), &result);
        Some(())
    }

    /// The uploads less every mask that can be removed, and the commitment randomness.
    fn unmasked(&self, set: &Set) -> (Scalars, Scalar) {
        let Set { setup, uploads, .. } = set;
        let zero = || Scalars::zero(setup.round.lanes.scalars());
        let (mut sum, mut masks, mut blinding) = (zero(), zero(), Scalar::ZERO);
        let add = |total: &mut Scalars, vector: &[u8]| {
            // A changed duty can give a vector of another length.
            if let Ok(vector) = Scalars::check(vector, setup.round.lanes.scalars()) {
                total.add(vector);
            }
        };
        uploads.iter().for_each(|upload| add(&mut sum, &upload.vector));
        let users: Vec<_> =
            uploads.iter().map(|upload| upload.ticket.party(upload.user).unwrap()).collect();
        for member in &setup.members {
            if let Some(secret) = self.secrets.get(&member.key) {
                blinding += *add_mask_sum(&mut masks, setup, member, secret, &users);
            } else if let Some((vector, Some(attestation))) = self.mask_sum(set, member.index.0) {
                add(&mut masks, vector);
                blinding += group::scalar(&attestation.blinding.0).unwrap();
            }
        }
        sum.subtract(masks.as_slice());
        (sum, blinding)
    }

    /// A member's answer for this set, or else for another.
    fn mask_sum(&self, set: &Set, member: u32) -> Option<(&[u8], Option<&Attestation>)> {
        let digest = set.statement.digest();
        let own = self.mask_sums.iter().filter(|(by, ..)| *by == member);
        let (.., reply) = own.max_by_key(|(_, shown, _)| *shown == digest)?;
        let Body::MaskSum(mask_sum) = &reply.answer.body else { return None };
        Some((&reply.vector, mask_sum.attestation.as_ref()))
    }
}

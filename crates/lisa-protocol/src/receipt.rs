//! The published result, and the verifier.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::aggregate::Aggregate;
use crate::bitmap::Bitmap;
use crate::codec::{Malformed, Stored};
use crate::federation::Federation;
use crate::federation::keys::{Signature, first_unsigned};
use crate::federation::registry::Excerpt;
use crate::fixed::{Digest, Fixed};
use crate::group;
use crate::index::{Seat, UserIndex};
use crate::protocol::Protocol;
use crate::round::certificate::Certificate;
use crate::round::setup::{Setup, SetupMessage};
use crate::round::ticket::Statement;
use crate::vector::commitment::{Commitment, OneBlock};
use crate::vector::scalars::Scalars;
use crate::violation::{Violation, require};

const FORMAT: Stored = Stored { name: "receipt", magic: b"LiSArcpt", version: 1 };

/// Verifies a receipt, from the federation and nothing else.
pub fn verify(federation: &Arc<Federation>, receipt: &[u8]) -> Result<Aggregate, Violation> {
    let aggregate = open_result(federation, receipt)?;
    require(aggregate.is_verified(), Violation::NoProof)?;
    Ok(aggregate)
}

/// Reads what a server published, with every check that the federation's mode
/// allows. In verifiable mode this is [`verify`]; in the others nothing proves the sum.
pub fn open_result(federation: &Arc<Federation>, result: &[u8]) -> Result<Aggregate, Violation> {
    Receipt::from_bytes(federation.protocol(), result)?.check(federation)
}

/// A round's result, not yet checked. `C` is the form of its commitment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub struct Receipt<C = Commitment> {
    pub federation: Digest,
    pub setup: SetupMessage,
    pub users: Bitmap<UserIndex>,
    pub dropped: Bitmap<Seat>,
    /// In verifiable mode, and in no other.
    pub proof: Option<Proof<C>>,
    #[serde(with = "serde_bytes")]
    pub sum: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "only `internal` exposes it")]
pub struct Proof<C = Commitment> {
    pub tickets_hash: Digest,
    /// The sum of the users' commitments.
    pub commitment: C,
    /// The sum of their randomness.
    pub blinding: Fixed<32>,
    /// One from every roster member that was not dropped, in order.
    pub attestations: Vec<Signature>,
    pub members: Excerpt,
    /// If any member was dropped, and not otherwise.
    pub certificate: Option<Arc<Certificate>>,
}

impl<C> Receipt<C> {
    fn with_commitment<D>(self, convert: impl FnOnce(C) -> D) -> Receipt<D> {
        let Self { federation, setup, users, dropped, proof, sum } = self;
        let proof = proof.map(|proof| {
            let Proof { tickets_hash, commitment, blinding, attestations, members, certificate } =
                proof;
            let commitment = convert(commitment);
            Proof { tickets_hash, commitment, blinding, attestations, members, certificate }
        });
        Receipt { federation, setup, users, dropped, proof, sum }
    }
}

impl Receipt {
    /// Decodes the result of a federation that runs `protocol`.
    pub fn from_bytes(protocol: Protocol, bytes: &[u8]) -> Result<Self, Violation> {
        let format = FORMAT.of(protocol);
        let decoded = match protocol {
            Protocol::V1 => format
                .decode(bytes)
                .map(|receipt: Receipt<OneBlock>| receipt.with_commitment(Commitment::from)),
            Protocol::V2 => format.decode(bytes),
        };
        if let Err(Malformed::Version { version, .. }) = decoded
            && let Some(found) = Protocol::numbered(version)
        {
            return Err(Violation::WrongProtocol { what: "receipt", found, expected: protocol });
        }
        let receipt = decoded?;
        require(receipt.protocol() == protocol, Malformed::Field)?;
        receipt.setup.announcement.task.check_for(protocol)?;
        Ok(receipt)
    }

    /// The bytes to publish.
    pub fn to_bytes(&self) -> Vec<u8> {
        let format = FORMAT.of(self.protocol());
        let one_block = |commitment: Commitment| {
            commitment.one_block().expect("every commitment of version 1 has one block")
        };
        match self.protocol() {
            Protocol::V1 => format.encode(&self.clone().with_commitment(one_block)),
            Protocol::V2 => format.encode(self),
        }
    }

    /// Makes every check, in the order that `spec/` gives.
    pub fn check(self, federation: &Arc<Federation>) -> Result<Aggregate, Violation> {
        require(self.federation == federation.fingerprint(), Violation::WrongFederation)?;
        match (federation.is_verifiable(), &self.proof) {
            (true, None) => return Err(Violation::NoProof),
            (false, Some(_)) => return Err(Violation::WrongMode),
            _ => {}
        }
        let setup = Setup::open(federation, &self.setup)?;
        let recovered: Vec<_> =
            setup.dropped(&self.dropped)?.iter().map(|member| member.index).collect();
        let users = setup.users(&self.users)?;
        let sum = Scalars::check(&self.sum, setup.round.lanes.scalars())?;
        if let Some(proof) = &self.proof {
            let (blocks, commitment) = (setup.round.blocks, &proof.commitment);
            Violation::count("blocks of commitment", commitment.blocks.len(), blocks.count)?;
            self.check_signers(proof, &setup, &recovered)?;
            let blinding = group::scalar(&proof.blinding)?;
            let opens = commitment.opens_to(&setup.digest, blocks, sum, &blinding);
            require(opens, Violation::Commitment)?;
        }
        let weight = setup.round.lanes.check_sum(sum, users.len() as u32)?;
        let [users, recovered] =
            [users, recovered].map(|list| list.into_iter().map(u32::from).collect());
        Ok(Aggregate { setup, users, recovered, weight, sum: self.sum })
    }

    fn protocol(&self) -> Protocol {
        self.setup.announcement.task.protocol()
    }

    /// Any fewer signers than all that remain could be corrupt, and without a
    /// certificate, those called dropped could sign a second result.
    fn check_signers(
        &self,
        proof: &Proof,
        setup: &Setup,
        dropped: &[UserIndex],
    ) -> Result<(), Violation> {
        let signers: Vec<_> = setup
            .round
            .members
            .iter()
            .copied()
            .filter(|member| !dropped.contains(member))
            .collect();
        Violation::count("attestations", proof.attestations.len(), signers.len())?;
        let users = proof.members.check(setup.federation(), &signers)?;
        let (tickets_hash, commitment) = (proof.tickets_hash, proof.commitment.clone());
        let digest =
            Statement { setup: setup.digest, users: self.users.clone(), tickets_hash, commitment }
                .digest();
        let claims: Vec<_> = users
            .iter()
            .zip(&proof.attestations)
            .map(|(user, signature)| (user, *digest, signature))
            .collect();
        if let Some(position) = first_unsigned(&claims) {
            return Err(Violation::Attestation { user: signers[position].0 });
        }
        match (&proof.certificate, dropped.is_empty()) {
            (None, true) => Ok(()),
            (Some(certificate), false) => certificate.check(setup, &self.dropped),
            _ => Err(Violation::Certificate),
        }
    }
}

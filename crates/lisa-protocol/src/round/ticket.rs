//! A user's signed statement about its upload, and a member's about a set of them.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use curve25519_dalek::ristretto::RistrettoPoint;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::setup::Setup;
use crate::bitmap::Bitmap;
use crate::federation::keys::{Signature, User, first_unsigned_in_batch};
use crate::federation::registry::Excerpt;
use crate::fixed::Digest;
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::{Label, Transcript};
use crate::vector::commitment::{self, Commitment, Decoded, ProvenCommitment};
use crate::vector::mask::Party;
use crate::violation::{Violation, require};

/// Tickets that a member checks in one batch.
const BATCH: usize = 512;

/// What members learn about an upload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    pub round_key: Point,
    /// In verifiable mode, and in no other.
    pub commitment: Option<ProvenCommitment>,
    pub upload_hash: Digest,
    pub signature: Signature,
}

impl Ticket {
    /// What the user signs.
    pub fn digest(&self, setup: &Digest, user: impl Into<UserIndex>) -> Digest {
        let transcript = Transcript::new(Label::Ticket).bytes(setup).number(user.into());
        transcript.value(&(self.round_key, self.commitment, self.upload_hash)).digest()
    }

    /// Checks the ticket singly and strictly, so that every member's batch will accept it.
    pub fn check(&self, setup: &Setup, index: UserIndex, user: &User) -> Result<(), Violation> {
        let (_, commitment) = self.decode(setup, index)?;
        let signed = user.signed(&self.digest(&setup.digest, index), &self.signature);
        require(signed, Violation::Signature { what: "ticket", user: index.0 })?;
        commitment.as_ref().map_or(Ok(()), Decoded::check_proof)
    }

    pub fn party(&self, index: impl Into<UserIndex>) -> Result<Party, Violation> {
        let index = index.into();
        Ok(Party { index, key: self.round_key, point: group::round_key(index, &self.round_key)? })
    }

    fn decode(
        &self,
        setup: &Setup,
        index: UserIndex,
    ) -> Result<(Party, Option<Decoded>), Violation> {
        require(
            self.commitment.is_some() == setup.federation().is_verifiable(),
            Violation::WrongMode,
        )?;
        let commitment = self.commitment.map(|proven| proven.decode(&setup.digest, index));
        Ok((self.party(index)?, commitment.transpose()?))
    }
}

/// The hash by which a signed answer names its vector: an upload or a mask sum.
pub fn vector_hash(
    label: Label,
    setup: &Digest,
    user: impl Into<UserIndex>,
    vector: &[u8],
) -> Digest {
    Transcript::new(label).bytes(setup).number(user.into()).long(vector).digest()
}

/// The tickets of a set of users, as the server shows them to the roster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tickets {
    pub users: Bitmap<UserIndex>,
    /// In the users' order.
    pub tickets: Vec<Ticket>,
    pub excerpt: Excerpt,
}

/// Enough tickets, each with a valid signature and proof.
pub struct CheckedTickets {
    pub users: Vec<Party>,
    pub statement: Statement,
}

impl Tickets {
    pub fn check(&self, setup: &Setup) -> Result<CheckedTickets, Violation> {
        let indices = setup.users(&self.users)?;
        Violation::count("tickets", self.tickets.len(), indices.len())?;
        let users = self.excerpt.check(setup.federation(), &indices)?;
        let batches =
            (indices.par_chunks(BATCH), users.par_chunks(BATCH), self.tickets.par_chunks(BATCH));
        let batches: Vec<_> = batches
            .into_par_iter()
            .map(|(indices, users, tickets)| check_batch(setup, indices, users, tickets))
            .collect();
        let (users, sums): (Vec<_>, Vec<_>) = batches.into_iter().collect::<Result<_, _>>()?;
        let statement =
            Statement::new(setup, self.users.clone(), &self.tickets, commitment::sum(sums));
        Ok(CheckedTickets { users: users.concat(), statement })
    }
}

fn check_batch(
    setup: &Setup,
    indices: &[UserIndex],
    users: &[User],
    tickets: &[Ticket],
) -> Result<(Vec<Party>, [RistrettoPoint; 2]), Violation> {
    let (mut parties, mut commitments, mut claims) = (Vec::new(), Vec::new(), Vec::new());
    for ((&index, user), ticket) in indices.iter().zip(users).zip(tickets) {
        let (party, commitment) = ticket.decode(setup, index)?;
        parties.push(party);
        commitments.extend(commitment);
        claims.push((user, ticket.digest(&setup.digest, index), &ticket.signature));
    }
    if let Some(position) = first_unsigned_in_batch(&claims) {
        return Err(Violation::Signature { what: "ticket", user: indices[position].0 });
    }
    Decoded::check_proofs(&commitments)?;
    Ok((parties, commitment::sum(commitments.iter().map(|decoded| decoded.points))))
}

/// What a member attests to. Outside verifiable mode the commitment is the
/// identity, and the digest only names the set that the member answered for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub setup: Digest,
    pub users: Bitmap<UserIndex>,
    pub tickets_hash: Digest,
    pub commitment: Commitment,
}

impl Statement {
    pub fn new(
        setup: &Setup,
        users: Bitmap<UserIndex>,
        tickets: &[Ticket],
        sum: [RistrettoPoint; 2],
    ) -> Self {
        let tickets_hash =
            Transcript::new(Label::Tickets).bytes(setup.digest).value(tickets).digest();
        Self { setup: setup.digest, users, tickets_hash, commitment: Commitment::from_points(sum) }
    }

    /// What each member signs.
    pub fn digest(&self) -> Digest {
        let transcript = Transcript::new(Label::Attestation).bytes(self.setup).value(&self.users);
        transcript
            .bytes(self.tickets_hash)
            .bytes(self.commitment.value)
            .bytes(self.commitment.randomness)
            .digest()
    }
}

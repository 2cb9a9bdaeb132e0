//! A user's signed statement about its upload, and a member's about a set of them.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::setup::Setup;
use crate::bitmap::Bitmap;
use crate::federation::keys::{Signature, User, first_unsigned_in_batch};
use crate::federation::registry::Excerpt;
use crate::fixed::Digest;
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::{Label, Scope};
use crate::vector::commitment::Commitment;
use crate::vector::mask::Party;
use crate::vector::proven::{Decoded, ProvenCommitment, WireCommitment};
use crate::violation::{Violation, require};

/// Tickets that a member checks in one batch.
const BATCH: usize = 512;

/// What members learn about an upload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    pub round_key: Point,
    /// In verifiable mode, and in no other.
    #[serde(serialize_with = "WireCommitment::serialize_option")]
    #[serde(deserialize_with = "WireCommitment::deserialize_option")]
    pub commitment: Option<ProvenCommitment>,
    pub upload_hash: Digest,
    pub signature: Signature,
}

impl Ticket {
    /// What the user signs.
    pub fn digest(&self, setup: &Scope, user: impl Into<UserIndex>) -> Digest {
        let signed = (self.round_key, WireCommitment::of(&self.commitment), self.upload_hash);
        setup.transcript(Label::Ticket).number(user.into()).value(&signed).digest()
    }

    /// Checks the ticket singly and strictly, so that every member's batch will accept it.
    pub fn check(&self, setup: &Setup, index: UserIndex, user: &User) -> Result<(), Violation> {
        let (_, commitment) = self.decode(setup, index)?;
        commitment.as_ref().map_or(Ok(()), Decoded::check_blocks)?;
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
    ) -> Result<(Party, Option<Decoded<'_>>), Violation> {
        require(
            self.commitment.is_some() == setup.federation().is_verifiable(),
            Violation::WrongMode,
        )?;
        let decode =
            |proven| ProvenCommitment::decode(proven, &setup.digest, setup.round.blocks, index);
        Ok((self.party(index)?, self.commitment.as_ref().map(decode).transpose()?))
    }
}

/// The hash by which a signed answer names its vector: an upload or a mask sum.
pub fn vector_hash(
    label: Label,
    setup: &Scope,
    user: impl Into<UserIndex>,
    vector: &[u8],
) -> Digest {
    setup.transcript(label).number(user.into()).long(vector).digest()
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
        let sum = Commitment::sum(setup.round.blocks, &Vec::from_iter(&sums));
        let sum = sum.ok_or(Violation::Commitment)?;
        let statement = Statement::new(setup, self.users.clone(), &self.tickets, sum);
        Ok(CheckedTickets { users: users.concat(), statement })
    }
}

fn check_batch(
    setup: &Setup,
    indices: &[UserIndex],
    users: &[User],
    tickets: &[Ticket],
) -> Result<(Vec<Party>, Commitment), Violation> {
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
    Ok((parties, Decoded::check_and_sum(&setup.digest, setup.round.blocks, &commitments)?))
}

/// What a member attests to. Outside verifiable mode the commitment is the
/// identity, and the digest only names the set that the member answered for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub setup: Scope,
    pub users: Bitmap<UserIndex>,
    pub tickets_hash: Digest,
    pub commitment: Commitment,
}

impl Statement {
    pub fn new(
        setup: &Setup,
        users: Bitmap<UserIndex>,
        tickets: &[Ticket],
        commitment: Commitment,
    ) -> Self {
        let tickets_hash = setup.digest.transcript(Label::Tickets).value(tickets).digest();
        Self { setup: setup.digest, users, tickets_hash, commitment }
    }

    /// What each member signs.
    pub fn digest(&self) -> Scope {
        let transcript = self.setup.transcript(Label::Attestation).value(&self.users);
        self.commitment.append_to(transcript.bytes(self.tickets_hash)).scope()
    }
}

//! The server's arithmetic, in parts that any number of workers can do in any order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use curve25519_dalek::scalar::Scalar;
use rayon::prelude::*;
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use super::failure::Failure;
use crate::bitmap::Bitmap;
use crate::codec;
use crate::federation::Federation;
use crate::federation::registry::Registry;
use crate::fixed::{Digest, Fixed};
use crate::group;
use crate::index::{Seat, UserIndex};
use crate::receipt::{Proof, Receipt};
use crate::round::certificate::Certificate;
use crate::round::member::add_mask_sum;
use crate::round::message::MaskSum;
use crate::round::setup::Setup;
use crate::round::ticket::{Statement, Ticket, Tickets, vector_hash};
use crate::transcript::{Label, Scope};
use crate::vector::commitment::Commitment;
use crate::vector::mask::Party;
use crate::vector::scalars::{SCALAR_BYTES, Scalars};
use crate::violation::{Violation, require};

/// An upload or a mask sum that the host keeps for the coordinator.
#[derive(Clone, Copy, Debug)]
pub struct StoredVector {
    is_upload: bool,
    setup: Scope,
    user: UserIndex,
    hash: Digest,
    scalars: usize,
}

impl StoredVector {
    /// A name that no other vector has.
    pub fn name(&self) -> Digest {
        // The hash alone is the sender's claim, and could be that of another's vector.
        let Self { is_upload, setup, user, hash, .. } = *self;
        Fixed(Sha256::digest(codec::encode(&(is_upload, *setup, user, hash))).into())
    }

    /// Its length in bytes.
    pub fn bytes(&self) -> usize {
        self.scalars * SCALAR_BYTES
    }

    pub(super) fn upload(setup: &Setup, user: UserIndex, ticket: &Ticket) -> Self {
        let scalars = setup.round.lanes.scalars();
        Self { is_upload: true, setup: setup.digest, user, hash: ticket.upload_hash, scalars }
    }

    pub(super) fn mask_sum(setup: &Setup, user: UserIndex, mask_sum: &MaskSum) -> Self {
        let scalars = setup.round.lanes.scalars();
        Self { is_upload: false, setup: setup.digest, user, hash: mask_sum.vector_hash, scalars }
    }

    pub(super) fn check<'a>(&self, bytes: &'a [u8]) -> Result<&'a [[u8; SCALAR_BYTES]], Violation> {
        let scalars = Scalars::check(bytes, self.scalars)?;
        let label = if self.is_upload { Label::Upload } else { Label::MaskSum };
        let hash = vector_hash(label, &self.setup, self.user, bytes);
        require(hash == self.hash, Violation::VectorHash { user: self.user.0 })?;
        Ok(scalars)
    }
}

/// Some of the terms of `Σ uploads − Σ mask sums`, and of the commitment randomness.
pub struct Tally {
    vector: Scalars,
    blinding: Scalar,
}

impl Tally {
    /// Adds an upload or subtracts a mask sum, after checking that it is intact.
    pub fn add(&mut self, vector: &StoredVector, bytes: &[u8]) -> Result<(), Failure> {
        let scalars = vector.check(bytes).map_err(Failure::Damaged)?;
        Violation::count("scalars", scalars.len(), self.vector.as_slice().len())
            .map_err(Failure::Damaged)?;
        match vector.is_upload {
            true => self.vector.add(scalars),
            false => self.vector.subtract(scalars),
        }
        Ok(())
    }

    /// Adds another tally of the same round, as [`into_bytes`](Self::into_bytes) gave it.
    pub fn merge(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let len = self.vector.as_slice().len();
        let (vector, blinding) =
            Scalars::check(bytes, len + 1).map_err(Failure::Damaged)?.split_at(len);
        self.vector.add(vector);
        self.blinding += Scalar::from_bytes_mod_order(blinding[0]);
        Ok(())
    }

    /// The vector's scalars, then the randomness.
    pub fn into_bytes(self) -> Vec<u8> {
        let mut bytes = self.vector.into_bytes();
        bytes.reserve_exact(SCALAR_BYTES);
        bytes.extend(self.blinding.as_bytes());
        bytes
    }
}

/// The set of users that a round sums. It is fixed once.
pub struct Uploads {
    pub(super) setup: Arc<Setup>,
    pub(super) tickets: Arc<Tickets>,
    pub(super) digest: Scope,
    indices: Vec<UserIndex>,
    statement: Statement,
}

impl Uploads {
    /// How many users are in the sum.
    pub fn users(&self) -> usize {
        self.indices.len()
    }

    /// The upload of the user at `position`, which is below [`users`](Self::users).
    pub fn upload(&self, position: usize) -> StoredVector {
        StoredVector::upload(&self.setup, self.indices[position], &self.tickets.tickets[position])
    }

    /// A tally with no terms yet.
    pub fn tally(&self) -> Tally {
        Tally { vector: Scalars::zero(self.setup.round.lanes.scalars()), blinding: Scalar::ZERO }
    }

    pub(super) fn new(
        setup: Arc<Setup>,
        registry: &Registry,
        tickets: BTreeMap<UserIndex, Ticket>,
    ) -> Result<Self, Failure> {
        let users = Bitmap::from_fn(setup.federation().users(), |user| {
            tickets.contains_key(&UserIndex(user))
        });
        let indices = setup.users(&users).map_err(Failure::Limit)?;
        let tickets: Vec<_> = tickets.into_values().collect();
        let proven = tickets.iter().filter_map(|ticket| ticket.commitment.as_ref());
        let terms: Vec<_> = proven.map(|proven| &proven.commitment).collect();
        let sum = Commitment::sum(setup.round.blocks, &terms)
            .ok_or(Failure::Damaged(Violation::Commitment))?;
        let statement = Statement::new(&setup, users.clone(), &tickets, sum);
        let tickets = Arc::new(Tickets { users, tickets, excerpt: registry.excerpt(&indices) });
        Ok(Self { setup, tickets, digest: statement.digest(), indices, statement })
    }
}

/// Which roster members answered, and which fell silent.
pub(super) struct Losses {
    pub uploads: Arc<Uploads>,
    pub mask_sums: BTreeMap<UserIndex, MaskSum>,
    pub dropped: Bitmap<Seat>,
    pub members: Vec<Party>,
}

impl Losses {
    pub fn setup(&self) -> &Setup {
        &self.uploads.setup
    }
}

/// All that is needed to remove the masks and publish.
///
/// The total is every upload, every one of [`mask_sums`](Self::mask_sums), and
/// [`rebuild`](Self::rebuild) over every position, each counted once.
pub struct Unmasking {
    pub(super) federation: Arc<Federation>,
    pub(super) registry: Arc<Registry>,
    pub(super) losses: Arc<Losses>,
    pub(super) certificate: Option<Arc<Certificate>>,
    /// One for each dropped member.
    pub(super) secrets: Vec<Zeroizing<Scalar>>,
}

impl Unmasking {
    /// The users in the sum.
    pub fn uploads(&self) -> &Arc<Uploads> {
        &self.losses.uploads
    }

    /// The vectors of the members that answered.
    pub fn mask_sums(&self) -> Vec<StoredVector> {
        let stored =
            |(&member, mask_sum)| StoredVector::mask_sum(self.losses.setup(), member, mask_sum);
        self.losses.mask_sums.iter().map(stored).collect()
    }

    /// How many members have to be rebuilt.
    pub fn recovered(&self) -> usize {
        self.secrets.len()
    }

    /// Removes every rebuilt member's masks of the users at these positions.
    pub fn rebuild(&self, positions: Range<usize>) -> Result<Tally, Failure> {
        let uploads = self.uploads();
        let (found, expected) = (positions.end, uploads.users());
        let beyond = Violation::Count { what: "user positions", found, expected };
        require(found <= expected, Failure::Damaged(beyond))?;
        let party = |at: usize| uploads.tickets.tickets[at].party(uploads.indices[at]);
        let users: Vec<_> = positions
            .into_par_iter()
            .map(party)
            .collect::<Result<_, _>>()
            .map_err(Failure::Damaged)?;
        let (mut masks, mut tally) = (uploads.tally().vector, uploads.tally());
        for (member, secret) in self.losses.members.iter().zip(&self.secrets) {
            tally.blinding += *add_mask_sum(&mut masks, &uploads.setup, member, secret, &users);
        }
        tally.vector.subtract(masks.as_slice());
        Ok(tally)
    }

    /// Does all the arithmetic at once and publishes, for a host that has every
    /// vector at hand. `stored` finds one by its name.
    pub fn publish_all<'a>(
        &self,
        stored: impl Fn(&Digest) -> Option<&'a [u8]>,
    ) -> Result<Vec<u8>, Failure> {
        let uploads = self.uploads();
        let mut total = self.rebuild(0..uploads.users())?;
        for vector in (0..uploads.users()).map(|at| uploads.upload(at)).chain(self.mask_sums()) {
            total.add(&vector, stored(&vector.name()).unwrap_or_default())?;
        }
        self.publish(total)
    }

    /// The bytes to publish, if they pass the checks that everyone else will make.
    pub fn publish(&self, total: Tally) -> Result<Vec<u8>, Failure> {
        let Losses { uploads, mask_sums, dropped, .. } = &*self.losses;
        let (mut blinding, mut attestations) = (total.blinding, Vec::new());
        for attestation in mask_sums.values().filter_map(|mask_sum| mask_sum.attestation.as_ref()) {
            blinding += group::scalar(&attestation.blinding.0).map_err(Failure::Damaged)?;
            attestations.push(attestation.signature);
        }
        let proof = self.federation.is_verifiable().then(|| Proof {
            tickets_hash: uploads.statement.tickets_hash,
            commitment: uploads.statement.commitment.clone(),
            blinding: Fixed(blinding.to_bytes()),
            attestations,
            members: self.registry.excerpt(&Vec::from_iter(mask_sums.keys().copied())),
            certificate: self.certificate.clone(),
        });
        let receipt = Receipt {
            federation: self.federation.fingerprint(),
            setup: uploads.setup.message(),
            users: uploads.statement.users.clone(),
            dropped: dropped.clone(),
            proof,
            sum: total.vector.into_bytes(),
        };
        let bytes = receipt.to_bytes();
        receipt.check(&self.federation).map_err(Failure::WrongSum)?;
        Ok(bytes)
    }
}

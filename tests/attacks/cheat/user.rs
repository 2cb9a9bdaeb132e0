//! A corrupt user, who commits to and uploads whatever it likes.

use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_protocol::internal::*;
use lisa_protocol::*;
use rand::rngs::ChaCha20Rng;

/// The quantised form of zero in a task of 24 bits.
const OFFSET: i64 = 1 << 23;

/// A ticket and its masked vector, as the server holds them.
#[derive(Clone)]
pub struct Upload {
    pub user: u32,
    pub ticket: Ticket,
    pub vector: Vec<u8>,
}

impl Upload {
    /// Follows the protocol, for any `vector` at all.
    pub fn new(
        setup: &Setup,
        user: u32,
        key: &SecretKey,
        mut vector: Scalars,
        rng: &mut ChaCha20Rng,
    ) -> Self {
        let secret = Scalar::random(rng);
        let own = party(user, &secret);
        let pairs = pair_keys(&setup.digest, Side::User, &own, &secret, &setup.members);
        let commitment = (setup.federation().mode() == Mode::Verifiable).then(|| {
            let commitment =
                Commitment::new(setup.round.blocks, vector.as_slice(), &blinding(&pairs));
            ProvenCommitment::new(&setup.digest, user, commitment, &blinding(&pairs), rng)
        });
        add_masks(&mut vector, &pairs);
        let (upload_hash, signature) = Default::default();
        let ticket = Ticket { round_key: own.key, commitment, upload_hash, signature };
        Self { user, ticket, vector: vector.into_bytes() }.signed(setup, key)
    }

    /// Makes the hash and the signature fit again after a change.
    pub fn signed(mut self, setup: &Setup, key: &SecretKey) -> Self {
        let Self { user, ticket, vector } = &mut self;
        ticket.upload_hash = vector_hash(Label::Upload, &setup.digest, *user, vector);
        ticket.signature = key.sign(&ticket.digest(&setup.digest, *user));
        self
    }

    /// The answer to a `Submit` duty.
    pub fn reply(&self, setup: &Setup, key: &SecretKey, duty: &Duty) -> Reply {
        let body = Body::Ticket(self.ticket.clone());
        let answer = Answer::new(key, self.user, &setup.digest, duty.round, duty.turn, body);
        Reply::new(answer, self.vector.clone())
    }
}

pub fn party(index: u32, secret: &Scalar) -> Party {
    let point = RistrettoPoint::mul_base(secret);
    Party { index: UserIndex(index), key: group::compress(&point), point }
}

/// The one scalar that holds these lanes. They may be negative, or too wide.
pub fn lanes(layout: &Lanes, lanes: &[i64]) -> Scalars {
    let base = Scalar::from(1u128 << layout.width());
    let signed = |lane: i64| match lane < 0 {
        true => -Scalar::from(lane.unsigned_abs()),
        false => Scalar::from(lane.unsigned_abs()),
    };
    let packed = lanes.iter().rev().fold(Scalar::ZERO, |sum, &lane| sum * base + signed(lane));
    scalars(packed.as_bytes())
}

/// A vector that counts `weight` inputs, whose values add up to `values`.
pub fn pack(layout: &Lanes, weight: i64, values: &[i64]) -> Scalars {
    let shifted = values.iter().map(|value| value + weight * OFFSET);
    lanes(layout, &Vec::from_iter([weight].into_iter().chain(shifted)))
}

/// The values of a vector, unless it looks masked.
pub fn unpack(layout: &Lanes, vector: &Scalars) -> Option<Vec<i64>> {
    let lanes: Vec<_> = layout.unpack(vector.as_slice()).map(|lane| lane as i64).collect();
    let values: Vec<_> = lanes[1..].iter().map(|lane| lane - lanes[0] * OFFSET).collect();
    (pack(layout, lanes[0], &values) == *vector).then_some(values)
}

pub fn scalars(bytes: &[u8]) -> Scalars {
    let mut scalars = Scalars::zero(bytes.len() / SCALAR_BYTES);
    scalars.add(bytes.as_chunks().0);
    scalars
}

/// `vector` with one more in its first value.
pub fn nudged(layout: &Lanes, vector: &[u8]) -> Vec<u8> {
    let mut vector = scalars(vector);
    vector.add(pack(layout, 0, &[1]).as_slice());
    vector.into_bytes()
}

//! A member's steps: deal a fresh secret, and spend it on one set of users.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use curve25519_dalek::ristretto::RistrettoPoint;
use curve25519_dalek::scalar::Scalar;
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::dealing::{Dealing, Share};
use super::message::{Attestation, MaskSum};
use super::setup::{Round, Setup};
use super::ticket::{CheckedTickets, vector_hash};
use crate::codec::Stored;
use crate::federation::keys::SecretKey;
use crate::federation::registry::Excerpt;
use crate::fixed::{Digest, Fixed};
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::Label;
use crate::vector::mask::{self, Party, Side};
use crate::vector::scalars::Scalars;
use crate::violation::{Violation, require};

const FORMAT: Stored = Stored { name: "round secret", magic: b"LiSAscrt", version: 1 };

/// Users whose pair keys are held at a time.
const USERS: usize = 8192;

/// A member that holds an unspent round secret.
pub struct Dealt {
    round: Digest,
    own: Party,
    /// Boxed, so that moving the state leaves no copy behind.
    secret: Box<Zeroizing<Scalar>>,
}

impl Dealt {
    /// Draws a secret and shares it among the member's backups.
    pub fn deal(
        round: &Round,
        index: UserIndex,
        key: &SecretKey,
        backups: &Excerpt,
        rng: &mut impl CryptoRng,
    ) -> Result<(Self, Dealing), Violation> {
        require(round.members.contains(&index), Violation::NotAsked { user: index.0 })?;
        let set: Vec<_> =
            round.selection.backups_of(index).iter().copied().map(UserIndex).collect();
        let backups = backups.check(round.federation(), &set)?;
        let dealt = Self::new(*round.digest, index, Scalar::random(rng));
        let dealing = Dealing::new(round, index, key, &dealt.secret, backups, rng);
        Ok((dealt, dealing))
    }

    pub fn round_key(&self) -> Point {
        self.own.key
    }

    /// Whether `setup` is for the round that was dealt for, and has this secret's key.
    pub fn is_in(&self, setup: &Setup) -> bool {
        let key = setup.member(self.own.index).map(|member| member.key);
        *setup.round.digest == self.round && key == Some(self.own.key)
    }

    /// Answers for one set of users. Takes `self`: answers for two sets would
    /// differ by single users' masks.
    pub fn unmask(
        self,
        setup: &Setup,
        key: &SecretKey,
        tickets: &CheckedTickets,
    ) -> (MaskSum, Vec<u8>) {
        let mut vector = Scalars::zero(setup.round.lanes.scalars());
        let blinding = add_mask_sum(&mut vector, setup, &self.own, &self.secret, &tickets.users);
        let attestation = setup.federation().is_verifiable().then(|| Attestation {
            blinding: Share(Fixed(blinding.to_bytes())),
            signature: key.sign(&tickets.statement.digest()),
        });
        let vector_hash =
            vector_hash(Label::MaskSum, &setup.digest, self.own.index, vector.as_bytes());
        (MaskSum { vector_hash, attestation }, vector.into_bytes())
    }

    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(FORMAT.encode(&(self.round, Share(Fixed(self.secret.to_bytes())))))
    }

    pub fn from_bytes(index: UserIndex, bytes: &[u8]) -> Result<Self, Violation> {
        let (round, secret): (Digest, Share) = FORMAT.decode(bytes)?;
        Ok(Self::new(round, index, group::scalar(&secret.0)?))
    }

    fn new(round: Digest, index: UserIndex, secret: Scalar) -> Self {
        let secret = Box::new(Zeroizing::new(secret));
        let point = RistrettoPoint::mul_base(&secret);
        Self { round, own: Party { index, key: group::compress(&point), point }, secret }
    }
}

/// Adds the masks that `member` shares with `users` to `vector`, and returns
/// the sum of its shares of their commitment randomness.
pub fn add_mask_sum(
    vector: &mut Scalars,
    setup: &Setup,
    member: &Party,
    secret: &Scalar,
    users: &[Party],
) -> Zeroizing<Scalar> {
    let mut blinding = Zeroizing::new(Scalar::ZERO);
    for users in users.chunks(USERS) {
        let pairs = mask::pair_keys(&setup.digest, Side::Member, member, secret, users);
        mask::add_masks(vector, &pairs);
        *blinding += *mask::blinding(&pairs);
    }
    blinding
}

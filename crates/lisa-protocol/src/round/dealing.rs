//! A member's round secret, Feldman-shared among its backups.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use curve25519_dalek::ristretto::RistrettoPoint;
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use rand::CryptoRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use vsss_rs::{IdentifierPrimeField, Polynomial, PrimeFieldShare, ReadableShareSet};
use x25519_dalek::{SharedSecret, StaticSecret};
use zeroize::{Zeroize, ZeroizeOnDrop, Zeroizing};

use super::setup::Round;
use crate::federation::keys::{SecretKey, Signature, User};
use crate::fixed::{Digest, Fixed};
use crate::group::{self, Point};
use crate::index::UserIndex;
use crate::transcript::{Label, Scope, derive};
use crate::violation::{Violation, require};

/// A member's round key, with all that its backups need to stand in for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Dealing {
    pub round_key: Point,
    /// The polynomial's other coefficients, each times the base point.
    pub commitments: Vec<Point>,
    /// The fresh X25519 key from which the shares are encrypted.
    pub exchange_key: Fixed<32>,
    /// One for each backup, in the set's order.
    pub shares: Vec<Fixed<48>>,
    pub signature: Signature,
}

/// What shows users that a round key is a member's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyProof {
    pub dealing_hash: Digest,
    pub signature: Signature,
}

/// One backup's encrypted share of one member's secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SealedShare {
    pub exchange_key: Fixed<32>,
    pub ciphertext: Fixed<48>,
}

/// A share in the clear.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, Zeroize, ZeroizeOnDrop)]
pub struct Share(pub Fixed<32>);

impl std::fmt::Debug for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Share(..)")
    }
}

impl Dealing {
    /// Shares `secret` among `backups`, the registry entries of `member`'s set.
    pub fn new(
        round: &Round,
        member: impl Into<UserIndex>,
        key: &SecretKey,
        secret: &Scalar,
        backups: &[User],
        rng: &mut impl CryptoRng,
    ) -> Self {
        let (member, round_key) =
            (member.into(), group::compress(&RistrettoPoint::mul_base(secret)));
        // The library's own `split_secret` leaves its polynomial unerased.
        let threshold = round.federation().plan().threshold.max(1) as usize;
        let mut polynomial = Terms(Polynomial::create(threshold));
        Polynomial::fill(&mut polynomial.0, &IdentifierPrimeField(*secret), &mut *rng, threshold)
            .expect("the polynomial has room for `threshold` coefficients");
        let commit = |term: &PrimeFieldShare<Scalar>| {
            group::compress(&RistrettoPoint::mul_base(&term.identifier.0))
        };
        let commitments = polynomial.0[1..].par_iter().map(commit).collect();

        let exchange = StaticSecret::random_from_rng(rng);
        let exchange_key = Fixed(x25519_dalek::PublicKey::from(&exchange).to_bytes());
        let seal = |(position, (&backup, user)): (usize, (&u32, &User))| {
            let share = Zeroizing::new(polynomial.0.evaluate(&abscissa(position), threshold).0);
            let shared = exchange.diffie_hellman(&user.exchange_key.0.into());
            let address =
                ShareAddress { round: round.digest, round_key, member, backup: UserIndex(backup) };
            address.seal(&shared, &exchange_key, share.as_bytes())
        };
        let shares = round
            .selection
            .backups_of(member)
            .par_iter()
            .zip(backups)
            .enumerate()
            .map(seal)
            .collect();

        let mut dealing =
            Self { round_key, commitments, exchange_key, shares, signature: Fixed::default() };
        dealing.signature =
            key.sign(&dealing.proof(round, member).digest(round, member, &round_key));
        dealing
    }

    pub fn proof(&self, round: &Round, member: impl Into<UserIndex>) -> KeyProof {
        let transcript = round.digest.transcript(Label::Dealing).number(member.into());
        let dealing_hash =
            transcript.value(&(&self.commitments, self.exchange_key, &self.shares)).digest();
        KeyProof { dealing_hash, signature: self.signature }
    }

    /// Checks the numbers of commitments and shares.
    pub fn check_sizes(&self, round: &Round) -> Result<(), Violation> {
        let plan = round.federation().plan();
        Violation::count(
            "commitments",
            self.commitments.len(),
            plan.threshold.saturating_sub(1) as usize,
        )?;
        Violation::count("shares", self.shares.len(), plan.backups as usize)
    }

    /// Checks all that can be checked without opening the shares.
    pub fn check(&self, round: &Round, member: UserIndex, user: &User) -> Result<(), Violation> {
        self.check_sizes(round)?;
        group::round_key(member, &self.round_key)?;
        require(self.coefficients().is_some(), Violation::Dealing { user: member.0 })?;
        let digest = self.proof(round, member).digest(round, member, &self.round_key);
        require(
            user.signed(&digest, &self.signature),
            Violation::Signature { what: "round key", user: member.0 },
        )
    }

    /// The Feldman commitments, constant term first.
    pub fn coefficients(&self) -> Option<Vec<RistrettoPoint>> {
        [&self.round_key].into_iter().chain(&self.commitments).map(group::decompress).collect()
    }
}

impl KeyProof {
    /// What the member signs.
    pub fn digest(&self, round: &Round, member: impl Into<UserIndex>, round_key: &Point) -> Digest {
        let transcript = round.digest.transcript(Label::RoundKey).number(member.into());
        transcript.bytes(round_key).bytes(self.dealing_hash).digest()
    }
}

/// Whose share, of what, and for whom. A share opens under its own address alone.
#[derive(Clone, Copy, Debug)]
pub struct ShareAddress {
    pub round: Scope,
    pub round_key: Point,
    pub member: UserIndex,
    pub backup: UserIndex,
}

impl ShareAddress {
    pub fn seal(
        &self,
        shared: &SharedSecret,
        exchange_key: &Fixed<32>,
        share: &[u8; 32],
    ) -> Fixed<48> {
        let (cipher, nonce) = self.cipher(shared, exchange_key);
        let mut sealed = [0; 48];
        let (body, tag) = sealed.split_at_mut(32);
        body.copy_from_slice(share);
        let made = cipher.encrypt_inout_detached(&nonce.into(), &[], body.into());
        tag.copy_from_slice(&made.expect("32 bytes are within AES-GCM's limit"));
        Fixed(sealed)
    }

    pub fn open(&self, key: &SecretKey, sealed: &SealedShare) -> Option<Share> {
        let shared = key.exchange().diffie_hellman(&sealed.exchange_key.0.into());
        let (cipher, nonce) = self.cipher(&shared, &sealed.exchange_key);
        let (body, tag) = sealed.ciphertext.0.split_first_chunk::<32>()?;
        let mut share = Share(Fixed(*body));
        let buffer = share.0.0.as_mut_slice().into();
        cipher.decrypt_inout_detached(&nonce.into(), &[], buffer, tag.try_into().ok()?).ok()?;
        Some(share)
    }

    fn cipher(&self, shared: &SharedSecret, exchange_key: &Fixed<32>) -> (Aes128Gcm, [u8; 12]) {
        let transcript = self.round.transcript(Label::Share).bytes(self.round_key);
        let info = transcript.number(self.member).number(self.backup).bytes(exchange_key).digest();
        let output = derive::<28>(shared.as_bytes(), &info.0);
        let cipher = Aes128Gcm::new_from_slice(&output[..16]).expect("16 bytes are an AES-128 key");
        (cipher, std::array::from_fn(|at| output[16 + at]))
    }
}

/// Whether `share` lies on the committed polynomial at the backup's `position`.
pub fn share_is_good(coefficients: &[RistrettoPoint], position: usize, share: &Share) -> bool {
    let x = abscissa(position).0;
    let powers: Vec<_> = std::iter::successors(Some(Scalar::ONE), |power| Some(power * x))
        .take(coefficients.len())
        .collect();
    // Positions and commitments are public; the share stays out of this product.
    let expected = RistrettoPoint::vartime_multiscalar_mul(powers, coefficients);
    group::scalar(&share.0)
        .is_ok_and(|share| RistrettoPoint::mul_base(&Zeroizing::new(share)) == expected)
}

/// The secret behind `round_key`, if these shares, by position, give it.
pub fn combine(
    round_key: &RistrettoPoint,
    shares: &[(usize, &Share)],
) -> Option<Zeroizing<Scalar>> {
    let mut points = Terms(Vec::with_capacity(shares.len()));
    for (position, share) in shares {
        let value = IdentifierPrimeField(group::scalar(&share.0).ok()?);
        points.0.push(PrimeFieldShare::<Scalar> { identifier: abscissa(*position), value });
    }
    let secret = Zeroizing::new(points.0.combine().ok()?.0);
    (RistrettoPoint::mul_base(&secret) == *round_key).then_some(secret)
}

/// Shares, or a polynomial: the library keeps the constant term in the first
/// `value`, and each other coefficient in an `identifier`.
struct Terms(Vec<PrimeFieldShare<Scalar>>);

impl Drop for Terms {
    fn drop(&mut self) {
        for term in &mut self.0 {
            term.identifier.0.zeroize();
            term.value.0.zeroize();
        }
    }
}

fn abscissa(position: usize) -> IdentifierPrimeField<Scalar> {
    IdentifierPrimeField(Scalar::from(position as u64 + 1))
}

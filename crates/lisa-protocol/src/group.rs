//! Ristretto points and scalars as they travel.

#![allow(missing_docs, reason = "only `internal` exposes it")]

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::IsIdentity;

use crate::fixed::Fixed;
use crate::index::UserIndex;
use crate::violation::Violation;

/// A compressed Ristretto point, not yet checked.
pub type Point = Fixed<32>;

pub fn compress(point: &RistrettoPoint) -> Point {
    Fixed(point.compress().0)
}

pub fn decompress(point: &Point) -> Option<RistrettoPoint> {
    CompressedRistretto(point.0).decompress()
}

/// Decodes `user`'s round key. With the identity, anyone could compute its masks.
pub fn round_key(user: UserIndex, key: &Point) -> Result<RistrettoPoint, Violation> {
    decompress(key).filter(|key| !key.is_identity()).ok_or(Violation::RoundKey { user: user.0 })
}

pub fn scalar(bytes: &Fixed<32>) -> Result<Scalar, Violation> {
    Option::from(Scalar::from_canonical_bytes(bytes.0)).ok_or(Violation::Scalar)
}

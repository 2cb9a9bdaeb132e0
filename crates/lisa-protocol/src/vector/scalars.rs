//! Vectors of scalars modulo the group order, kept in their wire form.
//!
//! Converting to `curve25519_dalek::Scalar` costs ten times an addition, so
//! sums use `crypto-bigint` on the bytes. Both are constant-time.

use crypto_bigint::{NonZero, U256};
use zeroize::Zeroize;

use crate::violation::{Violation, require};

/// Bytes in one scalar.
pub const SCALAR_BYTES: usize = 32;

/// The group order less `2^252`.
const EXCESS: u128 = 0x14de_f9de_a2f7_9cd6_5812_631a_5cf5_d3ed;
const ORDER: NonZero<U256> =
    NonZero::<U256>::new_unwrap(U256::ONE.shl_vartime(252).wrapping_add(&U256::from_u128(EXCESS)));

/// Canonical little-endian scalars, end to end.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Scalars(Vec<u8>);

impl Scalars {
    pub fn zero(len: usize) -> Self {
        Self(vec![0; len * SCALAR_BYTES])
    }

    /// Checks that `bytes` are `len` canonical scalars.
    pub fn check(bytes: &[u8], len: usize) -> Result<&[[u8; SCALAR_BYTES]], Violation> {
        Violation::count("bytes of vector", bytes.len(), len * SCALAR_BYTES)?;
        let scalars = bytes.as_chunks().0;
        require(scalars.iter().all(|scalar| load(scalar) < *ORDER), Violation::Scalar)?;
        Ok(scalars)
    }

    pub fn as_slice(&self) -> &[[u8; SCALAR_BYTES]] {
        self.0.as_chunks().0
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Adds `other`, which is canonical and equally long.
    pub fn add(&mut self, other: &[[u8; SCALAR_BYTES]]) {
        self.combine(other, |a, b| a.add_mod(b, &ORDER));
    }

    /// Subtracts `other`, which is canonical and equally long.
    pub fn subtract(&mut self, other: &[[u8; SCALAR_BYTES]]) {
        self.combine(other, |a, b| a.sub_mod(b, &ORDER));
    }

    /// Multiplies every scalar as an integer. The caller keeps the products canonical.
    pub(super) fn multiply(&mut self, factor: u64) {
        for scalar in self.as_mut_slice() {
            *scalar = store(load(scalar).wrapping_mul(&crypto_bigint::U64::from_u64(factor)));
        }
    }

    /// The caller keeps every scalar canonical.
    pub(super) fn as_mut_slice(&mut self) -> &mut [[u8; SCALAR_BYTES]] {
        self.0.as_chunks_mut().0
    }

    fn combine(&mut self, other: &[[u8; SCALAR_BYTES]], operation: impl Fn(&U256, &U256) -> U256) {
        assert_eq!(self.as_slice().len(), other.len());
        for (a, b) in self.as_mut_slice().iter_mut().zip(other) {
            *a = store(operation(&load(a), &load(b)));
        }
    }
}

impl Zeroize for Scalars {
    fn zeroize(&mut self) {
        self.0.as_mut_slice().zeroize();
    }
}

/// Reduces `Σ limbs[i]·2^(64i)`, for limbs below `2^96`.
#[inline]
pub(super) fn reduce(limbs: [u128; 4]) -> [u8; SCALAR_BYTES] {
    let second = limbs[1] + (limbs[0] >> 64);
    let third = limbs[2] + (second >> 64);
    let fourth = limbs[3] + (third >> 64);
    let low =
        from_words([limbs[0] as u64, second as u64, third as u64, fourth as u64 & (u64::MAX >> 4)]);
    // 2^252 is minus EXCESS modulo the order.
    let high =
        U256::from_u128(EXCESS).wrapping_mul(&crypto_bigint::U64::from_u64((fourth >> 60) as u64));
    store(low.sub_mod(&high, &ORDER))
}

#[inline]
pub(super) fn words(scalar: &[u8; SCALAR_BYTES]) -> [u64; 4] {
    std::array::from_fn(|word| u64::from_le_bytes(scalar.as_chunks().0[word]))
}

#[inline]
pub(super) fn bytes(words: [u64; 4]) -> [u8; SCALAR_BYTES] {
    let mut scalar = [0; SCALAR_BYTES];
    scalar.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
    scalar
}

#[inline]
fn from_words(words: [u64; 4]) -> U256 {
    load(&bytes(words))
}

#[inline]
fn load(scalar: &[u8; SCALAR_BYTES]) -> U256 {
    U256::from_words(std::array::from_fn(|word| {
        crypto_bigint::Word::from_le_bytes(scalar.as_chunks().0[word])
    }))
}

#[inline]
fn store(value: U256) -> [u8; SCALAR_BYTES] {
    let mut scalar = [0; SCALAR_BYTES];
    scalar.copy_from_slice(value.to_words().map(|word| word.to_le_bytes()).as_flattened());
    scalar
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::scalar::Scalar;
    use rand::{RngExt, SeedableRng, rngs::ChaCha20Rng};

    use super::*;

    #[test]
    fn arithmetic_agrees_with_the_curve_library() {
        let mut rng = ChaCha20Rng::seed_from_u64(1);
        let mut cases = vec![Scalar::ZERO, Scalar::ONE, -Scalar::ONE];
        cases.extend((0..20).map(|_| Scalar::random(&mut rng)));
        for (a, b) in cases.iter().flat_map(|a| cases.iter().map(move |b| (a, b))) {
            let mut vector = Scalars(a.to_bytes().to_vec());
            vector.add(&[b.to_bytes()]);
            assert_eq!(vector.as_bytes(), (a + b).as_bytes());
            vector.subtract(&[b.to_bytes()]);
            assert_eq!(vector.as_bytes(), a.as_bytes());
        }
        let base = Scalar::from(1u128 << 64);
        let random = (0..100).map(|_| [(); 4].map(|()| rng.random::<u128>() >> 32));
        for limbs in random.chain([[0; 4], [u128::MAX >> 32; 4], [0, 0, 0, 1 << 60]]) {
            let expected =
                limbs.iter().rev().fold(Scalar::ZERO, |sum, &limb| sum * base + Scalar::from(limb));
            assert_eq!(reduce(limbs), expected.to_bytes());
        }
    }

    #[test]
    fn the_order_itself_is_not_canonical() {
        assert!(Scalars::check((-Scalar::ONE).as_bytes(), 1).is_ok());
        assert_eq!(Scalars::check(&store(*ORDER), 1), Err(Violation::Scalar));
    }
}

//! The back end for AVX-512 IFMA. This file is the only way in.

mod edwards;
#[cfg(test)]
mod extreme_limbs;
mod field;
mod operations;
mod ristretto;
mod rows;
mod table;
mod words;

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;

use self::edwards::Points;
use crate::arithmetic::{Arithmetic, Products};
use crate::cache::{Cache, Source};
use crate::opening::Opening;

/// Proof that the processor has every feature that this module enables.
pub struct Ifma(());

/// Made by an [`Ifma`] alone, and so the same proof.
struct Generators(Cache<Points>);

impl Ifma {
    pub fn detect() -> Option<&'static Self> {
        let detected = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma")
            && is_x86_feature_detected!("avx512vbmi2");
        detected.then_some(&Self(()))
    }
}

#[allow(unsafe_code)]
impl Arithmetic for Ifma {
    fn name(&self) -> &'static str {
        "AVX-512 IFMA"
    }

    fn generators(&self, source: Source) -> Box<dyn Products> {
        // SAFETY: `self` proves the features.
        Box::new(Generators(Cache::new(source, |bytes| unsafe { operations::hash(bytes) })))
    }

    fn agree(
        &self,
        secret: &Scalar,
        peers: &[(CompressedRistretto, RistrettoPoint)],
        shared: &mut [CompressedRistretto],
    ) {
        // SAFETY: `self` proves the features.
        unsafe { operations::agree(secret, peers, shared) }
    }

    fn sum(&self, encodings: &[CompressedRistretto]) -> Option<RistrettoPoint> {
        // SAFETY: `self` proves the features.
        unsafe { operations::sum(encodings) }
    }
}

#[allow(unsafe_code)]
impl Products for Generators {
    fn prepare(&self, count: usize) {
        self.0.prepare(count);
    }

    fn points(&self, count: usize) -> Vec<RistrettoPoint> {
        // SAFETY: `self` proves the features.
        unsafe { operations::points(&self.0, count) }
    }

    fn commit(
        &self,
        opening: &Opening,
        block_len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto> {
        // SAFETY: `self` proves the features.
        unsafe { operations::commit(&self.0, opening, block_len, blinding_generators) }
    }

    fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint {
        // SAFETY: `self` proves the features.
        unsafe { operations::public_product(&self.0, scalars) }
    }
}

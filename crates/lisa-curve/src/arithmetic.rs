//! What a back end provides. The public methods of the same names check the arguments.

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;

use crate::cache::Source;
use crate::opening::Opening;

pub trait Arithmetic: Sync {
    fn name(&self) -> &'static str;

    fn generators(&self, source: Source) -> Box<dyn Products>;

    fn agree(
        &self,
        secret: &Scalar,
        peers: &[(CompressedRistretto, RistrettoPoint)],
        shared: &mut [CompressedRistretto],
    );

    /// `None` if any encoding is invalid.
    fn sum(&self, encodings: &[CompressedRistretto]) -> Option<RistrettoPoint>;
}

/// Generators in a back end's own form.
pub trait Products: Send + Sync {
    fn prepare(&self, count: usize);

    fn points(&self, count: usize) -> Vec<RistrettoPoint>;

    fn commit(
        &self,
        opening: &Opening,
        block_len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto>;

    fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint;
}

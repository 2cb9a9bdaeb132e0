//! Products of vectors with a list of generators.

use std::sync::Arc;

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};

use crate::arithmetic::Products;
use crate::backend::Backend;
use crate::library::{SHORT, ShortList};
use crate::opening::Opening;

/// An endless list of generators `G`, hashed to the group on first use.
///
/// The first 2¹⁹ are kept, in about 100 MB. Later ones are hashed on every use.
/// All methods use rayon's current pool.
pub struct Generators {
    short: ShortList,
    long: Box<dyn Products>,
}

impl Generators {
    /// Generator `i` is [`RistrettoPoint::from_uniform_bytes`] of `source(i)`.
    pub fn new(
        backend: Backend,
        source: impl Fn(usize) -> [u8; 64] + Send + Sync + 'static,
    ) -> Self {
        let source = Arc::new(source);
        Self { short: ShortList::new(source.clone()), long: backend.0.generators(source) }
    }

    /// Hashes the first `count` generators ahead of their use, as far as they are kept.
    pub fn prepare(&self, count: usize) {
        self.serving(count).prepare(count);
    }

    /// The first `count` generators.
    pub fn points(&self, count: usize) -> Vec<RistrettoPoint> {
        self.serving(count).points(count)
    }

    /// `weight·⟨x, G⟩ + blinding·H` for each block `x` of `block_len` scalars, in constant time.
    ///
    /// There is one block for each of `blinding_generators`, which are the uniform bytes of
    /// the `H`. Zeros fill the blocks after the last scalar.
    ///
    /// # Panics
    ///
    /// If the scalars do not fit the blocks, or one has a bit outside the opening's planes.
    pub fn commit(
        &self,
        opening: &Opening,
        block_len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto> {
        let room = block_len.saturating_mul(blinding_generators.len());
        assert!(opening.scalars.len() <= room, "more scalars than the blocks hold");
        assert!(opening.planes.hold(opening.scalars), "a scalar has a bit outside the planes");
        let block_len = block_len.min(opening.scalars.len()).max(1);
        self.serving(opening.scalars.len()).commit(opening, block_len, blinding_generators)
    }

    /// `⟨scalars, G⟩` for any little-endian integers, in a time that depends on them.
    pub fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint {
        self.serving(scalars.len()).public_product(scalars)
    }

    fn serving(&self, len: usize) -> &dyn Products {
        if len <= SHORT { &self.short } else { &*self.long }
    }
}

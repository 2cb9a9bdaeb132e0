//! Work that is too small for lanes and tables to pay, and goes to `curve25519-dalek`.

use std::sync::OnceLock;

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{MultiscalarMul, VartimeMultiscalarMul};
use zeroize::Zeroizing;

use crate::arithmetic::Products;
use crate::cache::Source;
use crate::opening::Opening;

/// The most scalars that a [`ShortList`] takes.
pub const SHORT: usize = 128;

/// The first generators in the library's form, each hashed on first use.
pub struct ShortList {
    source: Source,
    kept: Box<[OnceLock<RistrettoPoint>]>,
}

impl ShortList {
    pub fn new(source: Source) -> Self {
        Self { source, kept: (0..SHORT).map(|_| OnceLock::new()).collect() }
    }

    fn first(&self, count: usize) -> impl Iterator<Item = &RistrettoPoint> {
        let hash = |index| RistrettoPoint::from_uniform_bytes(&(self.source)(index));
        (0..count).map(move |index| self.kept[index].get_or_init(|| hash(index)))
    }
}

impl Products for ShortList {
    fn prepare(&self, count: usize) {
        self.first(count).for_each(drop);
    }

    fn points(&self, count: usize) -> Vec<RistrettoPoint> {
        self.first(count).copied().collect()
    }

    fn commit(
        &self,
        opening: &Opening,
        block_len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto> {
        let mut blocks = opening.scalars.chunks(block_len);
        let commit = |blinder| {
            let block = blocks.next().unwrap_or_default();
            let blinder = RistrettoPoint::from_uniform_bytes(blinder);
            let weighted = block.iter().map(|scalar| reduced(scalar) * opening.weight);
            let points = self.first(block.len()).chain([&blinder]);
            RistrettoPoint::multiscalar_mul(weighted.chain([*opening.blinding]), points).compress()
        };
        blinding_generators.iter().map(commit).collect()
    }

    fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint {
        let points = self.first(scalars.len());
        RistrettoPoint::vartime_multiscalar_mul(scalars.iter().map(reduced), points)
    }
}

pub fn agree(
    secret: &Scalar,
    peers: &[(CompressedRistretto, RistrettoPoint)],
    shared: &mut [CompressedRistretto],
) {
    // Only doubled points can be compressed with one inversion.
    let half = Zeroizing::new(secret.div_by_2());
    let halves = peers.iter().map(|(_, point)| point * *half);
    let halves = Zeroizing::new(halves.collect::<Vec<_>>());
    shared.copy_from_slice(&Zeroizing::new(RistrettoPoint::double_and_compress_batch(&*halves)));
}

fn reduced(bytes: &[u8; 32]) -> Scalar {
    Scalar::from_bytes_mod_order(*bytes)
}

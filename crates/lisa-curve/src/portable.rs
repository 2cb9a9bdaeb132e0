//! The back end for every processor: `curve25519-dalek`, which uses AVX2 where there is one.

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use curve25519_dalek::traits::{MultiscalarMul, VartimeMultiscalarMul};
use rayon::prelude::*;
use zeroize::Zeroizing;

use crate::arithmetic::{Arithmetic, Products};
use crate::cache::{CHUNK, Cache, Source};
use crate::opening::Opening;

/// Chunks in one variable-time product: enough for its set-up not to count.
const PUBLIC_CHUNKS: usize = 43;

pub struct Portable;

impl Arithmetic for Portable {
    fn name(&self) -> &'static str {
        "portable"
    }

    fn generators(&self, source: Source) -> Box<dyn Products> {
        let hash = |bytes: &[_]| bytes.iter().map(RistrettoPoint::from_uniform_bytes).collect();
        Box::new(Cache::<RistrettoPoint>::new(source, hash))
    }

    fn agree(
        &self,
        secret: &Scalar,
        peers: &[(CompressedRistretto, RistrettoPoint)],
        shared: &mut [CompressedRistretto],
    ) {
        // Only doubled points can be compressed with one inversion.
        let half = Zeroizing::new(secret.div_by_2());
        let halves = peers.iter().map(|(_, point)| point * *half);
        let halves = Zeroizing::new(halves.collect::<Vec<_>>());
        shared
            .copy_from_slice(&Zeroizing::new(RistrettoPoint::double_and_compress_batch(&*halves)));
    }

    fn sum(&self, encodings: &[CompressedRistretto]) -> Option<RistrettoPoint> {
        encodings.iter().map(CompressedRistretto::decompress).sum()
    }
}

impl Products for Cache<RistrettoPoint> {
    fn prepare(&self, count: usize) {
        Cache::prepare(self, count);
    }

    fn points(&self, count: usize) -> Vec<RistrettoPoint> {
        (0..).flat_map(|index| self.chunk(index).into_owned()).take(count).collect()
    }

    fn commit(
        &self,
        opening: &Opening,
        block_len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto> {
        let product = |(index, scalars): (usize, &[_])| {
            let generators = &self.chunk(index)[..scalars.len()];
            RistrettoPoint::multiscalar_mul(scalars.iter().map(reduced), generators)
        };
        let commit = |(index, blinding_generator)| {
            let block = opening.scalars.chunks(block_len).nth(index).unwrap_or_default();
            let points = Zeroizing::new([
                block.par_chunks(CHUNK).enumerate().map(product).sum(),
                RistrettoPoint::from_uniform_bytes(blinding_generator),
            ]);
            RistrettoPoint::multiscalar_mul([opening.weight, opening.blinding], &*points).compress()
        };
        blinding_generators.par_iter().enumerate().map(commit).collect()
    }

    fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint {
        let product = |(index, part): (usize, &[_])| {
            let first = index * PUBLIC_CHUNKS;
            let chunks = (first..first + part.len().div_ceil(CHUNK)).into_par_iter();
            let chunks: Vec<_> = chunks.map(|index| self.chunk(index)).collect();
            let generators = (0..part.len()).map(|at| &chunks[at / CHUNK][at % CHUNK]);
            RistrettoPoint::vartime_multiscalar_mul(part.iter().map(reduced), generators)
        };
        scalars.par_chunks(PUBLIC_CHUNKS * CHUNK).enumerate().map(product).sum()
    }
}

fn reduced(bytes: &[u8; 32]) -> Scalar {
    Scalar::from_bytes_mod_order(*bytes)
}

//! A back end's operations, in terms of its lanes.

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use zeroize::Zeroizing;

use crate::arithmetic::{Arithmetic, Products};
use crate::cache::{Cache, Source};
use crate::edwards::Points;
use crate::lanes::Lanes;
use crate::opening::{Opening, Planes};
use crate::ristretto::{decode, encode, from_uniform_bytes};
use crate::rows::{Blocks, chunk_len};
use crate::{buckets, library};

/// Blocks that share one set of tables: enough for making them not to count, and few enough
/// for the rows to stay in the second-level cache.
const BLOCKS: usize = 24;
/// The library is as fast for fewer points than this, and for any number if there is one lane.
const FEW: usize = 8;

struct LongList<L: Lanes> {
    cpu: L,
    cache: Cache<Points<L>>,
}

impl<L: Lanes> Arithmetic for L {
    fn name(&self) -> &'static str {
        L::NAME
    }

    fn generators(&self, source: Source) -> Box<dyn Products> {
        let cpu = *self;
        let hash = move |bytes: &[_]| {
            bytes.chunks(L::LANES).map(|bytes| from_uniform_bytes(cpu, bytes)).collect()
        };
        Box::new(LongList { cpu, cache: Cache::new(source, chunk_len::<L>(), hash) })
    }

    fn agree(
        &self,
        secret: &Scalar,
        peers: &[(CompressedRistretto, RistrettoPoint)],
        shared: &mut [CompressedRistretto],
    ) {
        if const { L::LANES == 1 } || peers.len() < FEW {
            return library::agree(secret, peers, shared);
        }
        let encodings: Vec<_> = peers.iter().map(|(encoding, _)| *encoding).collect();
        for (encodings, shared) in encodings.chunks(L::LANES).zip(shared.chunks_mut(L::LANES)) {
            let points = decode(*self, encodings).expect("each is a point's encoding");
            let products = Zeroizing::new(points.multiply(secret));
            shared.copy_from_slice(&Zeroizing::new(encode(&products))[..encodings.len()]);
        }
    }

    fn sum(&self, encodings: &[CompressedRistretto]) -> Option<RistrettoPoint> {
        if const { L::LANES == 1 } || encodings.len() < FEW {
            return encodings.iter().map(CompressedRistretto::decompress).sum();
        }
        let mut sum = Points::identity(*self);
        for encodings in encodings.chunks(L::LANES) {
            sum = sum.add(&decode(*self, encodings)?);
        }
        export(&sum.sum_lanes()).next()
    }
}

impl<L: Lanes> Products for LongList<L> {
    fn prepare(&self, count: usize) {
        self.cache.prepare(count);
    }

    fn points(&self, count: usize) -> Vec<RistrettoPoint> {
        let vectors = (0..).flat_map(|index| self.cache.chunk(index).into_owned());
        vectors.flat_map(|points| export(&points)).take(count).collect()
    }

    fn commit(
        &self,
        opening: &Opening,
        len: usize,
        blinding_generators: &[[u8; 64]],
    ) -> Vec<CompressedRistretto> {
        let (cpu, count) = (self.cpu, blinding_generators.len());
        let half_weight = Zeroizing::new(opening.weight.div_by_2());
        let mut commitments = Vec::with_capacity(count);
        let passes = count.div_ceil(BLOCKS).max(1);
        for blinders in blinding_generators.chunks(count.div_ceil(passes).max(1)) {
            let scalars = opening.scalars.get(commitments.len() * len..).unwrap_or_default();
            let blocks =
                Blocks { cpu, scalars, len, count: blinders.len(), planes: opening.planes };
            let products = blocks.doubled_products(&self.cache);
            for (products, blinders) in products.iter().zip(blinders.chunks(L::LANES)) {
                let blinds = from_uniform_bytes(cpu, blinders).multiply(opening.blinding);
                let terms = Zeroizing::new([products.multiply(&half_weight), blinds]);
                commitments.extend(&encode(&terms[0].add(&terms[1]))[..blinders.len()]);
            }
        }
        commitments
    }

    fn public_product(&self, scalars: &[[u8; 32]]) -> RistrettoPoint {
        let (cpu, len) = (self.cpu, scalars.len());
        let product = if L::BUCKETS {
            buckets::product(cpu, &self.cache, scalars)
        } else {
            let block = Blocks { cpu, scalars, len, count: 1, planes: Planes::of(scalars) };
            block.doubled_products(&self.cache)[0].multiply(&Scalar::ONE.div_by_2())
        };
        export(&product).next().expect("there is a lane")
    }
}

/// The library's form of public points. It has no way in but their encodings.
fn export<L: Lanes>(points: &Points<L>) -> impl Iterator<Item = RistrettoPoint> + use<L> {
    let encodings = encode(points).into_iter().take(L::LANES);
    encodings.map(|point| point.decompress().expect("it was encoded just now"))
}

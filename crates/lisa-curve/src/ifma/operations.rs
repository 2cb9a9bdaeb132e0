//! The back end's operations, in terms of eight points at a time.

use curve25519_dalek::ristretto::{CompressedRistretto, RistrettoPoint};
use curve25519_dalek::scalar::Scalar;
use zeroize::Zeroizing;

use super::edwards::Points;
use super::ristretto::{decode, encode, from_uniform_bytes};
use super::rows::Blocks;
use super::words::LANES;
use crate::cache::Cache;
use crate::opening::{Opening, Planes};

/// Blocks that share one set of tables: enough for making them not to count, and few enough
/// for the rows to stay in the second-level cache.
const BLOCKS: usize = 24;

#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn hash(bytes: &[[u8; 64]]) -> Vec<Points> {
    bytes.chunks(LANES).map(|bytes| from_uniform_bytes(bytes)).collect()
}

#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn agree(
    secret: &Scalar,
    peers: &[(CompressedRistretto, RistrettoPoint)],
    shared: &mut [CompressedRistretto],
) {
    for (peers, shared) in peers.chunks(LANES).zip(shared.chunks_mut(LANES)) {
        let points = decode(peers.iter().map(|(encoding, _)| encoding));
        let products = Zeroizing::new(points.expect("each is a point's encoding").multiply(secret));
        shared.copy_from_slice(&Zeroizing::new(encode(&products))[..peers.len()]);
    }
}

#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn sum(encodings: &[CompressedRistretto]) -> Option<RistrettoPoint> {
    let mut sum = Points::identity();
    for encodings in encodings.chunks(LANES) {
        sum = sum.add(&decode(encodings)?);
    }
    export(&sum.sum_lanes()).next()
}

#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn points(generators: &Cache<Points>, count: usize) -> Vec<RistrettoPoint> {
    let vectors = (0..).flat_map(|index| generators.chunk(index).into_owned());
    vectors.flat_map(|points| export(&points)).take(count).collect()
}

#[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
pub fn commit(
    generators: &Cache<Points>,
    opening: &Opening,
    len: usize,
    blinding_generators: &[[u8; 64]],
) -> Vec<CompressedRistretto> {
    let half_weight = Zeroizing::new(opening.weight.div_by_2());
    let mut commitments = Vec::with_capacity(blinding_generators.len());
    let passes = blinding_generators.len().div_ceil(BLOCKS).max(1);
    for blinders in blinding_generators.chunks(blinding_generators.len().div_ceil(passes).max(1)) {
        let scalars = opening.scalars.get(commitments.len() * len..).unwrap_or_default();
        let blocks = Blocks { scalars, len, count: blinders.len(), planes: opening.planes };
        let products = blocks.doubled_products(generators);
        for (products, blinders) in products.iter().zip(blinders.chunks(LANES)) {
            let blinds = Zeroizing::new(from_uniform_bytes(blinders).multiply(opening.blinding));
            let blinded = products.multiply(&half_weight).add(&blinds);
            commitments.extend(&encode(&blinded)[..blinders.len()]);
        }
    }
    commitments
}

#[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
pub fn public_product(generators: &Cache<Points>, scalars: &[[u8; 32]]) -> RistrettoPoint {
    let block = Blocks { scalars, len: scalars.len(), count: 1, planes: Planes::of(scalars) };
    let product = block.doubled_products(generators)[0].multiply(&Scalar::ONE.div_by_2());
    export(&product).next().expect("there are eight lanes")
}

/// The library's form of public points. It has no way in but their encodings.
#[target_feature(enable = "avx512ifma,avx512dq")]
fn export(points: &Points) -> impl Iterator<Item = RistrettoPoint> + use<> {
    encode(points).into_iter().map(|point| point.decompress().expect("it was encoded just now"))
}

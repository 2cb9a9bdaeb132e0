//! The commitment's generators, hashed to the group once a process.

use std::borrow::Cow;
use std::sync::{LazyLock, OnceLock};

use curve25519_dalek::ristretto::RistrettoPoint;
use rayon::prelude::*;

use crate::transcript::{Label, Transcript};

/// Generators hashed, cached and multiplied together.
pub const BLOCK: usize = 256;
/// Blocks that are kept, 335 MB at most. Longer vectors hash the rest on each use.
const CACHED_BLOCKS: usize = 8192;

static CACHE: [OnceLock<Vec<RistrettoPoint>>; CACHED_BLOCKS] =
    [const { OnceLock::new() }; CACHED_BLOCKS];

/// `H`, the generator of the randomness.
pub static BLINDING: LazyLock<RistrettoPoint> = LazyLock::new(|| hashed(0));

/// The generators of scalars `index * BLOCK` and the following.
pub fn block(index: usize) -> Cow<'static, [RistrettoPoint]> {
    let hash = || (0..BLOCK).map(|offset| hashed((1 + index * BLOCK + offset) as u64)).collect();
    match CACHE.get(index) {
        Some(cached) => Cow::Borrowed(cached.get_or_init(hash)),
        None => Cow::Owned(hash()),
    }
}

/// Hashes the generators of a vector this long ahead of their use, on all cores.
pub fn prepare(scalars: usize) {
    (0..scalars.div_ceil(BLOCK).min(CACHED_BLOCKS))
        .into_par_iter()
        .for_each(|index| drop(block(index)));
}

fn hashed(index: u64) -> RistrettoPoint {
    static START: LazyLock<Transcript> = LazyLock::new(|| Transcript::new(Label::Generator));
    RistrettoPoint::from_uniform_bytes(&START.clone().number(index).output())
}

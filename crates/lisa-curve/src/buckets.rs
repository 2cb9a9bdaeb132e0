//! Products with public scalars, by Pippenger's buckets. Addresses depend on the scalars.
//!
//! Every lane takes a window of its own from the same scalar, so no two lanes share a bucket.

use rayon::prelude::*;

use crate::cache::Cache;
use crate::edwards::Points;
use crate::lanes::{Lanes, MAX_LANES, vectorised};
use crate::opening::Planes;
use crate::rows::chunk_len;

/// Chunks of generators that are held as addends at a time, in about 7 MB.
const CHUNKS: usize = 256;
/// The buckets of a wider window would miss the cache more than they save.
const WIDEST: usize = 11;

/// One lane of an `Addend`.
type Single<L> = [<L as Lanes>::Lane; 3];

/// `⟨scalars, G⟩`, in every lane.
pub fn product<L: Lanes>(cpu: L, generators: &Cache<Points<L>>, scalars: &[[u8; 32]]) -> Points<L> {
    let mut product = Points::identity(cpu);
    for (part, scalars) in scalars.chunks(CHUNKS * chunk_len::<L>()).enumerate() {
        let chunks = (0..scalars.len().div_ceil(chunk_len::<L>())).into_par_iter();
        let addends = chunks.map(|chunk| addends(cpu, &generators.chunk(part * CHUNKS + chunk)));
        product = product.add(&part_product(cpu, &addends.collect::<Vec<_>>(), scalars));
    }
    product
}

fn addends<L: Lanes>(cpu: L, chunk: &[Points<L>]) -> Vec<Single<L>> {
    let (mut scales, mut singles) = (Vec::new(), Vec::with_capacity(chunk_len::<L>()));
    Points::find_scales(cpu, chunk, &mut scales);
    for (points, scale) in chunk.iter().zip(&scales) {
        let addend = points.normalise(scale);
        singles.extend((0..L::LANES).map(|lane| addend.each_ref().map(|part| L::lane(part, lane))));
    }
    singles
}

fn part_product<L: Lanes>(cpu: L, addends: &[Vec<Single<L>>], scalars: &[[u8; 32]]) -> Points<L> {
    // Signed digits need one bit more.
    let bits = Planes::of(scalars).end() + 1;
    let passes = |width: usize| bits.div_ceil(width * L::LANES);
    // Summing a bucket costs about as much as three terms, and a window has 2^(width − 1).
    let cost = |&width: &usize| passes(width) * (scalars.len() + (3 << (width - 1)));
    let width = (1..=WIDEST).min_by_key(cost).unwrap_or(WIDEST);
    let pass = |pass| window_sums(cpu, addends, scalars, pass * L::LANES, width);
    let sums: Vec<_> = (0..passes(width)).into_par_iter().map(pass).collect();
    (0..bits.div_ceil(width)).rfold(Points::identity(cpu), |higher, window| {
        higher.double(width as u32).add(&Points::gather(&sums, &|_| window))
    })
}

/// The product with one window's digits in each lane, from window `first` on.
fn window_sums<L: Lanes>(
    cpu: L,
    addends: &[Vec<Single<L>>],
    scalars: &[[u8; 32]],
    first: usize,
    width: usize,
) -> Points<L> {
    let (identity, largest) = (Points::identity(cpu), 1 << (width - 1));
    // Zero digits have buckets too, which are never summed.
    let mut buckets = vec![identity.lane(0); (largest + 1) * L::LANES];
    vectorised!(cpu, {
        for (scalar, [sum, difference, t]) in scalars.iter().zip(addends.iter().flatten()) {
            let mut padded = [0; 64];
            padded[1..33].copy_from_slice(scalar);
            let (mut chosen, mut negative) = ([0; MAX_LANES], 0);
            for (lane, chosen) in chosen.iter_mut().enumerate().take(L::LANES) {
                let digit = digit(&padded, first + lane, width);
                *chosen = digit.unsigned_abs() as usize * L::LANES + lane;
                negative |= u8::from(digit < 0) << lane;
            }
            let addend = [cpu.merge(|_| *sum), cpu.merge(|_| *difference), cpu.merge(|_| *t)];
            let sums = Points::merge(cpu, |lane| &buckets[chosen[lane]]);
            let sums = sums.add_signed(addend, cpu.mask(negative));
            for lane in 0..L::LANES {
                buckets[chosen[lane]] = sums.lane(lane);
            }
        }
        let (mut tail, mut total) = (identity, identity);
        for bucket in buckets.chunks_exact(L::LANES).skip(1).rev() {
            tail = tail.add(&Points::merge(cpu, |lane| &bucket[lane]));
            total = total.add(&tail);
        }
        total
    })
}

/// Booth's digit, at most `2^(width − 1)` either way: the window as a signed number, plus the bit
/// below it. `padded` is a zero byte, the scalar, and zeros.
#[inline(always)]
fn digit(padded: &[u8; 64], window: usize, width: usize) -> i32 {
    let below = 7 + window * width;
    let bytes = padded[below / 8..].first_chunk().expect("a window starts below bit 400");
    let signed = i32::from_le_bytes(*bytes) >> (below % 8) << (31 - width) >> (31 - width);
    (signed + 1) >> 1
}

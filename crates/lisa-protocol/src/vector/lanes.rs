//! Packing many small integers into each scalar, with room for their sums.

use lisa_curve::Planes;

use super::scalars::{self, SCALAR_BYTES, Scalars};
use super::task::Task;
use crate::violation::{Violation, require};

/// Bits of a scalar that can never reach the group order.
const USABLE_BITS: usize = 252;

/// How a task's values are laid out for a federation. Lane 0 holds the weight,
/// and lane `1 + i` value `i`.
#[derive(Clone, Copy, Debug)]
pub struct Lanes {
    width: usize,
    per_scalar: usize,
    count: usize,
    max_weight: u64,
    max_value: u64,
}

impl Lanes {
    pub fn new(task: &Task, users: u32) -> Self {
        let (max_weight, max_value) =
            (task.options().max_weight, u64::MAX >> (64 - task.options().bits));
        // The limits on users, weights and bits keep this below 2^125.
        let largest = u128::from(users) * u128::from(max_weight) * u128::from(max_value);
        let width = (largest.ilog2() + 1) as usize;
        let count = task.layout().values() + 1;
        Self { width, per_scalar: USABLE_BITS / width, count, max_weight, max_value }
    }

    /// Bits in a lane.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Scalars in a vector.
    pub fn scalars(&self) -> usize {
        self.count.div_ceil(self.per_scalar)
    }

    /// Where an unweighted vector may have bits set.
    pub(super) fn planes(&self) -> Planes {
        let bits = self.max_value.count_ones() as usize;
        let starts = (0..self.per_scalar.min(self.count)).map(|lane| lane * self.width);
        starts.flat_map(|start| start..start + bits).map(|plane| plane as u8).collect()
    }

    /// Whether a weight may be other than 1.
    pub(super) fn is_weighted(&self) -> bool {
        self.max_weight > 1
    }

    /// Starts a vector. Every lane must then be pushed, in order.
    pub fn packer<'a>(&self, vector: &'a mut Scalars) -> Packer<'a> {
        let full = self.per_scalar * self.width;
        Packer {
            scalars: vector.as_mut_slice(),
            width: self.width,
            full,
            index: 0,
            bit: 0,
            words: [0; 6],
        }
    }

    /// Every lane of a vector, in order.
    pub fn unpack(&self, vector: &[[u8; SCALAR_BYTES]]) -> impl Iterator<Item = u128> {
        let (width, per_scalar) = (self.width, self.per_scalar);
        let lanes = move |scalar| {
            let halves = halves(scalar);
            (0..per_scalar).map(move |lane| bits_from(halves, lane * width) & ((1 << width) - 1))
        };
        vector.iter().flat_map(lanes).take(self.count)
    }

    /// Checks that `sum` could be the sum of `users` inputs, and returns its total weight.
    pub fn check_sum(&self, sum: &[[u8; SCALAR_BYTES]], users: u32) -> Result<u64, Violation> {
        let mut lanes = self.unpack(sum);
        let weight = lanes.next().unwrap_or(0);
        let (min, max) = (u64::from(users), u64::from(users) * self.max_weight);
        require(
            (min.into()..=max.into()).contains(&weight),
            Violation::TotalWeight { weight, min, max },
        )?;
        let largest = weight * u128::from(self.max_value);
        if let Some(index) = lanes.position(|lane| lane > largest) {
            return Err(Violation::Lane { index });
        }
        for (index, scalar) in sum.iter().enumerate() {
            let used = (self.count - index * self.per_scalar).min(self.per_scalar) * self.width;
            let [low, high] = halves(scalar);
            let length =
                if high == 0 { 128 - low.leading_zeros() } else { 256 - high.leading_zeros() };
            require(length as usize <= used, Violation::Padding)?;
        }
        Ok(weight as u64)
    }
}

/// Fills a vector lane by lane. Its timing depends on the layout alone.
#[derive(zeroize::ZeroizeOnDrop)]
pub struct Packer<'a> {
    #[zeroize(skip)]
    scalars: &'a mut [[u8; SCALAR_BYTES]],
    width: usize,
    full: usize,
    index: usize,
    bit: usize,
    /// The current scalar, and two words of slack that only ever receive zeros.
    words: [u64; 6],
}

impl Packer<'_> {
    /// Appends a lane, which must fit the width.
    #[inline]
    pub fn push(&mut self, lane: u128) {
        let (word, shift) = (self.bit / 64 % 4, self.bit % 64);
        let low = u128::from(lane as u64) << shift;
        self.words[word] |= low as u64;
        self.words[word + 1] |= (low >> 64) as u64;
        if self.width > 64 {
            let high = (lane >> 64) << shift;
            self.words[word + 1] |= high as u64;
            self.words[word + 2] |= (high >> 64) as u64;
        }
        self.bit += self.width;
        if self.bit == self.full {
            self.flush();
        }
    }

    /// Writes the last scalar.
    pub fn finish(mut self) {
        if self.bit > 0 {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let [a, b, c, d, ..] = std::mem::take(&mut self.words);
        self.scalars[self.index] = scalars::bytes([a, b, c, d]);
        (self.index, self.bit) = (self.index + 1, 0);
    }
}

fn halves(scalar: &[u8; SCALAR_BYTES]) -> [u128; 2] {
    std::array::from_fn(|half| u128::from_le_bytes(scalar.as_chunks().0[half]))
}

/// The 128 bits from `bit` upwards.
fn bits_from([low, high]: [u128; 2], bit: usize) -> u128 {
    match bit {
        0 => low,
        1..128 => (low >> bit) + (high << (128 - bit)),
        _ => high >> (bit - 128),
    }
}

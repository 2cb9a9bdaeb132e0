//! Tables of the signed sums `±G₀ ± … ± G₅` of six generators.
//!
//! Signs rather than subsets, because negating is cheap: 32 entries then serve six bits.

use super::edwards::{Addend, Points};
use super::field::{LIMBS, Tight};
use super::words::{LANES, Words};

/// Generators in a table.
pub const WIDTH: usize = 6;
/// The sums in which the last generator is negative.
const ENTRIES: usize = 1 << (WIDTH - 1);

/// Entry `e` is in lane `e % 8` of element `e / 8`.
#[derive(Clone, Copy)]
pub struct Table([Addend; ENTRIES / LANES]);

impl Table {
    /// In each lane, adds generator `i` to `sum` if bit `i` of the lane's digit is set, and
    /// subtracts it if not. In constant time.
    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn add_to(&self, sum: &mut Points, digits: [u8; LANES]) {
        let digits = Words::from_bytes(digits);
        let negative = digits.bit(WIDTH as u64 - 1);
        let entry = negative.select(digits ^ digits.splat(u64::MAX), digits);
        let (upper, [a, b, c, d]) = (entry.bit(4), &self.0);
        let mut addend = *a;
        for (part, coordinate) in addend.0.iter_mut().enumerate() {
            for (limb, words) in coordinate.0.iter_mut().enumerate() {
                let low = entry.pick(a.0[part].0[limb], b.0[part].0[limb]);
                let high = entry.pick(c.0[part].0[limb], d.0[part].0[limb]);
                *words = upper.select(high, low);
            }
        }
        *sum = sum.add_signed(&addend, negative);
    }
}

/// Makes tables, and keeps its memory from one call to the next. All of it is public.
#[derive(Default)]
pub struct Tabulator {
    sums: Vec<Points>,
    inverses: Vec<Tight>,
    tables: Vec<Table>,
}

impl Tabulator {
    /// Eight tables for each batch, one for each lane: table `8b + l` is of lane `l` of batch `b`.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn tabulate(&mut self, batches: &[[Points; WIDTH]]) -> &[Table] {
        self.sums.clear();
        self.sums.reserve(batches.len() * ENTRIES);
        for batch in batches {
            self.push_sums(batch);
        }
        self.invert();
        let blank = Addend([Tight::small(0); 3]);
        self.tables.resize(batches.len() * LANES, Table([blank; _]));
        let eights = self.sums.chunks(LANES).zip(self.inverses.chunks(LANES));
        let mut entries = [blank; LANES];
        for (index, (sums, inverses)) in eights.enumerate() {
            for ((entry, sum), inverse) in entries.iter_mut().zip(sums).zip(inverses) {
                *entry = sum.normalise(*inverse);
            }
            let (batch, element) = (index / (ENTRIES / LANES), index % (ENTRIES / LANES));
            let tables = &mut self.tables[batch * LANES..][..LANES];
            for part in 0..3 {
                for limb in 0..LIMBS {
                    let rows = entries.each_ref().map(|entry| entry.0[part].0[limb]);
                    for (table, words) in tables.iter_mut().zip(Words::transpose(rows)) {
                        table.0[element].0[part].0[limb] = words;
                    }
                }
            }
        }
        &self.tables
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn push_sums(&mut self, [others @ .., last]: &[Points; WIDTH]) {
        let first = self.sums.len();
        self.sums.push(others.iter().fold(*last, |sum, generator| sum.add(generator)).negate());
        for generator in others {
            let flip = generator.double(1).prepare();
            for entry in first..self.sums.len() {
                self.sums.push(self.sums[entry].add_prepared(&flip));
            }
        }
    }

    /// Finds `1/2z` for every sum with one inversion. The formulas never give a zero `z`.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn invert(&mut self) {
        self.inverses.clear();
        self.inverses.reserve(self.sums.len());
        let mut product = Tight::small(1);
        for sum in &self.sums {
            self.inverses.push(product);
            product = (product * sum.z).tight();
        }
        let mut inverse = (product + product).invert();
        for (earlier, sum) in self.inverses.iter_mut().zip(&self.sums).rev() {
            (*earlier, inverse) = ((inverse * *earlier).tight(), inverse * sum.z);
        }
    }
}

//! Products by bit planes.
//!
//! A *row* is the product of the generators with one plane of one block. Every lane sums a row
//! of its own, and all read the same table, so a look-up is a shuffle of registers. Horner's rule
//! then joins a block's rows.
//!
//! The tables count a clear bit as −1. One more row, of a plane of zeros, therefore sums to `−ΣG`,
//! and any other row less that one is *twice* its plane's product.

use rayon::prelude::*;
use zeroize::Zeroizing;

use super::edwards::Points;
use super::table::{Tabulator, WIDTH};
use super::words::{LANES, slice_bits};
use crate::cache::{CHUNK, Cache};
use crate::opening::{Planes, words};

/// Generators whose tables are made side by side.
const BATCH: usize = WIDTH * LANES;
const _: () = assert!(CHUNK.is_multiple_of(BATCH));

/// Blocks of scalars that share their tables.
#[derive(Clone, Copy)]
pub struct Blocks<'a> {
    /// Zeros follow them.
    pub scalars: &'a [[u8; 32]],
    pub len: usize,
    pub count: usize,
    pub planes: Planes,
}

/// Block by block and plane by plane, with the row of zeros last.
type Rows = Zeroizing<Box<[Points]>>;

impl Blocks<'_> {
    /// Twice each block's product with the generators, in constant time.
    #[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
    pub fn doubled_products(self, generators: &Cache<Points>) -> Zeroizing<Vec<Points>> {
        let rows = self.rows(generators);
        let products = (0..self.count).step_by(LANES).map(|first| self.join(&rows, first));
        Zeroizing::new(products.collect())
    }

    #[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
    fn rows(self, generators: &Cache<Points>) -> Rows {
        let vectors = (self.zero_row() + 1).div_ceil(LANES);
        let empty = || Rows::new(vec![Points::identity(); vectors].into());
        let add_chunk = |(mut rows, mut tabulator): (Rows, Tabulator), index| {
            self.add_chunk(&mut rows, &mut tabulator, &generators.chunk(index), index * CHUNK);
            (rows, tabulator)
        };
        let merge = |mut rows: Rows, others: Rows| {
            rows.iter_mut().zip(others.iter()).for_each(|(row, other)| *row = row.add(other));
            rows
        };
        let chunks = self.len.div_ceil(CHUNK);
        // Every part has rows of its own to clear and merge, so a thread gets few parts.
        let part = chunks / rayon::current_num_threads().pow(2);
        (0..chunks)
            .into_par_iter()
            .with_min_len(part.max(1))
            .fold(|| (empty(), Tabulator::default()), add_chunk)
            .map(|(rows, _)| rows)
            .reduce_with(merge)
            .unwrap_or_else(empty)
    }

    /// Adds the terms of the columns from `first` on, whose generators are `chunk`.
    #[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
    fn add_chunk(
        self,
        rows: &mut [Points],
        tabulator: &mut Tabulator,
        chunk: &[Points],
        first: usize,
    ) {
        let batches = (self.len - first).min(CHUNK).div_ceil(BATCH);
        let tables = tabulator.tabulate(&chunk.as_chunks().0[..batches]);
        let mut digits = Zeroizing::new(vec![0; rows.len() * LANES + 64].into_boxed_slice());
        for (index, table) in tables.iter().enumerate() {
            self.slice(first + index / LANES * BATCH + index % LANES, &mut digits);
            for (sum, digits) in rows.iter_mut().zip(digits.as_chunks().0) {
                table.add_to(sum, *digits);
            }
        }
    }

    /// Every row's digit for the table whose first generator is that of `column`.
    #[target_feature(enable = "avx512ifma,avx512dq,avx512vbmi2")]
    fn slice(self, column: usize, mut digits: &mut [u8]) {
        for block in 0..self.count {
            let scalars: [_; WIDTH] = std::array::from_fn(|index| {
                let column = column + index * LANES;
                let scalar = self.scalars.get(block * self.len + column);
                scalar.filter(|_| column < self.len).unwrap_or(&[0; 32])
            });
            for (word, planes) in self.planes.0.into_iter().enumerate() {
                let room = digits.first_chunk_mut().expect("64 spare bytes follow the last row");
                slice_bits(scalars.map(|scalar| words(scalar)[word]), planes, room);
                digits = &mut digits[planes.count_ones() as usize..];
            }
        }
    }

    /// Horner's rule for eight blocks from `first` on. Spare lanes repeat the last block.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn join(self, rows: &[Points], first: usize) -> Points {
        let offset = Points::gather(rows, [self.zero_row(); LANES]).negate().prepare();
        let mut ends: [_; LANES] =
            std::array::from_fn(|lane| (first + lane + 1).min(self.count) * self.rows_per_block());
        let mut product = Points::identity();
        for plane in (0..256).rev() {
            product = product.double(1);
            if self.planes.0[plane / 64] >> (plane % 64) & 1 == 1 {
                ends = ends.map(|end| end - 1);
                product = product.add(&Points::gather(rows, ends)).add_prepared(&offset);
            }
        }
        product
    }

    fn rows_per_block(self) -> usize {
        self.planes.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    fn zero_row(self) -> usize {
        self.count * self.rows_per_block()
    }
}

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

use crate::cache::Cache;
use crate::edwards::Points;
use crate::lanes::{Lanes, MAX_LANES, MAX_WIDTH, vectorised};
use crate::opening::{Planes, words};
use crate::table::{Tabulator, add_entries};

/// Generators that are hashed, kept and tabulated together.
pub const fn chunk_len<L: Lanes>() -> usize {
    32 * L::WIDTH
}

/// Blocks of scalars that share their tables.
#[derive(Clone, Copy)]
pub struct Blocks<'a, L> {
    pub cpu: L,
    /// Zeros follow them.
    pub scalars: &'a [[u8; 32]],
    pub len: usize,
    pub count: usize,
    pub planes: Planes,
}

/// Block by block and plane by plane, with the row of zeros last.
type Rows<L> = Zeroizing<Box<[Points<L>]>>;

impl<L: Lanes> Blocks<'_, L> {
    /// Twice each block's product with the generators, in constant time.
    pub fn doubled_products(self, generators: &Cache<Points<L>>) -> Zeroizing<Vec<Points<L>>> {
        let rows = self.rows(generators);
        let products = (0..self.count).step_by(L::LANES).map(|first| self.join(&rows, first));
        Zeroizing::new(products.collect())
    }

    fn rows(self, generators: &Cache<Points<L>>) -> Rows<L> {
        let vectors = (self.zero_row() + 1).next_multiple_of(MAX_LANES) / L::LANES;
        let chunks = self.len.div_ceil(chunk_len::<L>());
        // Every part has rows of its own to clear and merge, so a thread gets one part.
        let parts = rayon::current_num_threads().min(chunks).max(1);
        let part = |part: usize| {
            let mut rows = Rows::new(vec![Points::identity(self.cpu); vectors].into());
            let mut tabulator = Tabulator::new(self.cpu);
            for index in (part..chunks).step_by(parts) {
                self.add_chunk(&mut rows, &mut tabulator, &generators.chunk(index), index);
            }
            rows
        };
        let merge = |mut rows: Rows<L>, others: Rows<L>| {
            rows.iter_mut().zip(others.iter()).for_each(|(row, other)| *row = row.add(other));
            rows
        };
        (0..parts).into_par_iter().map(part).reduce_with(merge).expect("there is a part")
    }

    /// Adds the terms whose generators are `chunk`, the one with this index.
    fn add_chunk(
        self,
        rows: &mut [Points<L>],
        tabulator: &mut Tabulator<L>,
        chunk: &[Points<L>],
        index: usize,
    ) {
        let (first, batch) = (index * chunk_len::<L>(), L::WIDTH * L::LANES);
        let batches = (self.len - first).min(chunk_len::<L>()).div_ceil(batch);
        let tables = tabulator.tabulate(&chunk[..batches * L::WIDTH]);
        let mut digits = Zeroizing::new(vec![0; rows.len() * L::LANES + 64].into_boxed_slice());
        for (index, table) in tables.iter().enumerate() {
            self.slice(first + index / L::LANES * batch + index % L::LANES, &mut digits);
            add_entries(self.cpu, table, &digits, rows);
        }
    }

    /// Every row's digit for the table whose first generator is that of `column`.
    fn slice(self, column: usize, digits: &mut [u8]) {
        let rows_per_block = self.planes.count();
        vectorised!(self.cpu, {
            for block in 0..self.count {
                let mut scalars = [[0; 4]; MAX_WIDTH];
                for (index, scalar) in scalars.iter_mut().enumerate().take(L::WIDTH) {
                    let column = column + index * L::LANES;
                    let bytes = self.scalars.get(block * self.len + column);
                    *scalar = words(bytes.filter(|_| column < self.len).unwrap_or(&[0; 32]));
                }
                self.cpu.slice(&scalars, self.planes, &mut digits[block * rows_per_block..]);
            }
        })
    }

    /// Horner's rule for a block in each lane, from `first` on. Spare lanes repeat the last block.
    fn join(self, rows: &[Points<L>], first: usize) -> Points<L> {
        let offset = Points::gather(rows, &|_| self.zero_row()).negate().prepare();
        let rows_per_block = self.planes.count();
        let (mut product, mut row) = (Points::identity(self.cpu), rows_per_block);
        for plane in (0..self.planes.end()).rev() {
            product = product.double(1);
            if self.planes.contains(plane) {
                row -= 1;
                let position =
                    |lane: usize| (first + lane).min(self.count - 1) * rows_per_block + row;
                product = product.add(&Points::gather(rows, &position)).add_prepared(&offset);
            }
        }
        product
    }

    fn zero_row(self) -> usize {
        self.count * self.planes.count()
    }
}

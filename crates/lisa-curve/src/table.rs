//! Tables of the signed sums `±G₀ ± G₁ ± …` of a few generators.
//!
//! Signs rather than subsets, because negating is cheap: a table holds only the sums in which
//! the last generator is negative, so 32 entries serve six bits.

use crate::edwards::Points;
use crate::field::Factor;
use crate::lanes::{Lanes, MAX_LANES, vectorised};

/// Makes tables, and keeps its memory from one call to the next. All of it is public.
pub struct Tabulator<L: Lanes> {
    cpu: L,
    sums: Vec<Points<L>>,
    scales: Vec<Factor<L>>,
    tables: Vec<L::Table>,
}

impl<L: Lanes> Tabulator<L> {
    pub fn new(cpu: L) -> Self {
        Self { cpu, sums: Vec::new(), scales: Vec::new(), tables: Vec::new() }
    }

    /// A table for each lane of each batch of `WIDTH` elements, batch by batch.
    pub fn tabulate(&mut self, generators: &[Points<L>]) -> &[L::Table] {
        let (cpu, batches) = (self.cpu, generators.len() / L::WIDTH);
        let eighths = (1 << (L::WIDTH - 1)) / 8;
        self.sums.clear();
        self.sums.reserve(batches * eighths * 8);
        for batch in generators.chunks(L::WIDTH) {
            self.push_sums(batch);
        }
        Points::find_scales(cpu, &self.sums, &mut self.scales);
        self.tables.resize(batches * L::LANES, cpu.blank_table());
        let mut entries = [[self.scales[0].limbs; 3]; 8];
        for (index, (sums, scales)) in self.sums.chunks(8).zip(self.scales.chunks(8)).enumerate() {
            for ((entry, sum), scale) in entries.iter_mut().zip(sums).zip(scales) {
                *entry = sum.normalise(scale);
            }
            let tables = &mut self.tables[index / eighths * L::LANES..][..L::LANES];
            vectorised!(cpu, cpu.store(tables, index % eighths, &entries));
        }
        &self.tables
    }

    fn push_sums(&mut self, batch: &[Points<L>]) {
        let (first, others, last) = (self.sums.len(), &batch[..L::WIDTH - 1], batch[L::WIDTH - 1]);
        self.sums.push(others.iter().fold(last, |sum, generator| sum.add(generator)).negate());
        for generator in others {
            let flip = generator.double(1).prepare();
            for entry in first..self.sums.len() {
                self.sums.push(self.sums[entry].add_prepared(&flip));
            }
        }
    }
}

/// In each lane of `sums`, adds the table's generator `i` if bit `i` of the lane's digit is set,
/// and subtracts it if not. In constant time. This loop is most of a commitment.
pub fn add_entries<L: Lanes>(cpu: L, table: &L::Table, digits: &[u8], sums: &mut [Points<L>]) {
    vectorised!(cpu, {
        for (sums, digits) in sums.chunks_exact_mut(MAX_LANES / L::LANES).zip(digits.as_chunks().0)
        {
            cpu.look_up(
                table,
                *digits,
                #[inline(always)]
                |index, addend, negative| sums[index] = sums[index].add_signed(addend, negative),
            );
        }
    })
}

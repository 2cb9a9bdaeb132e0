//! The back end for every processor: one lane, in fiat-crypto's verified field.
//!
//! A term has fiat-crypto's tight bounds, and a factor its loose ones.

use std::hint::black_box;

use fiat_crypto::curve25519_64::{
    fiat_25519_add, fiat_25519_carry, fiat_25519_carry_mul, fiat_25519_carry_square,
    fiat_25519_loose_field_element as Loose, fiat_25519_sub,
    fiat_25519_tight_field_element as Tight, fiat_25519_to_bytes,
};

use crate::lanes::{Lanes, MAX_LANES};
use crate::opening::words;

type Limbs = [u64; 5];

const WIDTH: usize = 5;
const ENTRIES: usize = 1 << (WIDTH - 1);

#[derive(Clone, Copy)]
pub struct Portable;

/// Fifteen limbs, padded so that the scan can use whatever vectors the target has.
#[derive(Clone, Copy)]
#[repr(align(16))]
pub struct Entry([u64; 16]);

impl Lanes for Portable {
    const NAME: &str = "portable";
    const LANES: usize = 1;
    const WIDTH: usize = WIDTH;
    const BUCKETS: bool = true;

    type Limbs = Limbs;
    type Lane = Limbs;
    /// All ones or all zeros.
    type Mask = u64;
    type Table = [Entry; ENTRIES];

    #[inline(never)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn import(digits: Limbs) -> Limbs {
        digits
    }

    #[inline(always)]
    fn lane(limbs: &Limbs, _: usize) -> Limbs {
        *limbs
    }

    #[inline(always)]
    fn merge(self, lane: impl Fn(usize) -> Limbs) -> Limbs {
        lane(0)
    }

    #[inline(always)]
    fn canonical(self, term: Limbs) -> [[u64; MAX_LANES]; 4] {
        let mut bytes = [0; 32];
        fiat_25519_to_bytes(&mut bytes, &Tight(term));
        words(&bytes).map(|word| [word, 0, 0, 0, 0, 0, 0, 0])
    }

    #[inline(always)]
    fn factor(self, term: Limbs) -> Limbs {
        term
    }

    #[inline(always)]
    fn term(self, factor: Limbs) -> Limbs {
        let mut term = Tight([0; 5]);
        fiat_25519_carry(&mut term, &Loose(factor));
        term.0
    }

    #[inline(always)]
    fn add(self, a: Limbs, b: Limbs) -> Limbs {
        let mut sum = Loose([0; 5]);
        fiat_25519_add(&mut sum, &Tight(a), &Tight(b));
        sum.0
    }

    #[inline(always)]
    fn sub(self, a: Limbs, b: Limbs) -> Limbs {
        let mut difference = Loose([0; 5]);
        fiat_25519_sub(&mut difference, &Tight(a), &Tight(b));
        difference.0
    }

    /// Inlined products are interleaved, spill, and are slower.
    #[inline(never)]
    fn mul(self, a: Limbs, b: Limbs) -> Limbs {
        let mut product = Tight([0; 5]);
        fiat_25519_carry_mul(&mut product, &Loose(a), &Loose(b));
        product.0
    }

    #[inline(always)]
    fn square(self, a: Limbs) -> Limbs {
        let mut square = Tight([0; 5]);
        fiat_25519_carry_square(&mut square, &Loose(a));
        square.0
    }

    #[inline(always)]
    fn mask(self, bits: u8) -> u64 {
        // Hidden from the optimiser, which could turn a choice into a branch.
        black_box(u64::from(bits & 1).wrapping_neg())
    }

    #[inline(always)]
    fn select(self, mask: u64, set: Limbs, clear: Limbs) -> Limbs {
        std::array::from_fn(|i| clear[i] ^ (mask & (set[i] ^ clear[i])))
    }

    fn blank_table(self) -> Self::Table {
        [Entry([0; _]); _]
    }

    #[inline(always)]
    fn store(self, tables: &mut [Self::Table], eighth: usize, entries: &[[Limbs; 3]; 8]) {
        for (stored, entry) in tables[0][8 * eighth..].iter_mut().zip(entries) {
            stored.0[..15].copy_from_slice(entry.as_flattened());
        }
    }

    /// Reads every entry for every digit.
    #[inline(always)]
    fn look_up(
        self,
        table: &Self::Table,
        digits: [u8; MAX_LANES],
        mut each: impl FnMut(usize, [Limbs; 3], u64),
    ) {
        for (index, digit) in digits.into_iter().enumerate() {
            let negative = self.mask(digit >> (WIDTH - 1));
            let wanted = (u64::from(digit) ^ negative) % ENTRIES as u64;
            let mask = |entry| (((entry as u64 ^ wanted) as i64 - 1) >> 63) as u64;
            let masks: [u64; ENTRIES] = black_box(std::array::from_fn(mask));
            let mut found = [0; 16];
            for (entry, mask) in table.iter().zip(masks) {
                for (found, limb) in found.iter_mut().zip(entry.0) {
                    *found |= limb & mask;
                }
            }
            each(index, std::array::from_fn(|part| found.as_chunks().0[part]), negative);
        }
    }
}

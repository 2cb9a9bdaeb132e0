//! What a kind of processor provides: integers modulo `p = 2^255 − 19`, several side by side.

use zeroize::Zeroize;

use crate::opening::Planes;

/// The most lanes in any back end, and the rows that one look-up serves.
pub const MAX_LANES: usize = 8;
/// The most generators in any back end's table.
pub const MAX_WIDTH: usize = 6;

/// Compiles a block as a function of its own, with the processor features of `cpu`.
///
/// Only what is inlined into the block gets them too, so all that touches a register is
/// `#[inline(always)]` or has such a block. A lapse is slow, but still right.
macro_rules! vectorised {
    ($cpu:expr, $body:expr) => {
        $cpu.run(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;

/// A value is the proof that the processor can run the implementation.
///
/// Limbs come with one of two bounds, which each implementation sets: a *term* can be added, and
/// a *factor* can be multiplied. No method's time or addresses depend on limbs, masks or digits.
pub trait Lanes: Copy + Send + Sync + 'static {
    /// As `LISA_BACKEND` spells it.
    const NAME: &str;
    /// A power of two, at most [`MAX_LANES`].
    const LANES: usize;
    /// Generators in a table, from 4 to [`MAX_WIDTH`].
    const WIDTH: usize;
    /// Whether public products go by buckets rather than by bit planes.
    const BUCKETS: bool;

    /// An integer in every lane.
    type Limbs: Copy + Send + Sync + Zeroize;
    /// The limbs of one lane.
    type Lane: Copy + Send + Sync;
    /// A choice in every lane.
    type Mask: Copy;
    /// `2^(WIDTH − 1)` entries of three factors.
    type Table: Clone + Send;

    /// See [`vectorised`].
    fn run<R>(self, work: impl FnOnce() -> R) -> R;

    /// The factor with these five digits to the base `2^51`, lowest first.
    fn import(digits: [u64; 5]) -> Self::Lane;

    /// `lane` is public.
    fn lane(limbs: &Self::Limbs, lane: usize) -> Self::Lane;

    fn merge(self, lane: impl Fn(usize) -> Self::Lane) -> Self::Limbs;

    /// The least residues of a term: four words, lowest first, each for every lane.
    fn canonical(self, term: Self::Limbs) -> [[u64; MAX_LANES]; 4];

    fn factor(self, term: Self::Limbs) -> Self::Limbs;

    fn term(self, factor: Self::Limbs) -> Self::Limbs;

    /// From terms to a factor.
    fn add(self, a: Self::Limbs, b: Self::Limbs) -> Self::Limbs;

    /// From terms to a factor.
    fn sub(self, a: Self::Limbs, b: Self::Limbs) -> Self::Limbs;

    /// From factors to a term.
    fn mul(self, a: Self::Limbs, b: Self::Limbs) -> Self::Limbs;

    /// From a factor to a term.
    fn square(self, a: Self::Limbs) -> Self::Limbs;

    /// Lane `i` is chosen if bit `i` is set.
    fn mask(self, bits: u8) -> Self::Mask;

    /// `set` in the mask's lanes, and `clear` in the others.
    fn select(self, mask: Self::Mask, set: Self::Limbs, clear: Self::Limbs) -> Self::Limbs;

    fn blank_table(self) -> Self::Table;

    /// Sets eight entries, from `8 * eighth` on, in one table for each lane.
    fn store(self, tables: &mut [Self::Table], eighth: usize, entries: &[[Self::Limbs; 3]; 8]);

    /// Calls `each` for every `LANES` digits, with their count so far, their entries, and the
    /// lanes whose digit has bit `WIDTH − 1`. Such a digit names the entry of its complement.
    fn look_up(
        self,
        table: &Self::Table,
        digits: [u8; MAX_LANES],
        each: impl FnMut(usize, [Self::Limbs; 3], Self::Mask),
    );

    /// Writes a digit for each of `planes`, lowest first, whose bit `i` is that plane of
    /// `scalars[i]`. Up to 64 bytes after them may become zero, and `digits` must have those.
    #[inline(always)]
    fn slice(self, scalars: &[[u64; 4]; MAX_WIDTH], planes: Planes, digits: &mut [u8]) {
        let mut digits = digits.iter_mut();
        for (word, mut planes) in planes.0.into_iter().enumerate() {
            // Byte `b` of `spread[s]` is the digit of plane `8b + s`.
            let mut spread = [0u64; 8];
            for (index, scalar) in scalars.iter().enumerate().take(Self::WIDTH) {
                for (shift, spread) in spread.iter_mut().enumerate() {
                    *spread |= ((scalar[word] >> shift) & 0x0101_0101_0101_0101) << index;
                }
            }
            for digit in digits.by_ref().take(planes.count_ones() as usize) {
                let plane = planes.trailing_zeros() as usize;
                *digit = (spread[plane % 8] >> (plane & 56)) as u8;
                planes &= planes - 1;
            }
        }
    }
}

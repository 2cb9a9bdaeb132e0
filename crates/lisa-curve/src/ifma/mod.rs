//! The back end for AVX-512 IFMA: eight lanes.

mod cpu;
mod field;
mod words;

pub use self::cpu::Ifma;
use self::field::{LIMBS, Limbs};
use self::words::{LANES, Mask, Words, slice_bits};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::opening::Planes;

impl Lanes for Ifma {
    const NAME: &str = "ifma";
    const LANES: usize = LANES;
    const WIDTH: usize = 6;
    const BUCKETS: bool = false;

    type Limbs = Limbs;
    type Lane = [u64; LIMBS];
    type Mask = Mask;
    /// Entry `e` is in lane `e % 8` of element `e / 8`.
    type Table = [[Limbs; 3]; 4];

    #[allow(unsafe_code)]
    #[inline(never)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512bw,avx512dq,avx512ifma,avx512vbmi2")]
        fn with_ifma<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { with_ifma(work) }
    }

    #[inline(always)]
    fn import(digits: [u64; 5]) -> Self::Lane {
        digits
    }

    #[inline(always)]
    fn lane(limbs: &Limbs, lane: usize) -> Self::Lane {
        std::array::from_fn(|limb| limbs[limb].lane(lane))
    }

    #[inline(always)]
    fn merge(self, lane: impl Fn(usize) -> Self::Lane) -> Limbs {
        let mut words = [[0; LANES]; LIMBS];
        for index in 0..LANES {
            for (words, limb) in words.iter_mut().zip(lane(index)) {
                words[index] = limb;
            }
        }
        let [a, b, c, d, e] = words;
        let new = Words::new;
        [new(self, a), new(self, b), new(self, c), new(self, d), new(self, e)]
    }

    #[inline(always)]
    fn canonical(self, term: Limbs) -> [[u64; LANES]; 4] {
        field::canonical(term).map(Words::lanes)
    }

    #[inline(always)]
    fn factor(self, term: Limbs) -> Limbs {
        field::carry(term)
    }

    #[inline(always)]
    fn term(self, factor: Limbs) -> Limbs {
        factor
    }

    #[inline(always)]
    fn add(self, a: Limbs, b: Limbs) -> Limbs {
        field::add(a, b)
    }

    #[inline(always)]
    fn sub(self, a: Limbs, b: Limbs) -> Limbs {
        field::sub(a, b)
    }

    #[inline(always)]
    fn mul(self, a: Limbs, b: Limbs) -> Limbs {
        field::mul(a, b)
    }

    #[inline(always)]
    fn square(self, a: Limbs) -> Limbs {
        field::square(a)
    }

    #[inline(always)]
    fn mask(self, bits: u8) -> Mask {
        let each = Words::new(self, [1, 2, 4, 8, 16, 32, 64, 128]);
        (each.splat(bits.into()) & each).equals(each)
    }

    #[inline(always)]
    fn select(self, mask: Mask, set: Limbs, mut clear: Limbs) -> Limbs {
        for i in 0..LIMBS {
            clear[i] = mask.select(set[i], clear[i]);
        }
        clear
    }

    fn blank_table(self) -> Self::Table {
        [[[Words::new(self, [0; LANES]); _]; _]; _]
    }

    #[inline(always)]
    fn store(self, tables: &mut [Self::Table], eighth: usize, entries: &[[Limbs; 3]; 8]) {
        for part in 0..3 {
            for limb in 0..LIMBS {
                let rows = entries.each_ref().map(|entry| entry[part][limb]);
                for (table, words) in tables.iter_mut().zip(Words::transpose(self, rows)) {
                    table[eighth][part][limb] = words;
                }
            }
        }
    }

    #[inline(always)]
    fn look_up(
        self,
        [a, b, c, d]: &Self::Table,
        digits: [u8; LANES],
        mut each: impl FnMut(usize, [Limbs; 3], Mask),
    ) {
        let digits = Words::from_bytes(self, digits);
        let negative = digits.bit(Self::WIDTH as u64 - 1);
        let entry = negative.select(digits ^ digits.splat(u64::MAX), digits);
        let (upper, mut addend) = (entry.bit(4), *a);
        for (part, coordinate) in addend.iter_mut().enumerate() {
            for (limb, words) in coordinate.iter_mut().enumerate() {
                let low = entry.pick(a[part][limb], b[part][limb]);
                let high = entry.pick(c[part][limb], d[part][limb]);
                *words = upper.select(high, low);
            }
        }
        each(0, addend, negative);
    }

    #[inline(always)]
    fn slice(self, scalars: &[[u64; 4]; MAX_WIDTH], planes: Planes, mut digits: &mut [u8]) {
        for (word, planes) in planes.0.into_iter().enumerate() {
            let room = digits.first_chunk_mut().expect("64 spare bytes follow the last row");
            slice_bits(self, scalars.map(|scalar| scalar[word]), planes, room);
            digits = &mut digits[planes.count_ones() as usize..];
        }
    }
}

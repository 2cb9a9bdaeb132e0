//! The back end for AVX2 with FMA: four lanes.

mod cpu;
pub mod field;
mod floats;

pub use self::cpu::Avx2;
use self::field::{LIMBS, Limbs};
use self::floats::{Column, Digits, Floats, LANES, Mask, WIDTH};
use crate::lanes::{Lanes, MAX_LANES, vectorised};

impl Lanes for Avx2 {
    const NAME: &str = "avx2";
    const LANES: usize = LANES;
    const WIDTH: usize = WIDTH;
    const BUCKETS: bool = true;

    type Limbs = Limbs;
    type Lane = [f64; LIMBS];
    type Mask = Mask;
    type Table = [[Column; LIMBS]; 3];

    #[allow(unsafe_code)]
    #[inline(never)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        // SAFETY: `self` proves the features.
        unsafe { with_avx2(work) }
    }

    #[inline(always)]
    fn import(digits: [u64; 5]) -> Self::Lane {
        field::import(digits)
    }

    #[inline(always)]
    fn lane(limbs: &Limbs, lane: usize) -> Self::Lane {
        std::array::from_fn(|limb| limbs[limb].lanes()[lane])
    }

    #[inline(always)]
    fn merge(self, lane: impl Fn(usize) -> Self::Lane) -> Limbs {
        let (a, b, c, d) = (lane(0), lane(1), lane(2), lane(3));
        let mut limbs = [Floats::new(self, [0.0; LANES]); LIMBS];
        for i in 0..LIMBS {
            limbs[i] = Floats::new(self, [a[i], b[i], c[i], d[i]]);
        }
        limbs
    }

    #[inline(always)]
    fn canonical(self, term: Limbs) -> [[u64; MAX_LANES]; 4] {
        field::canonical(term).map(|[a, b, c, d]| [a, b, c, d, 0, 0, 0, 0])
    }

    #[inline(always)]
    fn factor(self, term: Limbs) -> Limbs {
        term
    }

    #[inline(always)]
    fn term(self, factor: Limbs) -> Limbs {
        field::carry(factor)
    }

    #[inline(always)]
    fn add(self, a: Limbs, b: Limbs) -> Limbs {
        field::add(a, b)
    }

    #[inline(always)]
    fn sub(self, a: Limbs, b: Limbs) -> Limbs {
        field::sub(a, b)
    }

    /// A call even in the hottest formulas. Inlined products are interleaved, spill from the 16
    /// registers, and take half as long again.
    #[inline(always)]
    fn mul(self, a: Limbs, b: Limbs) -> Limbs {
        vectorised!(self, field::mul(a, b))
    }

    #[inline(always)]
    fn square(self, a: Limbs) -> Limbs {
        field::square(a)
    }

    #[inline(always)]
    fn mask(self, bits: u8) -> Mask {
        Mask::new(self, bits)
    }

    #[inline(always)]
    fn select(self, mask: Mask, set: Limbs, mut clear: Limbs) -> Limbs {
        for i in 0..LIMBS {
            clear[i] = mask.select(set[i], clear[i]);
        }
        clear
    }

    fn blank_table(self) -> Self::Table {
        [[Column::BLANK; _]; _]
    }

    #[inline(always)]
    fn store(self, tables: &mut [Self::Table], eighth: usize, entries: &[[Limbs; 3]; 8]) {
        for (lane, table) in tables[..LANES].iter_mut().enumerate() {
            for (part, columns) in table.iter_mut().enumerate() {
                for (limb, column) in columns.iter_mut().enumerate() {
                    let entry = |entry: usize| entries[entry][part][limb].lanes()[lane];
                    column.set(eighth, std::array::from_fn(entry));
                }
            }
        }
    }

    #[inline(always)]
    fn look_up(
        self,
        [sum, difference, t]: &Self::Table,
        digits: [u8; MAX_LANES],
        mut each: impl FnMut(usize, [Limbs; 3], Mask),
    ) {
        let digits = Digits::new(self, digits);
        let [sum, difference, t] = [pick(digits, sum), pick(digits, difference), pick(digits, t)];
        let negative = digits.top_bits();
        for half in 0..2 {
            each(half, [sum[half], difference[half], t[half]], negative[half]);
        }
    }
}

/// A coordinate for the first four digits, and for the last four.
#[inline(always)]
fn pick(digits: Digits, [a, b, c, d, e, f]: &[Column; LIMBS]) -> [Limbs; 2] {
    let (a, b, c) = (digits.pick(a), digits.pick(b), digits.pick(c));
    let (d, e, f) = (digits.pick(d), digits.pick(e), digits.pick(f));
    [[a[0], b[0], c[0], d[0], e[0], f[0]], [a[1], b[1], c[1], d[1], e[1], f[1]]]
}

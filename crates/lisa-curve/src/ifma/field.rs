//! Eight integers modulo `p = 2^255 − 19`, each in five limbs of 51 bits.
//!
//! The multiplier reads 52 bits of a limb and ignores the rest, so the types track who has
//! carried: a product is [`Loose`], and a sum or difference carries and is [`Tight`].

use std::ops::{Add, Mul, Neg, Sub};

use zeroize::Zeroize;

use super::words::{LANES, Mask, Words};
use crate::opening::words;

pub const LIMBS: usize = 5;
const LOW_51: u64 = (1 << 51) - 1;
/// `2^10·p`, whose limbs exceed any loose limb.
const BIAS: [u64; LIMBS] =
    [(LOW_51 - 18) << 10, LOW_51 << 10, LOW_51 << 10, LOW_51 << 10, LOW_51 << 10];

pub const SQRT_M1: [u64; LIMBS] =
    [1718705420411056, 234908883556509, 2233514472574048, 2117202627021982, 765476049583133];

/// Repeats a statement for every two limbs. Written out, so that the limbs stay in registers
/// whatever the optimiser makes of nested loops.
macro_rules! each_pair {
    (|$i:ident, $j:ident| $body:expr) => {
        each_pair!($i in 0 1 2 3 4: each_pair!($j in 0 1 2 3 4: $body))
    };
    ($index:ident in $($value:literal)*: $body:expr) => {{
        $({ let $index: usize = $value; $body; })*
    }};
}

#[derive(Clone, Copy, Zeroize)]
pub struct Field<const TIGHT: bool>(pub [Words; LIMBS]);

/// Limbs below `2^52`.
pub type Tight = Field<true>;
/// Limbs below `267·2^52`, the most that a product can have.
pub type Loose = Field<false>;

impl Tight {
    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn constant(limbs: [u64; LIMBS]) -> Self {
        let mut element = [Words::new([0; LANES]); LIMBS];
        for (words, limb) in element.iter_mut().zip(limbs) {
            *words = words.splat(limb);
        }
        Self(element)
    }

    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn small(value: u32) -> Self {
        Self::constant([value.into(), 0, 0, 0, 0])
    }

    /// Reads little-endian integers without their top bits.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn from_bytes(bytes: &[[u8; 32]; LANES]) -> Self {
        let mut limbs = [[0; LANES]; LIMBS];
        for (lane, bytes) in bytes.iter().enumerate() {
            let [a, b, c, d] = words(bytes);
            let parts = [a, a >> 51 | b << 13, b >> 38 | c << 26, c >> 25 | d << 39, d >> 12];
            for (limb, part) in limbs.iter_mut().zip(parts) {
                limb[lane] = part & LOW_51;
            }
        }
        Self(limbs.map(|limb| Words::new(limb)))
    }
}

impl<const TIGHT: bool> Field<TIGHT> {
    /// The canonical encodings.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn to_bytes(self) -> [[u8; 32]; LANES] {
        let limbs = self.canonical().map(Words::lanes);
        let mut bytes = [[0; 32]; LANES];
        for (lane, bytes) in bytes.iter_mut().enumerate() {
            let [a, b, c, d, e] = limbs.map(|limb| limb[lane]);
            let words = [a | b << 51, b >> 13 | c << 38, c >> 26 | d << 25, d >> 39 | e << 12];
            bytes.copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        }
        bytes
    }

    #[inline(always)]
    pub fn tight(self) -> Tight {
        if TIGHT { Field(self.0) } else { carry(self.0) }
    }

    #[inline(always)]
    pub fn loose(self) -> Loose {
        Field(self.0)
    }

    #[inline(always)]
    pub fn square(self) -> Loose {
        let a = self.tight().0;
        // High halves count twice, as in `mul`, and so do products of different limbs.
        let mut columns = [a[0].splat(0); 2 * LIMBS];
        each_pair!(|i, j| if i < j {
            columns[i + j + 1] = columns[i + j + 1].add_high(a[i], a[j]);
        });
        double(&mut columns);
        each_pair!(|i, j| if i < j {
            columns[i + j] = columns[i + j].add_low(a[i], a[j]);
        } else if i == j {
            columns[i + j + 1] = columns[i + j + 1].add_high(a[i], a[j]);
        });
        double(&mut columns);
        for i in 0..LIMBS {
            columns[2 * i] = columns[2 * i].add_low(a[i], a[i]);
        }
        wrap(columns)
    }

    /// `other` in the lanes of `mask`, and `self` in the rest.
    #[inline(always)]
    pub fn replace(mut self, mask: Mask, other: Self) -> Self {
        for i in 0..LIMBS {
            self.0[i] = mask.select(other.0[i], self.0[i]);
        }
        self
    }

    #[inline(always)]
    pub fn negate_if(self, mask: Mask) -> Tight {
        self.tight().replace(mask, -self)
    }

    /// The one of `±self` that is even.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn abs(self) -> Tight {
        self.negate_if(self.is_negative())
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn is_negative(self) -> Mask {
        self.canonical()[0].bit(0)
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn is_zero(self) -> Mask {
        let [a, b, c, d, e] = self.canonical();
        (a | b | c | d | e).equals(a.splat(0))
    }

    /// Zero stays zero.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn invert(self) -> Loose {
        // p − 2 = 8·(p − 5)/8 + 3.
        self.loose().power_p58().square_times(3) * (self.square() * self)
    }

    /// RFC 9496's `SQRT_RATIO_M1`: whether `self / v` is a square, and the even root of it
    /// or else of `SQRT_M1` times it.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn sqrt_ratio(self, v: Loose) -> (Mask, Tight) {
        let (u, i) = (self, Tight::constant(SQRT_M1));
        let v3 = v.square() * v;
        let root = u * v3 * (u * (v3.square() * v)).power_p58();
        let check = v * root.square();
        let (correct, flipped) = ((check - u).is_zero(), (check + u).is_zero());
        let rotated = flipped | (check + u * i).is_zero();
        (correct | flipped, root.replace(rotated, root * i).abs())
    }

    #[inline(always)]
    fn canonical(self) -> [Words; LIMBS] {
        let mut limbs = carry(self.0).0;
        let (low, nineteen) = (limbs[0].splat(LOW_51), limbs[0].splat(19));
        // The value is below 2p, and at least p exactly if adding 19 reaches 2^255.
        let mut excess = nineteen;
        for limb in limbs {
            excess = (limb + excess).shift_right::<51>();
        }
        let mut carried = excess * nineteen;
        for limb in &mut limbs {
            let sum = *limb + carried;
            (*limb, carried) = (sum & low, sum.shift_right::<51>());
        }
        limbs
    }
}

impl Loose {
    /// To the power of `(p − 5)/8 = 2^252 − 3`.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn power_p58(self) -> Self {
        // `ones_n` is the power whose exponent is n ones in binary.
        let ones_2 = self.square() * self;
        let ones_4 = ones_2.square_times(2) * ones_2;
        let ones_5 = ones_4.square() * self;
        let ones_10 = ones_5.square_times(5) * ones_5;
        let ones_20 = ones_10.square_times(10) * ones_10;
        let ones_40 = ones_20.square_times(20) * ones_20;
        let ones_50 = ones_40.square_times(10) * ones_10;
        let ones_100 = ones_50.square_times(50) * ones_50;
        let ones_200 = ones_100.square_times(100) * ones_100;
        let ones_250 = ones_200.square_times(50) * ones_50;
        ones_250.square_times(2) * self
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn square_times(mut self, times: u32) -> Self {
        for _ in 0..times {
            self = self.square();
        }
        self
    }
}

impl<const A: bool, const B: bool> Add<Field<B>> for Field<A> {
    type Output = Tight;

    #[inline(always)]
    fn add(mut self, other: Field<B>) -> Tight {
        for i in 0..LIMBS {
            self.0[i] = self.0[i] + other.0[i];
        }
        carry(self.0)
    }
}

impl<const A: bool, const B: bool> Sub<Field<B>> for Field<A> {
    type Output = Tight;

    #[inline(always)]
    fn sub(mut self, other: Field<B>) -> Tight {
        for (i, limb) in self.0.iter_mut().enumerate() {
            *limb = *limb + limb.splat(BIAS[i]) - other.0[i];
        }
        carry(self.0)
    }
}

impl<const TIGHT: bool> Neg for Field<TIGHT> {
    type Output = Tight;

    #[inline(always)]
    fn neg(self) -> Tight {
        Field::<true>([self.0[0].splat(0); LIMBS]) - self
    }
}

impl<const A: bool, const B: bool> Mul<Field<B>> for Field<A> {
    type Output = Loose;

    #[inline(always)]
    fn mul(self, other: Field<B>) -> Loose {
        let (a, b) = (self.tight().0, other.tight().0);
        let mut columns = [a[0].splat(0); 2 * LIMBS];
        each_pair!(|i, j| columns[i + j + 1] = columns[i + j + 1].add_high(a[i], b[j]));
        // A high half starts at bit 52, and the next column at bit 51.
        double(&mut columns);
        each_pair!(|i, j| columns[i + j] = columns[i + j].add_low(a[i], b[j]));
        wrap(columns)
    }
}

#[inline(always)]
fn double(columns: &mut [Words; 2 * LIMBS]) {
    for column in columns {
        *column = *column + *column;
    }
}

/// Uses `2^255 = 19`. The lowest limb can be the largest: `(1 + 19·14)·2^52`.
#[inline(always)]
fn wrap(columns: [Words; 2 * LIMBS]) -> Loose {
    let mut limbs = [columns[0]; LIMBS];
    for i in 0..LIMBS {
        limbs[i] = columns[i] + columns[i + LIMBS] * columns[i].splat(19);
    }
    Field(limbs)
}

/// Brings any limbs below `2^51 + 2^18`.
#[inline(always)]
fn carry(limbs: [Words; LIMBS]) -> Tight {
    let (low, mut carried) = (limbs[0].splat(LOW_51), limbs);
    carried[0] = (limbs[0] & low).add_low(limbs[4].shift_right::<51>(), low.splat(19));
    for i in 1..LIMBS {
        carried[i] = (limbs[i] & low) + limbs[i - 1].shift_right::<51>();
    }
    Field(carried)
}

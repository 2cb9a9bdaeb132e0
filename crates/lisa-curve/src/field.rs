//! Integers modulo `p = 2^255 − 19` on any back end.
//!
//! The types track the bounds on the limbs: a product is a [`Term`], a sum or difference is a
//! [`Factor`], and an operator converts an operand of the other kind, carrying if it has to.

use std::ops::{Add, Mul, Neg, Sub};

use zeroize::Zeroize;

use crate::lanes::{Lanes, MAX_LANES, vectorised};
use crate::opening::words;

/// Five digits to the base `2^51`, lowest first.
pub type Constant = [u64; 5];

pub const SQRT_M1: Constant =
    [1718705420411056, 234908883556509, 2233514472574048, 2117202627021982, 765476049583133];

#[derive(Clone, Copy)]
pub struct Field<L: Lanes, const FACTOR: bool> {
    pub cpu: L,
    pub limbs: L::Limbs,
}

pub type Factor<L> = Field<L, true>;
pub type Term<L> = Field<L, false>;

/// A truth for each lane, in the bit of that number. Other bits are arbitrary.
pub type Truths = u8;

impl<L: Lanes> Factor<L> {
    #[inline(always)]
    pub fn constant(cpu: L, constant: Constant) -> Self {
        let lane = L::import(constant);
        Self { cpu, limbs: cpu.merge(|_| lane) }
    }

    #[inline(always)]
    pub fn small(cpu: L, value: u32) -> Self {
        Self::constant(cpu, [value.into(), 0, 0, 0, 0])
    }

    /// Reads little-endian integers without their top bits.
    #[inline(always)]
    pub fn from_bytes(cpu: L, bytes: &[[u8; 32]; MAX_LANES]) -> Self {
        Self { cpu, limbs: cpu.merge(|lane| L::import(digits(&bytes[lane]))) }
    }

    /// The compact form of `*`, for all but the hottest formulas.
    fn product(&self, other: &Self) -> Term<L> {
        vectorised!(self.cpu, self.times(*other))
    }
}

impl<L: Lanes, const FACTOR: bool> Field<L, FACTOR> {
    #[inline(always)]
    pub fn factor(self) -> Factor<L> {
        let Self { cpu, limbs } = self;
        Field { cpu, limbs: if FACTOR { limbs } else { cpu.factor(limbs) } }
    }

    #[inline(always)]
    pub fn term(self) -> Term<L> {
        let Self { cpu, limbs } = self;
        Field { cpu, limbs: if FACTOR { cpu.term(limbs) } else { limbs } }
    }

    /// `self * other`, inlined.
    #[inline(always)]
    pub fn times<const OTHER: bool>(self, other: Field<L, OTHER>) -> Term<L> {
        Field { cpu: self.cpu, limbs: self.cpu.mul(self.factor().limbs, other.factor().limbs) }
    }

    /// [`square`](Self::square), inlined.
    #[inline(always)]
    pub fn times_itself(self) -> Term<L> {
        Field { cpu: self.cpu, limbs: self.cpu.square(self.factor().limbs) }
    }

    #[inline(always)]
    pub fn square(self) -> Term<L> {
        self.term().square_times(1)
    }

    /// `other` in the lanes of `mask`, and `self` in the rest.
    #[inline(always)]
    pub fn replace(self, mask: L::Mask, other: Self) -> Self {
        Self { limbs: self.cpu.select(mask, other.limbs, self.limbs), ..self }
    }

    #[inline(always)]
    pub fn replace_if(self, truths: Truths, other: Self) -> Self {
        self.replace(self.cpu.mask(truths), other)
    }

    #[inline(always)]
    pub fn negate_if(self, truths: Truths) -> Factor<L> {
        self.factor().replace_if(truths, -self)
    }

    /// The one of `±self` that is even.
    #[inline(always)]
    pub fn abs(self) -> Factor<L> {
        self.negate_if(self.is_negative())
    }

    #[inline(always)]
    pub fn is_negative(self) -> Truths {
        let [low, ..] = self.term().canonical();
        (0..L::LANES).fold(0, |truths, lane| truths | (low[lane] as u8 & 1) << lane)
    }

    #[inline(always)]
    pub fn is_zero(self) -> Truths {
        let [a, b, c, d] = self.term().canonical();
        !(0..L::LANES).fold(0, |nonzero, lane| {
            let any = a[lane] | b[lane] | c[lane] | d[lane];
            nonzero | (((any | any.wrapping_neg()) >> 63) as u8) << lane
        })
    }

    /// The canonical encodings. Zeros follow the last lane.
    #[inline(always)]
    pub fn to_bytes(self) -> [[u8; 32]; MAX_LANES] {
        let (words, mut bytes) = (self.term().canonical(), [[0; 32]; MAX_LANES]);
        for (lane, bytes) in bytes.iter_mut().enumerate().take(L::LANES) {
            bytes.copy_from_slice(words.map(|word| word[lane].to_le_bytes()).as_flattened());
        }
        bytes
    }
}

impl<L: Lanes> Term<L> {
    /// Zero stays zero.
    pub fn invert(self) -> Self {
        // p − 2 = 8·(p − 5)/8 + 3.
        vectorised!(self.cpu, self.power_p58().square_times(3) * (self.square() * self))
    }

    /// RFC 9496's `SQRT_RATIO_M1`: whether `self / v` is a square, and the even root of it
    /// or else of `SQRT_M1` times it.
    pub fn sqrt_ratio(self, v: Self) -> (Truths, Factor<L>) {
        vectorised!(self.cpu, {
            let (u, i) = (self, Factor::constant(self.cpu, SQRT_M1));
            let v3 = v.square() * v;
            let root = u * v3 * (u * (v3.square() * v)).power_p58();
            let check = v * root.square();
            let (correct, flipped) = ((check - u).is_zero(), (check + u).is_zero());
            let rotated = flipped | (check + u * i).is_zero();
            (correct | flipped, root.replace_if(rotated, root * i).abs())
        })
    }

    /// To the power of `(p − 5)/8 = 2^252 − 3`.
    fn power_p58(self) -> Self {
        vectorised!(self.cpu, {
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
        })
    }

    fn square_times(&self, times: u32) -> Self {
        vectorised!(self.cpu, {
            let mut power = *self;
            for _ in 0..times {
                power = power.times_itself();
            }
            power
        })
    }

    fn canonical(&self) -> [[u64; MAX_LANES]; 4] {
        vectorised!(self.cpu, self.cpu.canonical(self.limbs))
    }
}

impl<L: Lanes, const A: bool, const B: bool> Add<Field<L, B>> for Field<L, A> {
    type Output = Factor<L>;

    #[inline(always)]
    fn add(self, other: Field<L, B>) -> Factor<L> {
        Field { cpu: self.cpu, limbs: self.cpu.add(self.term().limbs, other.term().limbs) }
    }
}

impl<L: Lanes, const A: bool, const B: bool> Sub<Field<L, B>> for Field<L, A> {
    type Output = Factor<L>;

    #[inline(always)]
    fn sub(self, other: Field<L, B>) -> Factor<L> {
        Field { cpu: self.cpu, limbs: self.cpu.sub(self.term().limbs, other.term().limbs) }
    }
}

impl<L: Lanes, const FACTOR: bool> Neg for Field<L, FACTOR> {
    type Output = Factor<L>;

    #[inline(always)]
    fn neg(self) -> Factor<L> {
        Factor::small(self.cpu, 0) - self
    }
}

impl<L: Lanes, const A: bool, const B: bool> Mul<Field<L, B>> for Field<L, A> {
    type Output = Term<L>;

    #[inline(always)]
    fn mul(self, other: Field<L, B>) -> Term<L> {
        self.factor().product(&other.factor())
    }
}

impl<L: Lanes, const FACTOR: bool> Zeroize for Field<L, FACTOR> {
    fn zeroize(&mut self) {
        self.limbs.zeroize();
    }
}

#[inline]
fn digits(bytes: &[u8; 32]) -> Constant {
    let [a, b, c, d] = words(bytes);
    [a, a >> 51 | b << 13, b >> 38 | c << 26, c >> 25 | d << 39, d >> 12]
        .map(|digit| digit & ((1 << 51) - 1))
}

//! Eight 64-bit words in a register.
//!
//! Operators cannot carry `#[target_feature]`. So the only ways to make [`Words`] from nothing
//! take an [`Ifma`], and holding a value proves as much about the processor.
//! The methods are always inlined, and so compiled with their callers' features.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::hint::black_box;
use std::mem::transmute;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Sub};

use zeroize::Zeroize;

use super::cpu::Ifma;

pub const LANES: usize = 8;

/// Arithmetic wraps.
#[derive(Clone, Copy, Zeroize)]
#[repr(transparent)]
pub struct Words(__m512i);

/// All ones or all zeros in each lane.
#[derive(Clone, Copy)]
pub struct Mask(Words);

impl Words {
    #[inline(always)]
    pub fn new(_: Ifma, lanes: [u64; LANES]) -> Self {
        // SAFETY: the types have one size, and every bit pattern is valid for both.
        Self(unsafe { transmute::<[u64; LANES], __m512i>(lanes) })
    }

    #[inline(always)]
    pub fn from_bytes(_: Ifma, lanes: [u8; LANES]) -> Self {
        // SAFETY: the first argument proves the features.
        Self(unsafe { _mm512_cvtepu8_epi64(_mm_cvtsi64_si128(i64::from_le_bytes(lanes))) })
    }

    #[inline(always)]
    pub fn lanes(self) -> [u64; LANES] {
        // SAFETY: the types have one size, and every bit pattern is valid for both.
        unsafe { transmute::<__m512i, [u64; LANES]>(self.0) }
    }

    /// Reads memory, not a register, so `lane` must be public.
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> u64 {
        // SAFETY: the array has the register's size and a lesser alignment, and any bits.
        unsafe { (*std::ptr::from_ref(self).cast::<[u64; LANES]>())[lane] }
    }

    /// `value` in every lane. `self` serves only as the proof.
    #[inline(always)]
    pub fn splat(self, value: u64) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_set1_epi64(value as i64) })
    }

    #[inline(always)]
    pub fn shift_right<const BITS: u32>(self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_srli_epi64::<BITS>(self.0) })
    }

    #[inline(always)]
    pub fn shift_left<const BITS: u32>(self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_slli_epi64::<BITS>(self.0) })
    }

    /// Adds the low 52 bits of the product of the low 52 bits of `a` and `b`.
    #[inline(always)]
    pub fn add_low(self, a: Self, b: Self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_madd52lo_epu64(self.0, a.0, b.0) })
    }

    /// Adds the high 52 bits of the same product.
    #[inline(always)]
    pub fn add_high(self, a: Self, b: Self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_madd52hi_epu64(self.0, a.0, b.0) })
    }

    /// In each lane, the one of 16 words that its low four bits name. Both halves are read
    /// whole and shuffled in registers, so no address depends on `self`.
    #[inline(always)]
    pub fn pick(self, low: Self, high: Self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm512_permutex2var_epi64(low.0, self.0, high.0) })
    }

    /// The lanes in which bit `position` is set.
    #[inline(always)]
    pub fn bit(self, position: u64) -> Mask {
        let bit = self.splat(1 << position);
        (self & bit).equals(bit)
    }

    #[inline(always)]
    pub fn equals(self, other: Self) -> Mask {
        // SAFETY: `self` proves the features.
        let mask = unsafe { _mm512_movm_epi64(_mm512_cmpeq_epi64_mask(self.0, other.0)) };
        // Hidden from the optimiser, which could turn a choice into a branch or a masked load.
        Mask(Self(black_box(mask)))
    }

    /// Exchanges rows and lanes.
    #[inline(always)]
    pub fn transpose(cpu: Ifma, mut rows: [Self; LANES]) -> [Self; LANES] {
        let even = Self::new(cpu, [0, 2, 4, 6, 8, 10, 12, 14]);
        let odd = Self::new(cpu, [1, 3, 5, 7, 9, 11, 13, 15]);
        // Each pass rotates the six bits of a word's position by one.
        for _ in 0..3 {
            let before = rows;
            for pair in 0..LANES / 2 {
                rows[pair] = even.pick(before[2 * pair], before[2 * pair + 1]);
                rows[pair + LANES / 2] = odd.pick(before[2 * pair], before[2 * pair + 1]);
            }
        }
        rows
    }
}

impl Mask {
    /// `set` in the mask's lanes, and `clear` in the others.
    #[inline(always)]
    pub fn select(self, set: Words, clear: Words) -> Words {
        // SAFETY: `self` proves the features.
        Words(unsafe { _mm512_ternarylogic_epi64::<0xca>(self.0.0, set.0, clear.0) })
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $intrinsic:ident,)*) => {$(
        impl $trait for Words {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: `self` proves the features.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        }
    )*};
}

operators! {
    Add add _mm512_add_epi64,
    Sub sub _mm512_sub_epi64,
    Mul mul _mm512_mullo_epi64,
    BitAnd bitand _mm512_and_si512,
    BitOr bitor _mm512_or_si512,
    BitXor bitxor _mm512_xor_si512,
}

/// Writes one byte for each bit of `planes`, lowest first, whose bit `i` is that bit of
/// `words[i]`. The rest of `digits` becomes zero.
#[inline(always)]
pub fn slice_bits<const N: usize>(_: Ifma, words: [u64; N], planes: u64, digits: &mut [u8; 64]) {
    // SAFETY: the first argument proves the features. The transmuted types have one size, and
    // every bit pattern is valid for both.
    unsafe {
        let mut bytes = _mm512_setzero_si512();
        for (position, word) in words.into_iter().enumerate() {
            bytes = _mm512_mask_add_epi8(bytes, word, bytes, _mm512_set1_epi8(1 << position));
        }
        // Nothing would move, and Bochs 2.7, which runs the tests, would clear every byte.
        if planes != u64::MAX {
            bytes = _mm512_maskz_compress_epi8(planes, bytes);
        }
        *digits = transmute::<__m512i, [u8; 64]>(bytes);
    }
}

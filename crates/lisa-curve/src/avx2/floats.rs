//! Four doubles in a register.
//!
//! Operators cannot carry `#[target_feature]`. So the only ways to make [`Floats`] from nothing
//! take an [`Avx2`], and holding a value proves as much about the processor.
//! The methods are always inlined, and so compiled with their callers' features.

#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::hint::black_box;
use std::mem::transmute;
use std::ops::{Add, Mul, Sub};

use zeroize::Zeroize;

use super::cpu::Avx2;

pub const LANES: usize = 4;
pub const WIDTH: usize = 6;
const ENTRIES: usize = 1 << (WIDTH - 1);

#[derive(Clone, Copy, Zeroize)]
#[repr(transparent)]
pub struct Floats(__m256d);

/// The sign bit of each lane.
#[derive(Clone, Copy)]
pub struct Mask(__m256d);

/// A double from each entry of a table. The low halves come first and then the high ones, so that
/// a register holds something of eight entries.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Column([[[u32; 8]; ENTRIES / 8]; 2]);

/// Eight digits, ready to choose from columns.
#[derive(Clone, Copy)]
pub struct Digits {
    entry: __m256i,
    /// The entry's bits 3 and 4 and the digit's top bit, each as a sign.
    signs: [__m256; 3],
}

impl Floats {
    #[inline(always)]
    pub fn new(_: Avx2, lanes: [f64; LANES]) -> Self {
        // SAFETY: the types have one size, and every bit pattern is valid for both.
        Self(unsafe { transmute::<[f64; LANES], __m256d>(lanes) })
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64; LANES] {
        // SAFETY: the array has the register's size and a lesser alignment, and any bits.
        unsafe { &*std::ptr::from_ref(self).cast() }
    }

    /// `value` in every lane. `self` serves only as the proof.
    #[inline(always)]
    pub fn splat(self, value: f64) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm256_set1_pd(value) })
    }

    /// `self + a·b`, rounded once.
    #[inline(always)]
    pub fn add_product(self, a: Self, b: Self) -> Self {
        // SAFETY: `self` proves the features.
        Self(unsafe { _mm256_fmadd_pd(a.0, b.0, self.0) })
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $intrinsic:ident,)*) => {$(
        impl $trait for Floats {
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
    Add add _mm256_add_pd,
    Sub sub _mm256_sub_pd,
    Mul mul _mm256_mul_pd,
}

impl Mask {
    #[inline(always)]
    pub fn new(_: Avx2, bits: u8) -> Self {
        // SAFETY: the first argument proves the features.
        let signs = unsafe {
            let shifts = _mm256_setr_epi64x(63, 62, 61, 60);
            _mm256_castsi256_pd(_mm256_sllv_epi64(_mm256_set1_epi64x(bits.into()), shifts))
        };
        // Hidden from the optimiser, which could turn a choice into a branch or a masked load.
        Self(black_box(signs))
    }

    /// `set` in the mask's lanes, and `clear` in the others.
    #[inline(always)]
    pub fn select(self, set: Floats, clear: Floats) -> Floats {
        // SAFETY: `set` proves the features.
        Floats(unsafe { _mm256_blendv_pd(clear.0, set.0, self.0) })
    }
}

impl Column {
    pub const BLANK: Self = Self([[[0; _]; _]; _]);

    /// Sets eight entries, from `8 * eighth` on.
    #[inline(always)]
    pub fn set(&mut self, eighth: usize, entries: [f64; 8]) {
        self.0[0][eighth] = entries.map(|entry| entry.to_bits() as u32);
        self.0[1][eighth] = entries.map(|entry| (entry.to_bits() >> 32) as u32);
    }
}

impl Digits {
    #[inline(always)]
    pub fn new(_: Avx2, digits: [u8; 8]) -> Self {
        // SAFETY: the first argument proves the features.
        unsafe {
            let digits = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(digits)));
            // Interleaving works within each half of a register, and will undo this order.
            let digits = _mm256_permute4x64_epi64::<0b11_01_10_00>(digits);
            let top = _mm256_srai_epi32::<31>(_mm256_slli_epi32::<{ 32 - WIDTH as i32 }>(digits));
            let entry = _mm256_xor_si256(digits, top);
            let signs = [
                _mm256_castsi256_ps(_mm256_slli_epi32::<28>(entry)),
                _mm256_castsi256_ps(_mm256_slli_epi32::<27>(entry)),
                _mm256_castsi256_ps(top),
            ];
            // Hidden from the optimiser, as a mask is.
            black_box(Self { entry, signs })
        }
    }

    /// Whether each of the first four digits, and of the last four, has its top bit.
    #[inline(always)]
    pub fn top_bits(self) -> [Mask; 2] {
        let [first, last] = self.interleave(self.signs[2], self.signs[2]);
        [Mask(first.0), Mask(last.0)]
    }

    /// The entries of the first four digits and of the last four. The column is read whole and
    /// shuffled in registers, so no address depends on a digit.
    #[inline(always)]
    pub fn pick(self, Column([low, high]): &Column) -> [Floats; 2] {
        self.interleave(self.pick_half(low), self.pick_half(high))
    }

    #[inline(always)]
    fn pick_half(self, [a, b, c, d]: &[[u32; 8]; ENTRIES / 8]) -> __m256 {
        // SAFETY: `self` proves the features.
        unsafe {
            let lower = _mm256_blendv_ps(self.shuffle(a), self.shuffle(b), self.signs[0]);
            let upper = _mm256_blendv_ps(self.shuffle(c), self.shuffle(d), self.signs[0]);
            _mm256_blendv_ps(lower, upper, self.signs[1])
        }
    }

    #[inline(always)]
    fn shuffle(self, eight: &[u32; 8]) -> __m256 {
        // SAFETY: `self` proves the features. The transmuted types have one size, and every bit
        // pattern is valid for both.
        unsafe { _mm256_permutevar8x32_ps(transmute::<[u32; 8], __m256>(*eight), self.entry) }
    }

    #[inline(always)]
    fn interleave(self, low: __m256, high: __m256) -> [Floats; 2] {
        // SAFETY: `self` proves the features.
        unsafe {
            [
                Floats(_mm256_castps_pd(_mm256_unpacklo_ps(low, high))),
                Floats(_mm256_castps_pd(_mm256_unpackhi_ps(low, high))),
            ]
        }
    }
}

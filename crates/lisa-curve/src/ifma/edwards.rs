//! Eight points of edwards25519, with the complete formulas of Hisil, Wong, Carter and Dawson.

use curve25519_dalek::Scalar;
use zeroize::{Zeroize, Zeroizing};

use super::field::{Field, LIMBS, Loose, Tight};
use super::words::{LANES, Mask, Words};

pub const D: [u64; LIMBS] =
    [929955233495203, 466365720129213, 1662059464998953, 2033849074728123, 1442794654840575];
const TWO_D: [u64; LIMBS] =
    [1859910466990425, 932731440258426, 1072319116312658, 1815898335770999, 633789495995903];

/// Extended coordinates: the point `(x/z, y/z)`, with `t = x·y/z`.
#[derive(Clone, Copy, Zeroize)]
pub struct Points {
    pub x: Loose,
    pub y: Loose,
    pub z: Loose,
    pub t: Loose,
}

/// `y + x`, `y − x` and `2d·t`: with `2z`, all that an addition needs of its second term.
/// On its own, it stands for points with `2z = 1`.
#[derive(Clone, Copy, Zeroize)]
pub struct Addend(pub [Tight; 3]);

/// An [`Addend`] with its `2z`.
#[derive(Clone, Copy, Zeroize)]
pub struct Prepared(Addend, Tight);

impl Points {
    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn identity() -> Self {
        let (zero, one) = (Tight::small(0).loose(), Tight::small(1).loose());
        Self { x: zero, y: one, z: one, t: zero }
    }

    /// The points `(e/g, h/f)`.
    #[inline(always)]
    pub fn from_ratios(e: Tight, g: Tight, h: Tight, f: Tight) -> Self {
        Self { x: e * f, y: g * h, z: f * g, t: e * h }
    }

    /// The points at these public positions, counting through the lanes of `all`.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn gather(all: &[Self], positions: [usize; LANES]) -> Self {
        let mut gathered = Self::identity();
        let lanes = Words::new([0, 1, 2, 3, 4, 5, 6, 7]);
        for (lane, position) in (0..).zip(positions) {
            let (here, from) = (lanes.equals(lanes.splat(lane)), lanes.splat(position as u64));
            let Self { x, y, z, t } = &all[position / LANES];
            let targets = [&mut gathered.x, &mut gathered.y, &mut gathered.z, &mut gathered.t];
            for (target, source) in targets.into_iter().zip([x, y, z, t]) {
                for (target, &source) in target.0.iter_mut().zip(&source.0) {
                    *target = here.select(from.pick(source, source), *target);
                }
            }
        }
        gathered
    }

    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn prepare(&self) -> Prepared {
        Prepared(self.addend(), self.z + self.z)
    }

    /// Scales the coordinates by `factor`, which is `1/2z`.
    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn normalise(&self, factor: Tight) -> Addend {
        let (x, y, t) = (self.x * factor, self.y * factor, self.t * factor);
        Self { x, y, t, ..*self }.addend()
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn negate(&self) -> Self {
        Self { x: (-self.x).loose(), t: (-self.t).loose(), ..*self }
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn add(&self, other: &Self) -> Self {
        self.add_prepared(&other.prepare())
    }

    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn add_prepared(&self, Prepared(Addend([sum, difference, t]), z): &Prepared) -> Self {
        let (a, b) = ((self.y - self.x) * *difference, (self.y + self.x) * *sum);
        let (c, d) = (self.t * *t, self.z * *z);
        Self::from_ratios(b - a, d + c, b + a, d - c)
    }

    /// Adds `addend`, or subtracts it in the lanes of `negative`: seven multiplications.
    #[inline(always)]
    pub fn add_signed(&self, Addend([sum, difference, t]): &Addend, negative: Mask) -> Self {
        let a = (self.y - self.x) * difference.replace(negative, *sum);
        let b = (self.y + self.x) * sum.replace(negative, *difference);
        let (e, h) = (b - a, b + a);
        let c = self.t * *t;
        let (g, f) = (self.z + c, self.z - c);
        Self::from_ratios(e, g.replace(negative, f), h, f.replace(negative, g))
    }

    /// `2^times` times the points, for `times` of at least 1.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn double(&self, mut times: u32) -> Self {
        let (mut x, mut y, mut z) = (self.x, self.y, self.z);
        loop {
            let (xx, yy, zz) = (x.square(), y.square(), z.square());
            let (g, h) = (yy - xx, yy + xx);
            let (e, f) = ((x + y).square() - h, zz + zz - g);
            if times <= 1 {
                return Self::from_ratios(e, g, h, f);
            }
            Self { x, y, z, .. } = Self::from_ratios(e, g, h, f);
            times -= 1;
        }
    }

    /// `scalar` times the points, in constant time.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn multiply(&self, scalar: &Scalar) -> Self {
        let mut multiples = Zeroizing::new([self.prepare(); 8]);
        let mut multiple = *self;
        for index in 1..multiples.len() {
            multiple = multiple.add_prepared(&multiples[0]);
            multiples[index] = multiple.prepare();
        }
        let (mut product, identity) = (Self::identity(), Self::identity().prepare());
        for &digit in signed_digits(scalar).iter().rev() {
            let digit = Words::from_bytes([digit as u8; LANES]);
            let negative = digit.bit(7);
            let magnitude = negative.select(digit.splat(256) - digit, digit);
            let mut term = identity;
            for (factor, multiple) in (1..).zip(&*multiples) {
                term.replace(magnitude.equals(digit.splat(factor)), multiple);
            }
            let Prepared(Addend([sum, difference, t]), z) = term;
            term.replace(negative, &Prepared(Addend([difference, sum, -t]), z));
            product = product.double(4).add_prepared(&term);
        }
        product
    }

    /// The sum of the eight points, in every lane.
    #[target_feature(enable = "avx512ifma,avx512dq")]
    pub fn sum_lanes(mut self) -> Self {
        for distance in [1, 2, 4] {
            self = self.add(&Self::gather(&[self], std::array::from_fn(|lane| lane ^ distance)));
        }
        self
    }

    #[inline]
    #[target_feature(enable = "avx512ifma,avx512dq")]
    fn addend(&self) -> Addend {
        Addend([self.y + self.x, self.y - self.x, (self.t * Field::constant(TWO_D)).tight()])
    }
}

impl Prepared {
    #[inline(always)]
    fn replace(&mut self, mask: Mask, Self(Addend(other), z): &Self) {
        for (own, other) in self.0.0.iter_mut().zip(other) {
            *own = own.replace(mask, *other);
        }
        self.1 = self.1.replace(mask, *z);
    }
}

/// Digits in `−8..8` to the base 16, lowest first. A scalar is below `2^253`, so no carry is left.
fn signed_digits(scalar: &Scalar) -> Zeroizing<[i8; 64]> {
    let (mut digits, mut carry) = (Zeroizing::new([0; 64]), 0);
    for (index, digit) in digits.iter_mut().enumerate() {
        let nibble = (scalar.as_bytes()[index / 2] >> (index % 2 * 4) & 15) as i8 + carry;
        carry = (nibble + 8) >> 4;
        *digit = nibble - (carry << 4);
    }
    digits
}

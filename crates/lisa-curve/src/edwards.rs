//! A point of edwards25519 in every lane, with the complete formulas of Hisil, Wong, Carter and
//! Dawson.

use curve25519_dalek::Scalar;
use zeroize::{Zeroize, Zeroizing};

use crate::field::{Constant, Factor, Field, Term};
use crate::lanes::{Lanes, MAX_LANES, vectorised};

pub const D: Constant =
    [929955233495203, 466365720129213, 1662059464998953, 2033849074728123, 1442794654840575];
const TWO_D: Constant =
    [1859910466990425, 932731440258426, 1072319116312658, 1815898335770999, 633789495995903];

/// Extended coordinates: the point `(x/z, y/z)`, with `t = x·y/z`.
#[derive(Clone, Copy, Zeroize)]
#[zeroize(bound = "")]
pub struct Points<L: Lanes> {
    pub x: Term<L>,
    pub y: Term<L>,
    pub z: Term<L>,
    pub t: Term<L>,
}

/// One lane of [`Points`].
pub type Point<L> = [<L as Lanes>::Lane; 4];

/// The factors `y + x`, `y − x` and `2d·t`: with `2z`, all that an addition needs of its second
/// term. On its own, it stands for points with `2z = 1`.
pub type Addend<L> = [<L as Lanes>::Limbs; 3];

/// An [`Addend`] and its `2z`.
#[derive(Clone, Copy, Zeroize)]
#[zeroize(bound = "")]
pub struct Prepared<L: Lanes>([Factor<L>; 4]);

impl<L: Lanes> Points<L> {
    pub fn identity(cpu: L) -> Self {
        vectorised!(cpu, {
            let (zero, one) = (Factor::small(cpu, 0).term(), Factor::small(cpu, 1).term());
            Self { x: zero, y: one, z: one, t: zero }
        })
    }

    #[inline(always)]
    pub fn cpu(&self) -> L {
        self.x.cpu
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Point<L> {
        let of = |coordinate: &Term<L>| L::lane(&coordinate.limbs, lane);
        [of(&self.x), of(&self.y), of(&self.z), of(&self.t)]
    }

    #[inline(always)]
    pub fn merge<'a>(cpu: L, point: impl Fn(usize) -> &'a Point<L>) -> Self {
        Self {
            x: Field { cpu, limbs: cpu.merge(|lane| point(lane)[0]) },
            y: Field { cpu, limbs: cpu.merge(|lane| point(lane)[1]) },
            z: Field { cpu, limbs: cpu.merge(|lane| point(lane)[2]) },
            t: Field { cpu, limbs: cpu.merge(|lane| point(lane)[3]) },
        }
    }

    /// For each lane, the point at a public position, counting through the lanes of `all`.
    pub fn gather(all: &[Self], position: &dyn Fn(usize) -> usize) -> Self {
        let mut points = [all[0].lane(0); MAX_LANES];
        for (lane, point) in points.iter_mut().enumerate().take(L::LANES) {
            let position = position(lane);
            *point = all[position / L::LANES].lane(position % L::LANES);
        }
        vectorised!(all[0].cpu(), Self::merge(all[0].cpu(), |lane| &points[lane]))
    }

    pub fn prepare(&self) -> Prepared<L> {
        vectorised!(self.cpu(), {
            let t = (self.t * Factor::constant(self.cpu(), TWO_D)).factor();
            Prepared([self.y + self.x, self.y - self.x, t, self.z + self.z])
        })
    }

    /// Scales the coordinates by `scale`, which is `1/2z`.
    pub fn normalise(&self, scale: &Factor<L>) -> Addend<L> {
        vectorised!(self.cpu(), {
            let (x, y) = (self.x.times(*scale), self.y.times(*scale));
            let t = self.t.times(*scale).times(Factor::constant(self.cpu(), TWO_D));
            [(y + x).limbs, (y - x).limbs, t.factor().limbs]
        })
    }

    /// Replaces `scales` with `1/2z` for each of `all`, by one inversion. The formulas never give
    /// a zero `z`.
    pub fn find_scales(cpu: L, all: &[Self], scales: &mut Vec<Factor<L>>) {
        scales.clear();
        scales.reserve(all.len());
        vectorised!(cpu, {
            let mut product = Factor::small(cpu, 1);
            for points in all {
                scales.push(product);
                product = (product * points.z).factor();
            }
            let mut inverse = (product + product).term().invert().factor();
            for (earlier, points) in scales.iter_mut().zip(all).rev() {
                (*earlier, inverse) =
                    ((inverse * *earlier).factor(), (inverse * points.z).factor());
            }
        })
    }

    pub fn negate(&self) -> Self {
        vectorised!(self.cpu(), Self { x: (-self.x).term(), t: (-self.t).term(), ..*self })
    }

    pub fn add(&self, other: &Self) -> Self {
        self.add_prepared(&other.prepare())
    }

    pub fn add_prepared(&self, Prepared([sum, difference, t, z]): &Prepared<L>) -> Self {
        vectorised!(self.cpu(), {
            let (a, b) = ((self.y - self.x).times(*difference), (self.y + self.x).times(*sum));
            let (c, d) = (self.t.times(*t), self.z.times(*z));
            Self::from_ratios(b - a, d + c, b + a, d - c)
        })
    }

    /// Adds `addend`, or subtracts it in the lanes of `negative`: seven multiplications.
    #[inline(always)]
    pub fn add_signed(&self, addend: Addend<L>, negative: L::Mask) -> Self {
        let factor = |part: usize| Factor { cpu: self.cpu(), limbs: addend[part] };
        let (sum, difference, t) = (factor(0), factor(1), factor(2));
        let a = (self.y - self.x).times(difference.replace(negative, sum));
        let b = (self.y + self.x).times(sum.replace(negative, difference));
        let (e, h) = (b - a, b + a);
        let c = self.t.times(t);
        let (g, f) = (self.z + c, self.z - c);
        Self::from_ratios(e, g.replace(negative, f), h, f.replace(negative, g))
    }

    /// `2^times` times the points, for `times` of at least 1.
    pub fn double(&self, mut times: u32) -> Self {
        vectorised!(self.cpu(), {
            let (mut x, mut y, mut z) = (self.x, self.y, self.z);
            loop {
                let (xx, yy, zz) = (x.times_itself(), y.times_itself(), z.times_itself());
                let (g, h) = (yy - xx, yy + xx);
                let (e, f) = ((x + y).times_itself() - h, zz + zz - g);
                (x, y, z) = (e.times(f), g.times(h), f.times(g));
                if times <= 1 {
                    break Self { x, y, z, t: e.times(h) };
                }
                times -= 1;
            }
        })
    }

    /// `scalar` times the points, in constant time.
    pub fn multiply(&self, scalar: &Scalar) -> Self {
        let mut multiples = Zeroizing::new([self.prepare(); 8]);
        let mut multiple = Zeroizing::new(*self);
        for index in 1..multiples.len() {
            *multiple = multiple.add_prepared(&multiples[0]);
            multiples[index] = multiple.prepare();
        }
        let mut product = Self::identity(self.cpu());
        let identity = product.prepare();
        for &digit in signed_digits(scalar).iter().rev() {
            product = product.double(4).add_prepared(&identity.choose(&multiples, digit));
        }
        product
    }

    /// The sum of all lanes, in every lane.
    pub fn sum_lanes(mut self) -> Self {
        for bit in 0..L::LANES.ilog2() {
            self = self.add(&Self::gather(&[self], &|lane| lane ^ 1 << bit));
        }
        self
    }

    /// The points `(e/g, h/f)`.
    #[inline(always)]
    fn from_ratios(e: Factor<L>, g: Factor<L>, h: Factor<L>, f: Factor<L>) -> Self {
        Self { x: e.times(f), y: g.times(h), z: f.times(g), t: e.times(h) }
    }
}

impl<L: Lanes> Prepared<L> {
    /// `self` for a zero `digit`, and otherwise that multiple, in constant time.
    fn choose(&self, multiples: &[Self; 8], digit: i8) -> Self {
        let cpu = self.0[0].cpu;
        vectorised!(cpu, {
            let sign = digit >> 7;
            let (magnitude, mut term) = ((digit ^ sign).wrapping_sub(sign), *self);
            for (factor, multiple) in (1..).zip(multiples) {
                let equal = (magnitude ^ factor).wrapping_sub(1) >> 7;
                term.replace(cpu.mask(equal as u8), multiple);
            }
            let [sum, difference, t, z] = term.0;
            term.replace(cpu.mask(sign as u8), &Self([difference, sum, -t, z]));
            term
        })
    }

    #[inline(always)]
    fn replace(&mut self, mask: L::Mask, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            *own = own.replace(mask, *other);
        }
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

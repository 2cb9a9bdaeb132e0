//! Four integers modulo `p = 2^255 − 19`, each the exact sum of six doubles.
//!
//! AVX2's integer multiplier takes 32 bits, and its fused multiply-add takes 53: 36 products
//! in place of 100. Limb `i` is a signed multiple of `2^PLACES[i]`. Call `2^(PLACES[i + 1] − 1)`
//! its *unit*. A term's limbs are at most `1 + 2^−20` units, and a factor's are twice that.
//!
//! Every value is zero or a normal number, never subnormal or infinite, and for those the
//! instructions take a fixed time.

use super::floats::{Floats, LANES};

pub type Limbs = [Floats; LIMBS];

pub const LIMBS: usize = 6;
/// `⌈42.5·i⌉`.
pub const PLACES: [i32; LIMBS + 1] = [0, 43, 85, 128, 170, 213, 255];
/// Multiplying by it changes nothing modulo `p`, and brings a seventh limb down to the first.
const WRAP: f64 = 19.0 * two_to(-255);

/// Repeats a statement for every limb. Written out, so that the limbs stay in registers whatever
/// the optimiser makes of nested loops.
macro_rules! each_limb {
    (|$index:ident| $body:expr) => {
        each_limb!($index in 0 1 2 3 4 5: $body)
    };
    ($index:ident in $($value:literal)*: $body:expr) => {{
        $({ let $index: usize = $value; $body; })*
    }};
}

#[inline(always)]
pub fn import([a, b, c, d, e]: [u64; 5]) -> [f64; LIMBS] {
    let limbs =
        [a, a >> 43 | b << 8, b >> 34 | c << 17, c >> 26 | d << 25, d >> 17 | e << 34, e >> 9];
    std::array::from_fn(|i| (limbs[i] & low_bits(i)) as i64 as f64 * two_to(PLACES[i]))
}

#[inline(always)]
pub fn canonical(term: Limbs) -> [[u64; LANES]; 4] {
    let mut shifted = term;
    each_limb!(|i| shifted[i] = term[i] + term[i].splat(rounder(i)));
    let mut words = [[0; LANES]; 4];
    for lane in 0..LANES {
        // With p added, every limb is positive and the value is below 2p.
        let mut limbs = [0; LIMBS];
        each_limb!(|i| {
            limbs[i] = shifted[i].lanes()[lane].to_bits() + low_bits(i) - rounder(i).to_bits()
        });
        limbs[0] -= 18;
        // It is at least p exactly if adding 19 reaches 2^255.
        let mut carried = 19;
        each_limb!(|i| carried = (limbs[i] + carried) >> width(i));
        carried *= 19;
        for (i, limb) in limbs.iter_mut().enumerate() {
            let sum = *limb + carried;
            (*limb, carried) = (sum & low_bits(i), sum >> width(i));
        }
        let [a, b, c, d, e, f] = limbs;
        let packed = [a | b << 43, b >> 21 | c << 21, d | e << 42, e >> 22 | f << 21];
        for (words, word) in words.iter_mut().zip(packed) {
            words[lane] = word;
        }
    }
    words
}

#[inline(always)]
pub fn add(mut a: Limbs, b: Limbs) -> Limbs {
    each_limb!(|i| a[i] = a[i] + b[i]);
    a
}

#[inline(always)]
pub fn sub(mut a: Limbs, b: Limbs) -> Limbs {
    each_limb!(|i| a[i] = a[i] - b[i]);
    a
}

#[inline(always)]
pub fn mul(a: Limbs, b: Limbs) -> Limbs {
    let mut columns = Columns::new(a[0]);
    each_limb!(|i| {
        let wrapped = a[i] * a[i].splat(WRAP);
        each_limb!(|j| columns.add(i + j, if i + j < LIMBS { a[i] } else { wrapped }, b[j]))
    });
    columns.finish()
}

#[inline(always)]
pub fn square(a: Limbs) -> Limbs {
    let mut columns = Columns::new(a[0]);
    each_limb!(|i| {
        let twice = a[i] + a[i];
        each_limb!(|j| if i <= j {
            let other = if i + j < LIMBS { a[j] } else { a[j] * a[j].splat(WRAP) };
            columns.add(i + j, if i < j { twice } else { a[i] }, other)
        })
    });
    columns.finish()
}

/// Makes a term of limbs that are below `2^52` times their places.
#[inline(always)]
pub fn carry(limbs: Limbs) -> Limbs {
    let (mut high, mut low) = (limbs, limbs);
    each_limb!(|i| {
        let rounder = limbs[i].splat(rounder(i + 1));
        high[i] = limbs[i] + rounder - rounder;
        low[i] = limbs[i] - high[i]
    });
    join(low, high)
}

/// Sums of products, each split into a multiple of the next place and the rest.
///
/// The first column has the most. With factors of two units, it is below `2^50` times the next
/// place, so it fits its rounder. A rest is at most one unit, so six of them add exactly.
struct Columns {
    /// With the next place's rounder added.
    high: Limbs,
    low: Limbs,
}

impl Columns {
    #[inline(always)]
    fn new(proof: Floats) -> Self {
        let mut high = [proof; LIMBS];
        each_limb!(|i| high[i] = proof.splat(rounder(i + 1)));
        // Adding to −0, unlike to +0, is no operation, and the optimiser knows it.
        Self { high, low: [proof.splat(-0.0); LIMBS] }
    }

    #[inline(always)]
    fn add(&mut self, column: usize, a: Floats, b: Floats) {
        let (high, low) = (&mut self.high[column % LIMBS], &mut self.low[column % LIMBS]);
        let rounded = high.add_product(a, b);
        // What the rounding lost. Both steps are exact.
        *low = *low + (*high - rounded).add_product(a, b);
        *high = rounded;
    }

    /// The last column has no wrapped products, so 19 times its high part is below `2^50` too.
    #[inline(always)]
    fn finish(self) -> Limbs {
        let Self { mut high, low } = self;
        each_limb!(|i| high[i] = high[i] - high[i].splat(rounder(i + 1)));
        carry(join(low, high))
    }
}

/// Adds each high part to the next limb.
#[inline(always)]
fn join(mut low: Limbs, high: Limbs) -> Limbs {
    each_limb!(|i| {
        low[i] = match i.checked_sub(1) {
            Some(below) => low[i] + high[below],
            None => low[i].add_product(high[LIMBS - 1], low[i].splat(WRAP)),
        }
    });
    low
}

/// A double whose last bit has the place of limb `i`. Adding anything below `2^51` such places
/// rounds it to that place, and leaves it in the low bits.
#[inline(always)]
const fn rounder(i: usize) -> f64 {
    1.5 * two_to(52 + PLACES[i])
}

#[inline(always)]
pub const fn two_to(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

#[inline(always)]
const fn width(i: usize) -> i32 {
    PLACES[i + 1] - PLACES[i]
}

#[inline(always)]
const fn low_bits(i: usize) -> u64 {
    (1 << width(i)) - 1
}

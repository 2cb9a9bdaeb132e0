//! Eight integers modulo `p = 2^255 − 19`, each in five limbs of 51 bits.
//!
//! The multiplier reads 52 bits of a limb and ignores the rest, so a factor's limbs are below
//! `2^52`. A term's are below `267·2^52`, the most that a product can have.

use super::words::Words;

pub type Limbs = [Words; LIMBS];

pub const LIMBS: usize = 5;
const LOW_51: u64 = (1 << 51) - 1;
/// `2^10·p`, whose limbs exceed any loose limb.
const BIAS: [u64; LIMBS] =
    [(LOW_51 - 18) << 10, LOW_51 << 10, LOW_51 << 10, LOW_51 << 10, LOW_51 << 10];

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

#[inline(always)]
pub fn add(mut a: Limbs, b: Limbs) -> Limbs {
    for i in 0..LIMBS {
        a[i] = a[i] + b[i];
    }
    carry(a)
}

#[inline(always)]
pub fn sub(mut a: Limbs, b: Limbs) -> Limbs {
    for i in 0..LIMBS {
        a[i] = a[i] + a[i].splat(BIAS[i]) - b[i];
    }
    carry(a)
}

#[inline(always)]
pub fn mul(a: Limbs, b: Limbs) -> Limbs {
    let mut columns = [a[0].splat(0); 2 * LIMBS];
    each_pair!(|i, j| columns[i + j + 1] = columns[i + j + 1].add_high(a[i], b[j]));
    // A high half starts at bit 52, and the next column at bit 51.
    double(&mut columns);
    each_pair!(|i, j| columns[i + j] = columns[i + j].add_low(a[i], b[j]));
    wrap(columns)
}

#[inline(always)]
pub fn square(a: Limbs) -> Limbs {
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

#[inline(always)]
pub fn canonical(term: Limbs) -> [Words; 4] {
    let mut limbs = carry(term);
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
    let [a, b, c, d, e] = limbs;
    [
        a | b.shift_left::<51>(),
        b.shift_right::<13>() | c.shift_left::<38>(),
        c.shift_right::<26>() | d.shift_left::<25>(),
        d.shift_right::<39>() | e.shift_left::<12>(),
    ]
}

/// Brings any limbs below `2^51 + 2^18`.
#[inline(always)]
pub fn carry(limbs: Limbs) -> Limbs {
    let (low, mut carried) = (limbs[0].splat(LOW_51), limbs);
    carried[0] = (limbs[0] & low).add_low(limbs[4].shift_right::<51>(), low.splat(19));
    for i in 1..LIMBS {
        carried[i] = (limbs[i] & low) + limbs[i - 1].shift_right::<51>();
    }
    carried
}

#[inline(always)]
fn double(columns: &mut [Words; 2 * LIMBS]) {
    for column in columns {
        *column = *column + *column;
    }
}

/// Uses `2^255 = 19`. The lowest limb can be the largest: `(1 + 19·14)·2^52`.
#[inline(always)]
fn wrap(columns: [Words; 2 * LIMBS]) -> Limbs {
    let mut limbs = [columns[0]; LIMBS];
    for i in 0..LIMBS {
        limbs[i] = columns[i] + columns[i + LIMBS] * columns[i].splat(19);
    }
    limbs
}

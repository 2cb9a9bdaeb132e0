//! Decoding, encoding and hashing to ristretto255, with the names of RFC 9496, section 4.3.

use curve25519_dalek::ristretto::CompressedRistretto;

use crate::edwards::{D, Points};
use crate::field::{Constant, Factor, SQRT_M1};
use crate::lanes::{Lanes, MAX_LANES, vectorised};

const ONE_MINUS_D_SQ: Constant =
    [1136626929484150, 1998550399581263, 496427632559748, 118527312129759, 45110755273534];
const D_MINUS_ONE_SQ: Constant =
    [1507062230895904, 1572317787530805, 683053064812840, 317374165784489, 1572899562415810];
const SQRT_AD_MINUS_ONE: Constant =
    [2241493124984347, 425987919032274, 2207028919301688, 1220490630685848, 974799131293748];
const INVSQRT_A_MINUS_D: Constant =
    [278908739862762, 821645201101625, 8113234426968, 1777959178193151, 2118520810568447];

/// Decodes a public point for each lane, if all are valid. Spare lanes hold the identity.
pub fn decode<L: Lanes>(cpu: L, encodings: &[CompressedRistretto]) -> Option<Points<L>> {
    let bytes = padded(encodings.iter().map(CompressedRistretto::as_bytes));
    vectorised!(cpu, {
        let (s, one) = (Factor::from_bytes(cpu, &bytes).term(), Factor::small(cpu, 1).term());
        let ss = s.square();
        let (u1, u2) = (one - ss, one + ss);
        let u2_sqr = u2.square();
        let v = -(Factor::constant(cpu, D) * u1.square()) - u2_sqr;
        let (was_square, invsqrt) = one.sqrt_ratio(v * u2_sqr);
        let den_x = invsqrt * u2;
        let den_y = invsqrt * den_x * v;
        let (x, y) = (((s + s) * den_x).abs(), u1 * den_y);
        let t = x * y;
        let valid = was_square & !(s.is_negative() | t.is_negative() | y.is_zero());
        let valid = valid.trailing_ones() as usize >= L::LANES && s.to_bytes() == bytes;
        valid.then_some(Points { x: x.term(), y, z: one, t })
    })
}

/// Zeros follow the last lane.
pub fn encode<L: Lanes>(points: &Points<L>) -> [CompressedRistretto; MAX_LANES] {
    let cpu = points.cpu();
    vectorised!(cpu, {
        let (Points { x, y, z, t }, i) = (*points, Factor::constant(cpu, SQRT_M1));
        let (u1, u2) = ((z + y) * (z - y), x * y);
        let (_, invsqrt) = Factor::small(cpu, 1).term().sqrt_ratio(u1 * u2.square());
        let (den1, den2) = (invsqrt * u1, invsqrt * u2);
        let z_inv = den1 * den2 * t;
        let rotate = (t * z_inv).is_negative();
        let (x, y) = (x.replace_if(rotate, y * i), y.replace_if(rotate, x * i));
        let den_inv = den2.replace_if(rotate, den1 * Factor::constant(cpu, INVSQRT_A_MINUS_D));
        let y = y.negate_if((x * z_inv).is_negative());
        (den_inv * (z - y)).abs().to_bytes().map(CompressedRistretto)
    })
}

/// Hashes a string of uniform bytes to the group in each lane.
pub fn from_uniform_bytes<L: Lanes>(cpu: L, bytes: &[[u8; 64]]) -> Points<L> {
    let half = |half| map(cpu, &padded(bytes.iter().map(|bytes| &bytes.as_chunks().0[half])));
    half(0).add(&half(1))
}

fn map<L: Lanes>(cpu: L, bytes: &[[u8; 32]; MAX_LANES]) -> Points<L> {
    vectorised!(cpu, {
        let t = Factor::from_bytes(cpu, bytes);
        let (one, d) = (Factor::small(cpu, 1).term(), Factor::constant(cpu, D));
        let r = Factor::constant(cpu, SQRT_M1) * t.square();
        let u = (r + one) * Factor::constant(cpu, ONE_MINUS_D_SQ);
        let v = (-one - r * d) * (r + d);
        let (was_square, s) = u.sqrt_ratio(v);
        let s = (-(s * t).abs()).replace_if(was_square, s).term();
        let c = r.factor().replace_if(was_square, -one);
        let n = c * (r - one) * Factor::constant(cpu, D_MINUS_ONE_SQ) - v;
        let (w0, w1) = ((s + s) * v, n * Factor::constant(cpu, SQRT_AD_MINUS_ONE));
        let ss = s.square();
        let (w2, w3) = (one - ss, one + ss);
        Points { x: w0 * w3, y: w2 * w1, z: w1 * w3, t: w0 * w2 }
    })
}

fn padded<'a>(items: impl Iterator<Item = &'a [u8; 32]>) -> [[u8; 32]; MAX_LANES] {
    let mut lanes = [[0; 32]; MAX_LANES];
    for (lane, item) in items.enumerate() {
        lanes[lane] = *item;
    }
    lanes
}

//! Decoding, encoding and hashing to ristretto255, with the names of RFC 9496, section 4.3.

use curve25519_dalek::ristretto::CompressedRistretto;

use super::edwards::{D, Points};
use super::field::{LIMBS, SQRT_M1, Tight};
use super::words::LANES;

const ONE_MINUS_D_SQ: [u64; LIMBS] =
    [1136626929484150, 1998550399581263, 496427632559748, 118527312129759, 45110755273534];
const D_MINUS_ONE_SQ: [u64; LIMBS] =
    [1507062230895904, 1572317787530805, 683053064812840, 317374165784489, 1572899562415810];
const SQRT_AD_MINUS_ONE: [u64; LIMBS] =
    [2241493124984347, 425987919032274, 2207028919301688, 1220490630685848, 974799131293748];
const INVSQRT_A_MINUS_D: [u64; LIMBS] =
    [278908739862762, 821645201101625, 8113234426968, 1777959178193151, 2118520810568447];

/// Decodes up to eight public points, if all are valid. Spare lanes hold the identity.
#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn decode<'a>(encodings: impl IntoIterator<Item = &'a CompressedRistretto>) -> Option<Points> {
    let bytes = padded(encodings.into_iter().map(CompressedRistretto::as_bytes));
    let (s, one) = (Tight::from_bytes(&bytes), Tight::small(1));
    let ss = s.square();
    let (u1, u2) = (one - ss, one + ss);
    let u2_sqr = u2.square();
    let v = -(Tight::constant(D) * u1.square()) - u2_sqr;
    let (was_square, invsqrt) = one.sqrt_ratio(v * u2_sqr);
    let den_x = invsqrt * u2;
    let den_y = invsqrt * den_x * v;
    let (x, y) = (((s + s) * den_x).abs(), u1 * den_y);
    let t = x * y;
    let valid = was_square & !(s.is_negative() | t.is_negative() | y.is_zero());
    (valid.all() && s.to_bytes() == bytes).then_some(Points { x: x.loose(), y, z: one.loose(), t })
}

#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn encode(&Points { x, y, z, t }: &Points) -> [CompressedRistretto; LANES] {
    let i = Tight::constant(SQRT_M1);
    let (u1, u2) = ((z + y) * (z - y), x * y);
    let (_, invsqrt) = Tight::small(1).sqrt_ratio(u1 * u2.square());
    let (den1, den2) = (invsqrt * u1, invsqrt * u2);
    let z_inv = den1 * den2 * t;
    let rotate = (t * z_inv).is_negative();
    let (x, y) = (x.replace(rotate, y * i), y.replace(rotate, x * i));
    let den_inv = den2.replace(rotate, den1 * Tight::constant(INVSQRT_A_MINUS_D));
    let y = y.negate_if((x * z_inv).is_negative());
    (den_inv * (z - y)).abs().to_bytes().map(CompressedRistretto)
}

/// Hashes up to eight strings of uniform bytes to the group.
#[target_feature(enable = "avx512ifma,avx512dq")]
pub fn from_uniform_bytes(bytes: &[[u8; 64]]) -> Points {
    let [low, high] = [0, 1].map(|half| {
        map(Tight::from_bytes(&padded(bytes.iter().map(|bytes| &bytes.as_chunks().0[half]))))
    });
    low.add(&high)
}

#[target_feature(enable = "avx512ifma,avx512dq")]
fn map(t: Tight) -> Points {
    let (one, d) = (Tight::small(1), Tight::constant(D));
    let r = (Tight::constant(SQRT_M1) * t.square()).tight();
    let u = (r + one) * Tight::constant(ONE_MINUS_D_SQ);
    let v = (-one - r * d) * (r + d);
    let (was_square, s) = u.tight().sqrt_ratio(v);
    let s = (-(s * t).abs()).replace(was_square, s);
    let c = r.replace(was_square, -one);
    let n = c * (r - one) * Tight::constant(D_MINUS_ONE_SQ) - v;
    let (w0, w1) = ((s + s) * v, n * Tight::constant(SQRT_AD_MINUS_ONE));
    Points::from_ratios(w0.tight(), w1.tight(), one - s.square(), one + s.square())
}

fn padded<'a>(items: impl Iterator<Item = &'a [u8; 32]>) -> [[u8; 32]; LANES] {
    let mut lanes = [[0; 32]; LANES];
    for (lane, item) in items.enumerate() {
        lanes[lane] = *item;
    }
    lanes
}

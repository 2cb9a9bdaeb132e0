//! The field against big integers, at the largest limbs that each type allows.

use num_bigint::BigUint;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::field::{Field, LIMBS};
use super::words::{LANES, Words};

const TOP: u64 = (1 << 51) - 1;

const fn largest(tight: bool) -> u64 {
    if tight { (1 << 52) - 1 } else { (267 << 52) - 1 }
}

#[test]
#[allow(unsafe_code)]
fn field_operations_are_exact_and_keep_their_bounds_at_extreme_limbs() {
    if !is_x86_feature_detected!("avx512ifma") || !is_x86_feature_detected!("avx512dq") {
        return eprintln!("skipped: this processor has no AVX-512 IFMA");
    }
    // SAFETY: the features were detected above.
    unsafe {
        check::<true, true>();
        check::<true, false>();
        check::<false, true>();
        check::<false, false>();
    }
}

#[target_feature(enable = "avx512ifma,avx512dq")]
fn check<const A: bool, const B: bool>() {
    let (p, mut rng) = ((BigUint::from(1u8) << 255u8) - 19u8, ChaCha8Rng::seed_from_u64(0));
    for turn in 0..300 {
        let (a, b) = (extreme::<A>(turn, &mut rng), extreme::<B>(turn / LANES, &mut rng));
        for lane in 0..LANES {
            let (x, y) = (value(a, lane) % &p, value(b, lane) % &p);
            assert_eq!(value(a * b, lane) % &p, &x * &y % &p);
            assert_eq!(value(a.square(), lane) % &p, &x * &x % &p);
            assert_eq!(value(a + b, lane) % &p, (&x + &y) % &p);
            assert_eq!(value(a - b, lane) % &p, (&x + &p - &y) % &p);
            assert_eq!(value(-a, lane) % &p, (&p - &x) % &p);
            assert_eq!(BigUint::from_bytes_le(&a.to_bytes()[lane]), x);
            assert_eq!(value(a.abs(), lane) % &p, if x.bit(0) { &p - &x } else { x.clone() });
            assert_eq!(value(a.invert(), lane) * &x % &p, u8::from(x != BigUint::ZERO).into());
        }
    }
}

/// The first turns rotate fixed cases through the lanes, and later ones mix limbs at random.
#[target_feature(enable = "avx512ifma,avx512dq")]
fn extreme<const TIGHT: bool>(turn: usize, rng: &mut ChaCha8Rng) -> Field<TIGHT> {
    let max = largest(TIGHT);
    let mut lanes = [
        [max; LIMBS],
        [0; LIMBS],
        [1, 0, 0, 0, 0],
        [TOP - 19, TOP, TOP, TOP, TOP],
        [TOP - 18, TOP, TOP, TOP, TOP],
        [TOP - 17, TOP, TOP, TOP, TOP],
        [TOP; LIMBS],
        [2 * (TOP - 18), 2 * TOP, 2 * TOP, 2 * TOP, 2 * TOP],
    ];
    lanes.rotate_left(turn % LANES);
    for limb in lanes.as_flattened_mut().iter_mut().filter(|_| turn >= 2 * LANES) {
        let choices = [0, 1, TOP, TOP + 1, max - 1, max, rng.random_range(0..max)];
        *limb = choices[rng.random_range(0..choices.len())];
    }
    Field(std::array::from_fn(|limb| Words::new(lanes.map(|lane| lane[limb]))))
}

/// Also checks the type's bound.
fn value<const TIGHT: bool>(element: Field<TIGHT>, lane: usize) -> BigUint {
    let limbs = element.0.map(|limb| limb.lanes()[lane]);
    assert!(limbs.iter().all(|&limb| limb <= largest(TIGHT)), "{limbs:x?}");
    limbs.iter().rev().fold(BigUint::ZERO, |high, &limb| (high << 51u8) + limb)
}

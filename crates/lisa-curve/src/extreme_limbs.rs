//! Each field against big integers, at the largest limbs that terms and factors may have.

use num_bigint::BigInt;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::field::Field;
use crate::lanes::Lanes;
use crate::portable::Portable;

/// A back end's limbs as integers.
trait Layout: Lanes {
    /// The exponent of each limb's place, and 255.
    const PLACES: &[i32] = &[0, 51, 102, 153, 204, 255];

    /// The least and greatest values of a limb.
    fn bounds(limb: usize, factor: bool) -> (i64, i64);

    fn from_integers(limbs: &[i64]) -> Self::Lane;

    fn to_integers(lane: Self::Lane) -> Vec<i64>;
}

impl Layout for Portable {
    fn bounds(_: usize, factor: bool) -> (i64, i64) {
        (0, if factor { 3 << 51 } else { 1 << 51 })
    }

    fn from_integers(limbs: &[i64]) -> Self::Lane {
        std::array::from_fn(|limb| limbs[limb] as u64)
    }

    fn to_integers(lane: Self::Lane) -> Vec<i64> {
        lane.map(|limb| limb as i64).into()
    }
}

#[test]
fn the_portable_field_is_exact_and_keeps_its_bounds_at_extreme_limbs() {
    check(Portable);
}

#[cfg(target_arch = "x86_64")]
mod x86_64 {
    use super::*;
    use crate::avx2::Avx2;
    use crate::avx2::field::{PLACES, two_to};
    use crate::ifma::Ifma;

    impl Layout for Ifma {
        fn bounds(_: usize, factor: bool) -> (i64, i64) {
            (0, if factor { (1 << 52) - 1 } else { (267 << 52) - 1 })
        }

        fn from_integers(limbs: &[i64]) -> Self::Lane {
            Portable::from_integers(limbs)
        }

        fn to_integers(lane: Self::Lane) -> Vec<i64> {
            Portable::to_integers(lane)
        }
    }

    impl Layout for Avx2 {
        const PLACES: &[i32] = &PLACES;

        fn bounds(limb: usize, factor: bool) -> (i64, i64) {
            let unit = 1 << (PLACES[limb + 1] - PLACES[limb] - 1);
            let most = (unit + (unit >> 20)) << u8::from(factor);
            (-most, most)
        }

        fn from_integers(limbs: &[i64]) -> Self::Lane {
            std::array::from_fn(|limb| limbs[limb] as f64 * two_to(PLACES[limb]))
        }

        fn to_integers(lane: Self::Lane) -> Vec<i64> {
            let scaled = lane.into_iter().zip(PLACES).map(|(limb, place)| limb * two_to(-place));
            scaled.inspect(|limb| assert_eq!(limb.fract(), 0.0)).map(|limb| limb as i64).collect()
        }
    }

    #[test]
    fn the_ifma_field_is_exact_and_keeps_its_bounds_at_extreme_limbs() {
        Ifma::detect().map_or_else(|| eprintln!("skipped: no AVX-512 IFMA"), |cpu| check(*cpu));
    }

    #[test]
    fn the_avx2_field_is_exact_and_keeps_its_bounds_at_extreme_limbs() {
        Avx2::detect().map_or_else(|| eprintln!("skipped: no AVX2"), |cpu| check(*cpu));
    }
}

fn check<L: Layout>(cpu: L) {
    let lanes = match std::env::var("LISA_TEST_EMULATED") {
        Ok(name) if name != L::NAME => return,
        Ok(_) => 400,
        Err(_) => 4000,
    };
    let (p, rng) = ((BigInt::from(1) << 255u8) - 19u8, &mut ChaCha8Rng::seed_from_u64(0));
    let residue = |value: BigInt| (value % &p + &p) % &p;
    for _ in 0..lanes / L::LANES {
        let [a, b] = [(); 2].map(|()| extreme::<L, false>(cpu, rng));
        let [c, d] = [(); 2].map(|()| extreme::<L, true>(cpu, rng));
        let factors = [a + b, a - b, -a, a.factor(), a.abs()];
        let terms = [c * d, c.times_itself(), c.term(), a.invert()];
        let (bytes, zero) = (a.to_bytes(), a.is_zero());
        for (lane, bytes) in bytes.iter().enumerate().take(L::LANES) {
            let [a, b, c, d] =
                [value(a, lane), value(b, lane), value(c, lane), value(d, lane)].map(residue);
            let even = if a.bit(0) { -&a } else { a.clone() };
            let expected = [&a + &b, &a - &b, -&a, a.clone(), even].map(residue);
            assert_eq!(factors.map(|factor| residue(value(factor, lane))), expected);
            let [product, square, term, inverse] = terms.map(|term| residue(value(term, lane)));
            assert_eq!([product, square, term], [&c * d, &c * &c, c].map(residue));
            assert_eq!(inverse * &a % &p, u8::from(a != BigInt::ZERO).into());
            assert_eq!(zero >> lane & 1 == 1, a == BigInt::ZERO);
            assert_eq!(BigInt::from_bytes_le(num_bigint::Sign::Plus, bytes), a);
        }
    }
}

/// In each lane, limbs that are all at one bound, or mixed, or that spell a number near 0 or p.
fn extreme<L: Layout, const FACTOR: bool>(cpu: L, rng: &mut ChaCha8Rng) -> Field<L, FACTOR> {
    let lane = |_| {
        let (kind, near) = (rng.random_range(0..8), rng.random_range(-2..=2));
        let limb = |limb: usize| {
            let (least, most) = L::bounds(limb, FACTOR);
            let full = (1 << (L::PLACES[limb + 1] - L::PLACES[limb])) - 1;
            let any = [least, most, most - 1, 0, 1, full, full + 1, rng.random_range(least..most)];
            let value = match (kind, limb) {
                (0, _) => most,
                (1, _) => least,
                // Without a common low zero bit, so that a lost bit shows.
                (2, _) => most - rng.random_range(0..1000),
                (3, 0) => near,
                (3, _) => 0,
                (4, 0) => full - 18 + near,
                (4, _) => full,
                _ => any[rng.random_range(0..any.len())],
            };
            value.clamp(least, most)
        };
        L::from_integers(&(0..L::PLACES.len() - 1).map(limb).collect::<Vec<_>>())
    };
    let lanes: Vec<_> = (0..L::LANES).map(lane).collect();
    Field { cpu, limbs: cpu.merge(|lane| lanes[lane]) }
}

/// Also checks the bounds.
fn value<L: Layout, const FACTOR: bool>(element: Field<L, FACTOR>, lane: usize) -> BigInt {
    let limbs = L::to_integers(L::lane(&element.limbs, lane));
    let term = |(index, &limb): (usize, &i64)| {
        let (least, most) = L::bounds(index, FACTOR);
        assert!((least..=most).contains(&limb), "{limbs:x?}");
        BigInt::from(limb) << L::PLACES[index]
    };
    limbs.iter().enumerate().map(term).sum()
}

//! Both back ends against `curve25519-dalek`. Without AVX-512 IFMA they are the same one.

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_curve::{Backend, Generators, Opening, Planes, fold};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::ThreadPoolBuilder;

/// Around a table, a register, a batch of tables, and one and two chunks of generators.
const LENGTHS: [usize; 18] =
    [0, 1, 5, 6, 7, 8, 9, 40, 41, 47, 48, 49, 191, 192, 193, 383, 384, 385];

fn backends() -> [Backend; 2] {
    [Backend::fastest(), Backend::PORTABLE]
}

fn rng(seed: usize) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed as u64)
}

fn source(index: usize) -> [u8; 64] {
    rng(index).random()
}

fn hashed(count: usize, source: fn(usize) -> [u8; 64]) -> Vec<RistrettoPoint> {
    (0..count).map(|index| RistrettoPoint::from_uniform_bytes(&source(index))).collect()
}

fn product(scalars: &[[u8; 32]], points: &[RistrettoPoint]) -> RistrettoPoint {
    let reduced = scalars.iter().map(|scalar| Scalar::from_bytes_mod_order(*scalar));
    RistrettoPoint::vartime_multiscalar_mul(reduced, &points[..scalars.len()])
}

/// Random scalars with bits at these positions alone.
fn within(planes: &[u8], len: usize) -> Vec<[u8; 32]> {
    let (mut rng, mut mask) = (rng(len), [0u8; 32]);
    planes.iter().for_each(|plane| mask[usize::from(plane / 8)] |= 1 << (plane % 8));
    (0..len).map(|_| mask.map(|mask| mask & rng.random::<u8>())).collect()
}

/// Zero, one, the largest, and runs of the digits at which a signed window carries.
fn extreme_scalars() -> Vec<Scalar> {
    let repeated = [0x77, 0x88, 0x87, 0xff].map(|byte| {
        Scalar::from_bytes_mod_order(std::array::from_fn(
            |at| if at < 31 { byte } else { byte & 15 },
        ))
    });
    [Scalar::ZERO, Scalar::ONE, -Scalar::ONE].into_iter().chain(repeated).collect()
}

/// Field elements next to 0, `p` and `2^255`, with and without the top bit.
fn extreme_bytes() -> impl Iterator<Item = [u8; 32]> + Clone {
    let ends = [(0, 0), (0, 0x80), (0xff, 0x7f), (0xff, 0xff)].into_iter();
    ends.flat_map(|(middle, last)| {
        (0..8).chain(0xe8..=0xff).map(move |first| {
            let mut bytes = [middle; 32];
            (bytes[0], bytes[31]) = (first, last);
            bytes
        })
    })
}

/// The generators of a test on every back end, and the library's.
struct Lists([Generators; 2], Vec<RistrettoPoint>);

impl Lists {
    fn new(count: usize, source: fn(usize) -> [u8; 64]) -> Self {
        Self(backends().map(|backend| Generators::new(backend, source)), hashed(count, source))
    }

    fn check(&self, opening: &Opening, len: usize, blocks: usize) {
        let blinders: Vec<_> = (0..blocks).map(|block| source(usize::MAX - block)).collect();
        let block = |(index, blinder)| {
            let scalars = opening.scalars.chunks(len).nth(index).unwrap_or_default();
            let blind = RistrettoPoint::from_uniform_bytes(blinder) * opening.blinding;
            (product(scalars, &self.1) * opening.weight + blind).compress()
        };
        let expected: Vec<_> = blinders.iter().enumerate().map(block).collect();
        for (backend, generators) in backends().iter().zip(&self.0) {
            let case = (backend, opening.scalars.len(), len, blocks, opening.planes);
            assert_eq!(generators.commit(opening, len, &blinders), expected, "{case:?}");
        }
    }

    fn check_random(&self, planes: &[u8], scalars: usize, len: usize, blocks: usize) {
        let [weight, blinding] = &[1, 2].map(|seed| Scalar::random(&mut rng(seed + scalars)));
        let (scalars, planes) = (&within(planes, scalars), planes.iter().copied().collect());
        self.check(&Opening { scalars, planes, weight, blinding }, len, blocks);
    }
}

#[test]
fn generators_equal_the_librarys_hash_to_the_group() {
    let extreme = |index: usize| {
        let half = |index| extreme_bytes().cycle().nth(index).unwrap();
        [half(index), half(index / 2)].as_flattened().try_into().unwrap()
    };
    for source in [source, extreme] {
        let Lists(lists, expected) = Lists::new(385, source);
        for generators in lists {
            generators.prepare(193);
            assert_eq!(generators.points(385), expected);
        }
    }
}

#[test]
fn commitments_are_right_at_lengths_around_every_chunk_size() {
    let (lists, lanes) = (Lists::new(385, source), (0..224).filter(|bit| bit % 32 < 22));
    let lanes: Vec<_> = lanes.collect();
    for len in LENGTHS {
        lists.check_random(&lanes, len, len.max(1), 1);
        lists.check_random(&lanes, 2 * len + len / 2, len.max(1), 3);
    }
}

#[test]
fn commitments_are_right_for_any_number_of_blocks_full_or_empty() {
    let lists = Lists::new(9, source);
    for blocks in [0, 1, 7, 8, 9, 23, 24, 25, 49] {
        lists.check_random(&[0, 63, 64, 252], 9 * blocks, 9, blocks);
        lists.check_random(&[0, 63, 64, 252], blocks, 9, blocks);
    }
}

#[test]
fn commitments_are_right_for_any_set_of_planes() {
    let (lists, mut rng) = (Lists::new(20, source), rng(0));
    let mut sets: Vec<Vec<u8>> = [0, 1, 7, 8, 9, 64, 65, 253].map(|n| (0..n).collect()).into();
    sets.extend([vec![255], (0..=255).collect()]);
    sets.extend((1..10).map(|tenths| (0..=255).filter(|_| rng.random_ratio(tenths, 10)).collect()));
    for planes in sets {
        lists.check_random(&planes, 20, 20, 1);
        lists.check_random(&planes, 50, 20, 3);
    }
}

#[test]
fn commitments_are_right_for_extreme_secrets_and_degenerate_generators() {
    let extremes = extreme_scalars();
    for source in [source, |_| [0; 64], |_| [7; 64]] {
        let lists = Lists::new(49, source);
        for (index, secret) in extremes.iter().enumerate() {
            let (scalars, planes) = (&[secret.to_bytes(); 60], Planes::ALL);
            let other = &extremes[(index + 1) % extremes.len()];
            lists.check(&Opening { scalars, planes, weight: other, blinding: secret }, 49, 2);
        }
    }
}

#[test]
fn commitments_do_not_depend_on_the_number_of_threads() {
    let lists = Lists::new(1000, source);
    for threads in [1, 2, 5] {
        let pool = ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| lists.check_random(&[3, 200], 1100, 1000, 2));
    }
}

#[test]
#[should_panic(expected = "outside the planes")]
fn a_bit_in_a_skipped_plane_is_not_dropped_silently() {
    let (scalars, planes) = (&[[0; 32], [1; 32]], Planes::from_iter(0..248));
    let opening = Opening { scalars, planes, weight: &Scalar::ONE, blinding: &Scalar::ONE };
    Generators::new(Backend::fastest(), source).commit(&opening, 2, &[[0; 64]]);
}

#[test]
#[should_panic(expected = "more scalars than the blocks hold")]
fn a_scalar_past_the_last_block_is_not_dropped_silently() {
    let (scalars, planes) = (&[[1; 32]; 3], Planes::ALL);
    let opening = Opening { scalars, planes, weight: &Scalar::ONE, blinding: &Scalar::ONE };
    Generators::new(Backend::fastest(), source).commit(&opening, 2, &[[0; 64]]);
}

#[test]
fn public_products_are_right_at_lengths_around_every_chunk_size() {
    let part = 43 * 192;
    let (Lists(lists, points), all) = (Lists::new(part + 1, source), Vec::from_iter(0..=255));
    let random = LENGTHS.into_iter().chain([part, part + 1]).map(|len| within(&all, len));
    for scalars in random.chain([vec![[0; 32]; 9], vec![[0xff; 32]; 9]]) {
        let expected = product(&scalars, &points);
        for generators in &lists {
            assert_eq!(generators.public_product(&scalars), expected, "{}", scalars.len());
        }
    }
}

#[test]
fn folding_equals_the_librarys_scalar_arithmetic() {
    let (mut rng, all) = (rng(0), Vec::from_iter(0..=255));
    let mut cases = vec![(vec![[0xff; 32]; 2000], 2, vec![u128::MAX; 1000]), (vec![], 3, vec![1])];
    for len in [1, 127, 128, 129, 257] {
        cases.push((within(&all, 3 * len + len / 2), len, (0..5).map(|_| rng.random()).collect()));
    }
    for (scalars, len, weights) in cases {
        let mut expected = vec![Scalar::ZERO; len];
        for (at, scalar) in scalars.iter().enumerate() {
            let weight = Scalar::from(weights[at / len]);
            expected[at % len] += weight * Scalar::from_bytes_mod_order(*scalar);
        }
        assert!(fold(&scalars, len, &weights).iter().eq(expected.iter().map(Scalar::as_bytes)));
    }
}

#[test]
fn key_agreements_equal_the_librarys_products_even_with_the_identity() {
    let mut points = hashed(17, source);
    points[3] = RistrettoPoint::default();
    let peers: Vec<_> = points.iter().map(|point| (point.compress(), *point)).collect();
    let random = (0..5).map(|seed| Scalar::random(&mut rng(seed)));
    for secret in extreme_scalars().into_iter().chain(random) {
        let expected: Vec<_> = points.iter().map(|point| (point * secret).compress()).collect();
        for backend in backends() {
            for len in [0, 1, 7, 8, 9, 17] {
                assert_eq!(*backend.agree(&secret, &peers[..len]), expected[..len], "{backend:?}");
            }
        }
    }
}

#[test]
fn sums_equal_the_librarys_with_the_identity_and_opposites_among_the_terms() {
    let mut points = hashed(49, source);
    (points[1], points[5], points[8]) = (-points[0], RistrettoPoint::default(), points[0]);
    let encodings: Vec<_> = points.iter().map(RistrettoPoint::compress).collect();
    for backend in backends() {
        for len in 0..=points.len() {
            assert_eq!(backend.sum(&encodings[..len]), Ok(points[..len].iter().sum()));
        }
    }
}

#[test]
fn every_invalid_encoding_of_the_rfc_is_found_in_every_lane() {
    let lines = include_str!("invalid-encodings.txt").lines().filter(|line| !line.starts_with('#'));
    let valid: Vec<_> = hashed(10, source).iter().map(RistrettoPoint::compress).collect();
    assert_eq!(lines.clone().count(), 29);
    for line in lines {
        for position in 0..valid.len() {
            let mut encodings = valid.clone();
            hex::decode_to_slice(line, &mut encodings[position].0).unwrap();
            for backend in backends() {
                assert_eq!(backend.sum(&encodings), Err(position), "{backend:?} {line}");
            }
        }
    }
}

#[test]
fn decoding_accepts_exactly_what_the_library_accepts() {
    let mut rng = rng(0);
    for bytes in extreme_bytes().chain((0..1000).map(|_| rng.random())) {
        let encoding = CompressedRistretto(bytes);
        for backend in backends() {
            assert_eq!(backend.sum(&[encoding]).ok(), encoding.decompress(), "{bytes:?}");
        }
    }
}

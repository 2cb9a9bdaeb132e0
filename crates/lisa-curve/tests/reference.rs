//! Every back end that the processor can run, against `curve25519-dalek`.
//!
//! `.ci/emulated` sets `LISA_TEST_EMULATED` to a back end's name. That one must then be the
//! fastest, and is tested alone, on fewer cases.

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_curve::{Backend, Generators, Opening, Planes, fold};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::ThreadPoolBuilder;

/// More scalars than go to the library.
const LONG: usize = 129;
/// Around each back end's table, register, batch of tables and chunks of generators.
const LENGTHS: [usize; 25] = [
    1, 4, 5, 6, 7, 8, 9, 23, 24, 25, 47, 48, 49, 128, LONG, 159, 160, 161, 191, 192, 193, 320, 383,
    384, 385,
];

fn emulated() -> Option<String> {
    std::env::var("LISA_TEST_EMULATED").ok()
}

fn backends() -> Vec<Backend> {
    let Some(name) = emulated() else { return Backend::all() };
    assert_eq!(format!("{:?}", Backend::fastest()), name);
    vec![Backend::fastest()]
}

/// All cases, or in an emulator every other.
fn thinned<T>(cases: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    cases.into_iter().step_by(if emulated().is_some() { 2 } else { 1 })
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
struct Lists(Vec<Generators>, Vec<RistrettoPoint>);

impl Lists {
    fn new(count: usize, source: fn(usize) -> [u8; 64]) -> Self {
        let lists = backends().into_iter().map(|backend| Generators::new(backend, source));
        Self(lists.collect(), hashed(count, source))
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
        let Lists(lists, expected) = Lists::new(200, source);
        for generators in lists {
            generators.prepare(161);
            assert_eq!(generators.points(200), expected);
            assert_eq!(generators.points(3), expected[..3]);
        }
    }
}

#[test]
fn commitments_are_right_at_lengths_around_every_chunk_size() {
    let (lists, lanes) = (Lists::new(385, source), (0..224).filter(|bit| bit % 32 < 22));
    let lanes: Vec<_> = lanes.collect();
    lists.check_random(&lanes, 0, 1, 1);
    for len in thinned(LENGTHS) {
        lists.check_random(&lanes, len, len, 1);
        let scalars = LONG.max(2 * len + len / 2);
        let planes = if len < 23 { &lanes[..3] } else { &lanes };
        lists.check_random(planes, scalars, len, scalars.div_ceil(len));
    }
}

#[test]
fn commitments_are_right_for_any_number_of_blocks_full_or_empty() {
    let (lists, planes) = (Lists::new(LONG, source), [0, 63, 64, 252]);
    lists.check_random(&planes, 0, 9, 0);
    lists.check_random(&planes, 10, 9, 3);
    for blocks in thinned([25, 1, 3, 4, 9, 5, 7, 8, 2, 23, 24, 49]) {
        let len = LONG.div_ceil(blocks);
        lists.check_random(&planes, len * blocks, len, blocks);
        lists.check_random(&planes, LONG, LONG, blocks);
    }
}

#[test]
fn commitments_are_right_for_any_set_of_planes() {
    let (lists, mut rng) = (Lists::new(LONG, source), rng(0));
    let mut sets: Vec<Vec<u8>> = [0, 1, 7, 8, 9, 64, 65, 253].map(|n| (0..n).collect()).into();
    sets.extend([vec![255], (0..=255).collect()]);
    sets.extend((1..10).map(|tenths| (0..=255).filter(|_| rng.random_ratio(tenths, 10)).collect()));
    for planes in thinned(sets.into_iter().rev()) {
        lists.check_random(&planes, LONG, LONG, 1);
        lists.check_random(&planes, LONG, 50, 3);
    }
}

#[test]
fn commitments_are_right_for_extreme_secrets_and_degenerate_generators() {
    let extremes = extreme_scalars();
    for source in [source, |_| [0; 64], |_| [7; 64]] {
        let lists = Lists::new(70, source);
        for (index, secret) in thinned(extremes.iter().enumerate().rev()) {
            let (scalars, planes) = (&[secret.to_bytes(); LONG], Planes::ALL);
            let other = &extremes[(index + 1) % extremes.len()];
            lists.check(&Opening { scalars, planes, weight: other, blinding: secret }, 70, 2);
        }
    }
}

#[test]
fn commitments_do_not_depend_on_the_number_of_threads() {
    let lists = Lists::new(600, source);
    for threads in thinned([3, 1, 2, 5]) {
        let pool = ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| lists.check_random(&[3, 200], 700, 600, 2));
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
    let (Lists(lists, points), all) = (Lists::new(385, source), Vec::from_iter(0..=255));
    let random = thinned(LENGTHS).map(|len| within(&all, len));
    let narrow = thinned([12, 1, 11, 64, 253]).map(|bits| within(&all[..bits], LONG));
    let constant = thinned([0xff, 0, 0x80, 0x7f, 0x55]).map(|byte| vec![[byte; 32]; LONG]);
    for scalars in random.chain(narrow).chain(constant).chain([vec![]]) {
        let expected = product(&scalars, &points);
        for generators in &lists {
            assert_eq!(generators.public_product(&scalars), expected, "{}", scalars.len());
        }
    }
}

#[test]
fn public_products_are_right_with_wide_windows_and_in_several_parts() {
    // Repeated generators keep the library's side short.
    let (period, all) = (7, Vec::from_iter(0..=255));
    let points = hashed(period, source);
    for backend in backends() {
        let generators = Generators::new(backend, move |index| source(index % period));
        for len in thinned([700, 50_000, 3000]) {
            let (scalars, mut sums) = (within(&all, len), vec![Scalar::ZERO; period]);
            for (index, scalar) in scalars.iter().enumerate() {
                sums[index % period] += Scalar::from_bytes_mod_order(*scalar);
            }
            let expected = RistrettoPoint::vartime_multiscalar_mul(sums, &points);
            assert_eq!(generators.public_product(&scalars), expected, "{backend:?} {len}");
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
    for secret in thinned(extreme_scalars().into_iter().chain(random)) {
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
        for len in thinned((0..=points.len()).rev()) {
            assert_eq!(backend.sum(&encodings[..len]), Ok(points[..len].iter().sum()));
        }
    }
}

#[test]
fn every_invalid_encoding_of_the_rfc_is_found_in_every_lane() {
    let lines = include_str!("invalid-encodings.txt").lines().filter(|line| !line.starts_with('#'));
    let valid: Vec<_> = hashed(10, source).iter().map(RistrettoPoint::compress).collect();
    assert_eq!(lines.clone().count(), 29);
    for (index, line) in lines.enumerate() {
        for position in thinned((0..10).map(|step| (index + step) % valid.len())) {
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
    for bytes in extreme_bytes().chain(thinned(0..600).map(|_| rng.random())) {
        // The others are the identity, and make the list long enough for the lanes.
        let mut encodings = [CompressedRistretto::default(); 8];
        encodings[0].0 = bytes;
        let expected = encodings[0].decompress();
        for backend in backends() {
            assert_eq!(backend.sum(&encodings).ok(), expected, "{backend:?} {bytes:?}");
        }
    }
}

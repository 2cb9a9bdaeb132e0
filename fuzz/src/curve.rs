//! Every back end that the processor can run, against `curve25519-dalek`. The first byte chooses
//! the operation and the second a length. The rest are 32-byte words: secrets first, then operands.

use curve25519_dalek::ristretto::CompressedRistretto;
use curve25519_dalek::traits::VartimeMultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_curve::{Backend, Generators, Opening, Planes};

use crate::{Seed, Target, pick};

pub const TARGET: Target = Target { name: "curve", seeds, check };

type Word = [u8; 32];

/// Operands are repeated up to these counts, since `lisa-curve` gives fewer to the library.
const POINTS: usize = 8;
const SCALARS: usize = 129;

const OPERATIONS: [fn(usize, &[Word]) -> bool; 4] = [sum, agree, commit, fold];

fn check(input: &[u8]) -> bool {
    let [operation, len, words @ ..] = input else { return false };
    pick(&OPERATIONS, *operation)(usize::from(*len) + 1, words.as_chunks().0)
}

fn sum(_: usize, words: &[Word]) -> bool {
    let encodings: Vec<_> = repeated(words, POINTS).map(CompressedRistretto).collect();
    let points = encodings.iter().enumerate().map(|(at, point)| point.decompress().ok_or(at));
    let expected: Result<RistrettoPoint, usize> = points.sum();
    for backend in Backend::all() {
        assert_eq!(backend.sum(&encodings), expected, "{backend:?}");
    }
    expected.is_ok()
}

fn agree(_: usize, words: &[Word]) -> bool {
    let [secret, words @ ..] = words else { return false };
    let encodings = words.iter().copied().map(CompressedRistretto);
    let peers: Vec<_> = encodings.filter_map(|key| Some((key, key.decompress()?))).collect();
    let (secret, peers) = (scalar(secret), Vec::from_iter(repeated(&peers, POINTS)));
    let expected: Vec<_> = peers.iter().map(|(_, point)| (point * secret).compress()).collect();
    for backend in Backend::all() {
        assert_eq!(*backend.agree(&secret, &peers), expected, "{backend:?}");
    }
    !peers.is_empty()
}

/// The operands are the scalars, and in pairs also the bytes of every generator.
fn commit(len: usize, words: &[Word]) -> bool {
    let [weight, blinding, operands @ ..] = words else { return false };
    // One length in four leaves them short.
    let scalars =
        &Vec::from_iter(repeated(operands, if len.is_multiple_of(4) { 0 } else { SCALARS }));
    let uniform = words.as_flattened().as_chunks::<64>().0.to_vec();
    let source = move |index: usize| uniform[index % uniform.len()];
    let hash = |index| RistrettoPoint::from_uniform_bytes(&source(index));
    let points: Vec<_> = (0..scalars.len()).map(hash).collect();
    let product = |block: &[Word]| {
        RistrettoPoint::vartime_multiscalar_mul(block.iter().map(scalar), &points[..block.len()])
    };

    let (weight, blinding) = (&scalar(weight), &scalar(blinding));
    let opening = Opening { scalars, planes: Planes::of(scalars), weight, blinding };
    let blinders: Vec<_> = (0..scalars.len().div_ceil(len)).map(&source).collect();
    let blinded = |(block, blinder): (_, &RistrettoPoint)| {
        (product(block) * weight + blinder * blinding).compress()
    };
    let commitments: Vec<_> = scalars.chunks(len).zip(&points).map(blinded).collect();
    let whole = product(scalars);
    for backend in Backend::all() {
        let generators = Generators::new(backend, source.clone());
        assert_eq!(generators.points(points.len()), points, "{backend:?}");
        assert_eq!(generators.commit(&opening, len, &blinders), commitments, "{backend:?}");
        assert_eq!(generators.public_product(scalars), whole, "{backend:?}");
    }
    !scalars.is_empty()
}

/// The weights are the first bytes of the scalars.
fn fold(len: usize, scalars: &[Word]) -> bool {
    let halves = scalars.as_flattened().as_chunks().0.iter().copied();
    let weights: Vec<_> = halves.map(u128::from_le_bytes).collect();
    let mut expected = vec![Scalar::ZERO; len];
    for (at, word) in scalars.iter().enumerate() {
        expected[at % len] += Scalar::from(weights[at / len]) * scalar(word);
    }
    let folded = lisa_curve::fold(scalars, len, &weights);
    assert!(folded.iter().eq(expected.iter().map(Scalar::as_bytes)));
    !scalars.is_empty()
}

fn repeated<T: Copy>(items: &[T], least: usize) -> impl Iterator<Item = T> {
    items.iter().copied().cycle().take(items.len().max(least))
}

fn scalar(word: &Word) -> Scalar {
    Scalar::from_bytes_mod_order(*word)
}

fn seeds() -> Vec<Seed> {
    let multiple = |factor: u8| RistrettoPoint::mul_base(&factor.into()).compress().0;
    let words: Vec<_> = (0..60).map(multiple).collect();
    let seed = |operation, len, count| Seed::valid(&[operation, len], words[..count].concat());
    let shapes =
        |operation| [seed(operation, 3, 3), seed(operation, 14, 12), seed(operation, 48, 60)];
    (0..OPERATIONS.len() as u8).flat_map(shapes).collect()
}

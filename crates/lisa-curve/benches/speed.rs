//! Each operation on every back end, beside the library's: `cargo bench -p lisa-curve [FILTER]`.
//!
//! Every figure is the best of several turns on one thread. The library takes its turns in
//! between, so that both meet the same load.

use std::hint::black_box;
use std::time::{Duration, Instant};

use curve25519_dalek::traits::{MultiscalarMul, VartimeMultiscalarMul};
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_curve::{Backend, Generators, Opening, Planes, fold};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// 100,000 values and a weight, seven to a scalar.
const SCALARS: usize = 14_286;
/// The same for 11.7 million values, and the length of their blocks.
const LONG: usize = 1_671_429;
const LONG_BLOCK: usize = 32_768;

fn main() -> Result<(), rayon::ThreadPoolBuildError> {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let planes: Planes = (0..7 * 32).filter(|bit| bit % 32 < 22).collect();
    let mut pack = |_| {
        let lanes = std::array::from_fn::<_, 8, _>(|lane| match lane {
            7 => [0; 4],
            _ => (rng.random::<u32>() >> 10).to_le_bytes(),
        });
        std::array::from_fn(|byte| lanes.as_flattened()[byte])
    };
    let packed: Vec<[u8; 32]> = (0..LONG).map(&mut pack).collect();
    let secret = Scalar::random(&mut rng);
    let scalars: Vec<_> = (0..LONG_BLOCK).map(|_| Scalar::random(&mut rng)).collect();
    let uniform: Vec<_> = scalars.iter().map(Scalar::to_bytes).collect();
    let hash = |index| RistrettoPoint::from_uniform_bytes(&source(index));
    let points: Vec<_> = (0..LONG_BLOCK).map(hash).collect();
    let peers: Vec<_> = points[..10_000].iter().map(|point| (point.compress(), *point)).collect();
    let encodings: Vec<_> = peers.iter().map(|peer| peer.0).cycle().take(80_000).collect();

    let backends = Backend::all();
    let fresh = |backend: usize| Generators::new(backends[backend], source);
    let warm: Vec<_> = (0..backends.len()).map(fresh).collect();
    let commit = |generators: &Generators, scalars: &[_], planes, len: usize| {
        let opening = Opening { scalars, planes, weight: &secret, blinding: &secret };
        generators.commit(&opening, len, &vec![[1; 64]; scalars.len().div_ceil(len)])
    };
    let product = |len: usize| {
        let batches = scalars[..len].chunks(256).zip(points[..len].chunks(256));
        batches.map(|(a, b)| RistrettoPoint::multiscalar_mul(a, b)).sum::<RistrettoPoint>()
    };

    for len in [2048, SCALARS] {
        let (name, packed) = (format!("commit in blocks of {len}"), &packed[..SCALARS]);
        compare(&name, || product(SCALARS), |at| commit(&warm[at], packed, planes, len));
        let cold = |at| commit(&fresh(at), packed, planes, len);
        compare(&format!("{name}, cold"), || product(SCALARS), cold);
    }
    let all_planes = |at: usize| commit(&warm[at], &uniform[..SCALARS], Planes::ALL, 2048);
    compare("commit to all planes", || product(SCALARS), all_planes);
    for len in [1, 100, 129] {
        let library = || (product(len + 1).compress(), hash(0));
        let ours = |at: usize| commit(&warm[at], &uniform[..len], Planes::ALL, len);
        compare(&format!("short commitment to {len}"), library, ours);
    }
    for len in [100, 10_000] {
        let library = || Vec::from_iter(points[..len].iter().map(|key| (key * secret).compress()));
        compare(&format!("agree with {len}"), library, |at| {
            backends[at].agree(&secret, &peers[..len])
        });
    }
    let library =
        || encodings.iter().map(|point| point.decompress()).sum::<Option<RistrettoPoint>>();
    compare("decode and sum 80000", library, |at| backends[at].sum(&encodings));
    for len in [129, 8192, LONG_BLOCK] {
        let library = || Vec::from_iter((0..len).map(hash));
        compare(&format!("hash {len}"), library, |at| fresh(at).prepare(len));
        let library = || RistrettoPoint::vartime_multiscalar_mul(&scalars[..len], &points[..len]);
        let ours = |at: usize| warm[at].public_product(&uniform[..len]);
        compare(&format!("public product of {len}"), library, ours);
    }
    let weights: Vec<u128> = (0..LONG.div_ceil(LONG_BLOCK)).map(|_| rng.random()).collect();
    let library = || {
        let mut sums = vec![Scalar::ZERO; LONG_BLOCK];
        for (block, &weight) in packed.chunks(LONG_BLOCK).zip(&weights) {
            for (sum, bytes) in sums.iter_mut().zip(block) {
                *sum += Scalar::from(weight) * Scalar::from_bytes_mod_order(*bytes);
            }
        }
        sums
    };
    compare("fold 11.7 million values", library, |_| fold(&packed, LONG_BLOCK, &weights));
    Ok(())
}

fn source(index: usize) -> [u8; 64] {
    ChaCha8Rng::seed_from_u64(index as u64).random()
}

/// Prints the best times. `ours` takes a position in [`Backend::all`].
fn compare<A, B>(name: &str, library: impl Fn() -> A, ours: impl Fn(usize) -> B) {
    let mut filters = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    if filters.next().is_some_and(|filter| !name.contains(&filter)) {
        return;
    }
    let (backends, start, mut turns) = (Backend::all(), Instant::now(), 0);
    let (mut baseline, mut best) = (Duration::MAX, vec![Duration::MAX; backends.len()]);
    while turns < 3 || start.elapsed() < Duration::from_millis(500) {
        baseline = baseline.min(time(&library));
        for (at, best) in best.iter_mut().enumerate() {
            *best = time(|| ours(at)).min(*best);
        }
        turns += 1;
    }
    print!("{name:32} library {:8.3} ms", baseline.as_secs_f64() * 1e3);
    for (backend, best) in backends.iter().zip(best) {
        let ratio = baseline.div_duration_f64(best);
        print!(" | {backend:?} {:8.3} ms {ratio:5.2}x", best.as_secs_f64() * 1e3);
    }
    println!();
}

fn time<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    black_box(work());
    start.elapsed()
}

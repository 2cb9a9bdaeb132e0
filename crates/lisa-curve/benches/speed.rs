//! Each operation on both back ends, beside the library's: `cargo bench -p lisa-curve [FILTER]`.
//!
//! Every figure is the best of several turns, on one thread unless it says otherwise.

use std::hint::black_box;
use std::time::{Duration, Instant};

use curve25519_dalek::traits::MultiscalarMul;
use curve25519_dalek::{RistrettoPoint, Scalar};
use lisa_curve::{Backend, Generators, Opening, Planes, fold};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::ThreadPoolBuilder;

/// 100,000 values and a weight, seven to a scalar.
const SCALARS: usize = 14_286;
/// The same for 11.7 million values.
const LONG: usize = 1_671_429;

fn main() -> Result<(), rayon::ThreadPoolBuildError> {
    ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let two = ThreadPoolBuilder::new().num_threads(2).build()?;
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let planes = (0..7 * 32).filter(|bit| bit % 32 < 22).collect();
    let mut pack = |_| {
        let lanes = std::array::from_fn::<_, 8, _>(|lane| match lane {
            7 => [0; 4],
            _ => (rng.random::<u32>() >> 10).to_le_bytes(),
        });
        std::array::from_fn(|byte| lanes.as_flattened()[byte])
    };
    let long: Vec<[u8; 32]> = (0..LONG).map(&mut pack).collect();
    let packed = &long[..SCALARS];
    let secret = Scalar::random(&mut rng);
    let uniform: Vec<_> = (0..32_768).map(|_| Scalar::random(&mut rng).to_bytes()).collect();
    let points = Generators::new(Backend::fastest(), source).points(SCALARS);
    let peers: Vec<_> = points.iter().map(|point| (point.compress(), *point)).collect();
    let encodings: Vec<_> = peers.iter().map(|peer| peer.0).collect();

    let scalars: Vec<_> = packed.iter().map(|bytes| Scalar::from_bytes_mod_order(*bytes)).collect();
    let library = measure("the library's constant-time product", None, || {
        let batches = scalars.chunks(256).zip(points.chunks(256));
        batches.map(|(a, b)| RistrettoPoint::multiscalar_mul(a, b)).sum::<RistrettoPoint>()
    });
    let weights: Vec<u128> = (0..LONG.div_ceil(32_768)).map(|_| rng.random()).collect();
    measure("fold 11.7 million values", None, || fold(&long, 32_768, &weights));

    for backend in [Backend::fastest(), Backend::PORTABLE] {
        let name = |what: &str| format!("{backend:?}: {what}");
        let (fresh, warm) = (|| Generators::new(backend, source), Generators::new(backend, source));
        let commit = |generators: &Generators, scalars: &[_], planes: Planes, len: usize| {
            let opening = Opening { scalars, planes, weight: &secret, blinding: &secret };
            generators.commit(&opening, len, &vec![[1; 64]; scalars.len().div_ceil(len)])
        };
        for len in [1024, 2048, 4096, SCALARS] {
            let what = name(&format!("commit in blocks of {len}"));
            measure(&what, library, || commit(&warm, packed, planes, len));
            measure(&format!("{what}, cold"), library, || commit(&fresh(), packed, planes, len));
        }
        measure(&name("commit, two threads"), library, || {
            two.install(|| commit(&warm, packed, planes, 2048))
        });
        measure(&name("commit to all planes"), library, || {
            commit(&warm, &uniform[..SCALARS], Planes::ALL, 2048)
        });
        measure(&name("commit to 1,000,000 values"), None, || {
            commit(&warm, &long[..10 * SCALARS], planes, 8192)
        });
        measure(&name("hash 2,048 generators"), None, || fresh().prepare(2048));
        for len in [2048, 32_768] {
            let what = name(&format!("public product of {len}"));
            measure(&what, None, || warm.public_product(&uniform[..len]));
        }
        measure(&name("100 key agreements"), None, || backend.agree(&secret, &peers[..100]));
        measure(&name("decode and sum 10,000"), None, || backend.sum(&encodings[..10_000]));
    }
    Ok(())
}

fn source(index: usize) -> [u8; 64] {
    ChaCha8Rng::seed_from_u64(index as u64).random()
}

/// Prints the best time, and how many times as fast as `baseline` that is.
fn measure<T>(name: &str, baseline: Option<Duration>, work: impl Fn() -> T) -> Option<Duration> {
    let mut filters = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    if filters.next().is_some_and(|filter| !name.contains(&filter)) {
        return None;
    }
    let (start, mut best, mut turns) = (Instant::now(), Duration::MAX, 0);
    while turns < 3 || start.elapsed() < Duration::from_millis(400) {
        let turn = Instant::now();
        black_box(work());
        (best, turns) = (best.min(turn.elapsed()), turns + 1);
    }
    let ratio = baseline.map(|baseline| format!("{:6.1}x", baseline.div_duration_f64(best)));
    println!("{name:50} {:9.3} ms {}", best.as_secs_f64() * 1e3, ratio.unwrap_or_default());
    Some(best)
}

//! Each role's step beside the bare primitives that it needs, and beside its peers.

use std::hint::black_box;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use aes::cipher::{
    BlockSizeUser, InnerIvInit, KeyInit, ParBlocks, StreamCipherBackend, StreamCipherClosure,
    StreamCipherCore, consts::U16,
};
use ctr::{CtrCore, flavors::Ctr32BE};
use curve25519_dalek::traits::{MultiscalarMul, VartimeMultiscalarMul};
use curve25519_dalek::{RistrettoPoint, Scalar};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use lisa_protocol::internal::{PairKey, add_masks, arithmetic, combine};
use lisa_protocol::{Mode, Protocol};
use lisa_rehearsal::bench::{Fixture, Sizes};
use prio::codec::Encode;
use prio::vdaf::Client;
use prio::vdaf::prio3::{Prio3SumVec, optimal_chunk_length};
use rand::RngExt;
use rayon::ThreadPoolBuilder;

use crate::Result;
use crate::processes::NewUser;
use crate::table::{compare, time};

pub const BASE: Sizes = Sizes {
    users: 1000,
    length: 100_000,
    committee: 100,
    bits: 22,
    mode: Mode::Verifiable,
    protocol: Protocol::V2,
};

/// The batch in which the library's constant-time product is fastest.
const PRODUCT_BATCH: usize = 256;
/// The batch of signatures and proofs that a member checks.
const CHECK_BATCH: usize = 512;

pub fn steps(python: Option<&Path>) -> Result<()> {
    let one = ThreadPoolBuilder::new().num_threads(1).build()?;
    let cold = one.install(|| time(|| BASE.prepare_generators()))?;
    let (base, many) = (Fixture::new(BASE)?, Fixture::new(Sizes { users: 10_000, ..BASE })?);
    let (malicious, narrow) = (
        Fixture::new(Sizes { mode: Mode::Malicious, ..BASE })?,
        Fixture::new(Sizes { bits: 16, ..BASE })?,
    );
    one.install(|| {
        println!("arithmetic: {}", arithmetic());
        println!("hashing the generators, once a process: {cold:.2?}");
        let (_, upload) = base.user()?;
        println!(
            "upload: {upload} bytes, {:.3} times the float32 vector",
            upload as f64 / (4 * BASE.length) as f64
        );
        user_parts(&base)?;
        member_and_server(&many)?;
        prio(&narrow)?;
        python.map_or(Ok(()), |python| flower(python, &malicious, &base))
    })
}

pub fn growth() -> Result<()> {
    let (one, two) = (
        ThreadPoolBuilder::new().num_threads(1).build()?,
        ThreadPoolBuilder::new().num_threads(2).build()?,
    );
    let (base, long) = (Fixture::new(BASE)?, Fixture::new(Sizes { length: 1_000_000, ..BASE })?);
    let many = Fixture::new(Sizes { users: 10_000, ..BASE })?;
    type Step = fn(&Fixture) -> Result<Duration>;
    let roles: [(_, Step); 3] = [
        ("user", |round| Ok(round.user()?.0)),
        ("member", |round| Ok(round.member()?)),
        ("verifier", |round| Ok(round.verify()?)),
    ];
    for (role, step) in roles {
        let (alone, name) = (
            |round| one.install(|| step(round)),
            format!("{role}, 1,000,000 values: two threads / one"),
        );
        compare(&name, || two.install(|| step(&long)), || alone(&long))?;
        compare(&format!("{role}: ten times the values / once"), || alone(&long), || alone(&base))?;
        compare(&format!("{role}: ten times the users / once"), || alone(&many), || alone(&base))?;
    }
    let received = |round: &Fixture| round.duties[0].len();
    println!(
        "a user receives {} bytes among 1,000 users, and {} among 10,000",
        received(&base),
        received(&many)
    );
    Ok(())
}

fn user_parts(round: &Fixture) -> Result<()> {
    let lanes = round.setup.round.lanes;
    let pack = || round.input.pack(round.setup.round.task(), &lanes).map(|(packed, _)| packed);
    let (packed, mut vector, mut rng) = (pack()?, pack()?.weighted(), rand::rng());
    let scalars: Vec<_> =
        vector.as_slice().iter().map(|scalar| Scalar::from_bytes_mod_order(*scalar)).collect();
    let (points, blinding) = (points(scalars.len()), Scalar::random(&mut rng));
    let product = || {
        let batches = scalars.chunks(PRODUCT_BATCH).zip(points.chunks(PRODUCT_BATCH));
        let product = |(scalars, points)| RistrettoPoint::multiscalar_mul(scalars, points);
        time(|| batches.map(product).sum::<RistrettoPoint>())
    };
    let commit = || time(|| packed.commit(round.setup.round.blocks, &blinding));
    compare("committing / the library's constant-time product", commit, product)?;

    let pair = |_| PairKey { key: rng.random(), nonce: rng.random(), blinding };
    let pairs: Vec<_> = (0..BASE.committee).map(pair).collect();
    let mask = || time(|| add_masks(&mut vector, &pairs));
    compare("masking / bare AES-CTR keystreams", mask, || keystreams(pairs.len(), lanes.scalars()))
}

fn member_and_server(round: &Fixture) -> Result<()> {
    let (users, length) = (round.keys.len(), round.setup.round.lanes.scalars());
    let keys: Vec<_> = points(users).iter().map(RistrettoPoint::compress).collect();
    let (weights, signed) = (scalars(2 * CHECK_BATCH), signatures(users));
    let masks = || -> Result<Duration> {
        let agree = |key: &_| {
            curve25519_dalek::ristretto::CompressedRistretto::decompress(key)
                .map(|point| (point * weights[0]).compress())
        };
        Ok(time(|| keys.iter().map(agree).collect::<Vec<_>>())? + keystreams(users, length)?)
    };
    // A ticket has a signature, its blocks, and two more points that enter a product.
    let points_in_ticket = round.setup.round.blocks.count + 2;
    let checks = || {
        time(|| {
            for (signed, keys) in signed.chunks(CHECK_BATCH).zip(keys.chunks(CHECK_BATCH)) {
                let (signers, signatures): (Vec<_>, Vec<_>) =
                    signed.iter().map(|(key, signature)| (decode(key), *signature)).unzip();
                assert!(
                    ed25519_dalek::verify_batch(
                        &vec![&[0; 32][..]; signed.len()],
                        &signatures,
                        &signers
                    )
                    .is_ok()
                );
                let points: Vec<_> = keys
                    .iter()
                    .cycle()
                    .take(points_in_ticket * keys.len())
                    .filter_map(|key| key.decompress())
                    .collect();
                black_box(RistrettoPoint::vartime_multiscalar_mul(
                    &weights[..2 * keys.len()],
                    &points[..2 * keys.len()],
                ));
            }
        })
    };
    compare(
        "a member, 10,000 users / its primitives",
        || Ok(round.member()?),
        || Ok(masks()? + checks()?),
    )?;

    let shares = round.shares();
    let borrowed: Vec<_> = shares.iter().map(|(position, share)| (*position, share)).collect();
    let primitives = || Ok(masks()? + time(|| combine(&round.setup.members[0].point, &borrowed))?);
    compare(
        "rebuilding a member, 10,000 users / its primitives",
        || Ok(round.rebuild(&shares)?),
        primitives,
    )
}

fn prio(round: &Fixture) -> Result<()> {
    let length = BASE.length as usize;
    let vdaf =
        Prio3SumVec::new_sum_vec(2, u16::MAX.into(), length, optimal_chunk_length(16 * length))?;
    let measurement: Vec<u128> = (0..length).map(|_| rand::random::<u16>().into()).collect();
    let shard = || vdaf.shard(b"", &measurement, &[0; 16]);
    let bytes: usize = shard()?.1.iter().filter_map(Encode::encoded_len).sum();
    compare("a user, 16 bits / Prio3SumVec sharding", || Ok(round.user()?.0), || time(shard))?;
    println!(
        "  {} bytes against {bytes}; Prio3 also proves that each value is in range",
        round.user()?.1
    );
    Ok(())
}

/// The script times one step for each line that it is sent.
fn flower(python: &Path, malicious: &Fixture, verifiable: &Fixture) -> Result<()> {
    let mut script = Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/flower_masking.py"))
        .args([BASE.length.to_string(), BASE.committee.to_string()])
        .env("FLWR_TELEMETRY_ENABLED", "0")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let (mut input, output) = script.stdin.take().zip(script.stdout.take()).ok_or("no pipes")?;
    let mut lines = BufReader::new(output).lines();
    let mut step = || -> Result<Duration> {
        writeln!(input)?;
        Ok(Duration::from_secs_f64(lines.next().ok_or("the script ended")??.parse()?))
    };
    step()?;
    compare(
        "a user, malicious mode / Flower's SecAgg+ masking",
        || Ok(malicious.user()?.0),
        &mut step,
    )?;
    compare(
        "a user, verifiable mode / Flower's SecAgg+ masking",
        || Ok(verifiable.user()?.0),
        &mut step,
    )?;
    let new_user = NewUser::new(verifiable)?;
    compare("the same in a new process / Flower's SecAgg+ masking", || new_user.step(), &mut step)?;
    drop(input);
    script.wait()?;
    Ok(())
}

/// Makes the keystreams and does nothing with them. They go to a buffer that stays
/// in the first-level cache, straight from the back end: the library's fastest way.
fn keystreams(count: usize, scalars: usize) -> Result<Duration> {
    struct Discard(usize);

    impl BlockSizeUser for Discard {
        type BlockSize = U16;
    }

    impl StreamCipherClosure for Discard {
        #[inline(always)]
        fn call<B: StreamCipherBackend<BlockSize = U16>>(self, backend: &mut B) {
            let mut batch = ParBlocks::<B>::default();
            for _ in 0..self.0.div_ceil(batch.len()) {
                backend.gen_par_ks_blocks(&mut batch);
                black_box(&batch);
            }
        }
    }

    time(|| {
        for key in 0..count as u128 {
            let cipher = aes::Aes128Enc::new(&key.to_le_bytes().into());
            let mut stream = CtrCore::<_, Ctr32BE>::inner_iv_init(&cipher, &Default::default());
            stream.process_with_backend(Discard(2 * scalars));
        }
    })
}

fn points(count: usize) -> Vec<RistrettoPoint> {
    (0..count).map(|_| RistrettoPoint::random(&mut rand::rng())).collect()
}

fn scalars(count: usize) -> Vec<Scalar> {
    (0..count).map(|_| Scalar::random(&mut rand::rng())).collect()
}

/// Keys as they travel, each with its signature over 32 zero bytes.
fn signatures(count: usize) -> Vec<([u8; 32], Signature)> {
    let sign = |key: SigningKey| (key.verifying_key().to_bytes(), key.sign(&[0; 32]));
    (0..count).map(|_| sign(SigningKey::from_bytes(&rand::random()))).collect()
}

fn decode(key: &[u8; 32]) -> VerifyingKey {
    VerifyingKey::from_bytes(key).expect("a key of our own")
}

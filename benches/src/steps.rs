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
use lisa_protocol::Mode;
use lisa_protocol::internal::{Commitment, PairKey, add_masks, combine, generators};
use lisa_rehearsal::bench::{Fixture, Sizes};
use prio::codec::Encode;
use prio::vdaf::Client;
use prio::vdaf::prio3::{Prio3SumVec, optimal_chunk_length};
use rand::RngExt;
use rayon::ThreadPoolBuilder;

use crate::Result;
use crate::table::Target::{AtMost, Faster};
use crate::table::{compare, time};

const BASE: Sizes =
    Sizes { users: 1000, length: 100_000, committee: 100, bits: 22, mode: Mode::Verifiable };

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
        println!("hashing the generators, once a process: {cold:.2?}");
        let (_, upload) = base.user()?;
        println!(
            "upload: {upload} bytes, {:.3} times the float32 vector (at most 1.15)",
            upload as f64 / (4 * BASE.length) as f64
        );
        user_parts(&base)?;
        verifier(&base)?;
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
        compare(&name, Faster(1.7), || two.install(|| step(&long)), || alone(&long))?;
        compare(
            &format!("{role}: ten times the values / once"),
            AtMost(12.0),
            || alone(&long),
            || alone(&base),
        )?;
        compare(
            &format!("{role}: ten times the users / once"),
            AtMost(12.0),
            || alone(&many),
            || alone(&base),
        )?;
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
    let (mut vector, mut rng) =
        (round.input.pack(round.setup.round.task(), &lanes)?.0, rand::rng());
    let packed: Vec<_> =
        vector.as_slice().iter().map(|scalar| Scalar::from_bytes_mod_order(*scalar)).collect();
    let unpacked: Vec<_> = lanes.unpack(vector.as_slice()).map(Scalar::from).collect();
    let (points, blinding) = (points(unpacked.len()), Scalar::random(&mut rng));
    let product = |scalars: &[Scalar]| {
        let batches = scalars.chunks(PRODUCT_BATCH).zip(points.chunks(PRODUCT_BATCH));
        time(|| {
            batches
                .map(|(scalars, points)| {
                    RistrettoPoint::multiscalar_mul(scalars, &points[..scalars.len()])
                })
                .sum::<RistrettoPoint>()
        })
    };
    let commit = || time(|| Commitment::new(vector.as_slice(), &blinding));
    compare("committing / the library's constant-time product", AtMost(1.1), commit, || {
        product(&packed)
    })?;
    compare("committing / the same product, unpacked", Faster(6.0), commit, || product(&unpacked))?;

    let pair = |_| PairKey { key: rng.random(), nonce: rng.random(), blinding };
    let pairs: Vec<_> = (0..BASE.committee).map(pair).collect();
    let mask = || time(|| add_masks(&mut vector, &pairs));
    compare("masking / bare AES-CTR keystreams", AtMost(1.6), mask, || {
        keystreams(pairs.len(), lanes.scalars())
    })
}

fn verifier(round: &Fixture) -> Result<()> {
    let scalars = scalars(round.setup.round.lanes.scalars());
    let (points, signed) = (points(scalars.len()), signatures(BASE.committee as usize));
    let primitives = || {
        time(|| {
            black_box(RistrettoPoint::vartime_multiscalar_mul(&scalars, &points));
            assert!(signed.iter().all(|(key, signature)| {
                decode(key).verify_strict(&[0; 32], signature).is_ok()
            }));
        })
    };
    compare(
        "verifying / one variable-time product and its signatures",
        AtMost(1.5),
        || Ok(round.verify()?),
        primitives,
    )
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
    // A ticket has a signature, and a proof of three points, two of which enter a product.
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
                    .take(3 * keys.len())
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
        AtMost(1.3),
        || Ok(round.member()?),
        || Ok(masks()? + checks()?),
    )?;

    let shares = round.shares();
    let borrowed: Vec<_> = shares.iter().map(|(position, share)| (*position, share)).collect();
    let primitives = || Ok(masks()? + time(|| combine(&round.setup.members[0].point, &borrowed))?);
    compare(
        "rebuilding a member, 10,000 users / its primitives",
        AtMost(1.3),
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
    compare(
        "a user, 16 bits / Prio3SumVec sharding",
        Faster(15.0),
        || Ok(round.user()?.0),
        || time(shard),
    )?;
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
        Faster(12.0),
        || Ok(malicious.user()?.0),
        &mut step,
    )?;
    compare(
        "a user, verifiable mode / Flower's SecAgg+ masking",
        Faster(2.0),
        || Ok(verifiable.user()?.0),
        &mut step,
    )?;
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
    (0..).flat_map(|block| generators::block(block).into_owned()).take(count).collect()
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

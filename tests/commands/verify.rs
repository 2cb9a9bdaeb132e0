use lisa_protocol::Values;
use lisa_tests::world::vector;
use serde_json::json;

use crate::{Desk, npy};

#[test]
fn each_false_claim_is_refused_with_its_reason() {
    let desk = Desk::new();
    let files = desk.three("npy", &vector(Values::Float32(vec![0.5, 1.25])));
    let context = "ab".repeat(32);
    desk.lisa(&format!("run {files} --out out --context {context}")).succeeds();
    desk.lisa(&format!("run {files} --out other")).succeeds();
    let verify = |receipt: &str, claims: &str| {
        desk.lisa(&format!("verify {receipt} --json --federation {claims}"))
    };

    let valid = verify(
        "out/receipt.lisa",
        &format!("out/federation.toml --round 1 --context {context} --aggregate out/aggregate.npy"),
    );
    let valid = valid.succeeds().json();
    assert_eq!(
        json!([valid["valid"], valid["reason"], valid["round"], valid["users"]]),
        json!([true, null, 1, 3])
    );
    assert_eq!(valid["message"], "round 1 is the sum of 3 of 3 users");

    let receipt = std::fs::read(desk.path("out/receipt.lisa")).unwrap();
    desk.write("cut.lisa", &receipt[..receipt.len() - 1]);
    desk.write("later.lisa", [&receipt[..8], &[3], &receipt[9..]].concat());
    desk.save("near.npy", &vector(Values::Float32(vec![1.5, 3.75f32.next_up()])));
    desk.save("short.npy", &vector(Values::Float32(vec![1.5])));
    desk.write("nan.npy", npy("<f4", "(2,)", &[1.5, f32::NAN].map(f32::to_le_bytes).concat()));
    desk.lisa("keygen a").succeeds();
    for (receipt, claims, status, reason, saying) in [
        ("cut.lisa", "out", 1, "malformed", "ends too early"),
        ("later.lisa", "out", 1, "unknown-version", "version 3 receipt"),
        ("out/receipt.lisa", "other", 1, "wrong-federation", "another federation"),
        ("out/receipt.lisa", "out --round 2", 1, "wrong-round", "not round 2"),
        (
            "out/receipt.lisa",
            &format!("out --context {}", "ac".repeat(32)),
            1,
            "wrong-context",
            "context",
        ),
        (
            "out/receipt.lisa",
            "out --aggregate near.npy",
            1,
            "aggregate-differs",
            "array[1] is 3.7500002",
        ),
        ("out/receipt.lisa", "out --aggregate short.npy", 1, "aggregate-differs", "shape"),
        (
            "out/receipt.lisa",
            "out --includes a.pub",
            1,
            "not-included",
            "\"a\" is not in this federation",
        ),
        ("out/receipt.lisa", "out --aggregate missing.npy", 2, "unusable-input", "missing.npy"),
        ("out/receipt.lisa", "out --aggregate nan.npy", 2, "unusable-input", "NaN"),
        ("missing.lisa", "out", 2, "unusable-input", "missing.lisa"),
        ("out/receipt.lisa", "a.pub", 2, "unusable-input", "not a LiSA federation"),
    ] {
        let verdict = verify(receipt, claims).fails(status, saying).json();
        assert_eq!(json!([verdict["valid"], verdict["reason"]]), json!([false, reason]));
        let only_a_claim_fails = claims.contains("--");
        let facts = if only_a_claim_fails { json!([1, 3]) } else { json!([null, null]) };
        assert_eq!(json!([verdict["round"], verdict["users"]]), facts, "{claims}");
        assert_eq!(verdict["protocol"], json!((claims != "a.pub").then_some(2)), "{claims}");
    }
}

#[test]
fn includes_tells_a_user_in_the_sum_from_one_left_out() {
    use lisa_protocol::{Input, PlanOptions, Protocol, Step};
    use lisa_tests::world::{World, integers, task};

    // The larger federation does not list its users, so the registry must lie beside it.
    for users in [5, 257] {
        let mut options = PlanOptions::default();
        (options.corrupt, options.correctness_bits) = ("0".parse().unwrap(), 1);
        let (desk, mut world) = (Desk::new(), World::new(Protocol::V2, 1, users, options).unwrap());
        (0..users).for_each(|user| world.offer(user, Input::new(integers(&[1]))));
        let round = world.open(1, &task(&integers(&[1]), |_| ()));
        desk.write(
            "receipt.lisa",
            world.finish(round, |step, user| (step, user) != (Step::Submit, 0)).unwrap(),
        );
        desk.write("federation.toml", world.federation.to_toml());
        desk.write("out.pub", world.keys[0].public().to_toml());
        desk.write("in.pub", world.keys[1].public().to_toml());
        let includes = |key| {
            desk.lisa(&format!("verify receipt.lisa --federation federation.toml --includes {key}"))
        };
        if users > 5 {
            includes("in.pub").fails(2, "registry.bin");
            desk.write("registry.bin", world.registry.to_bytes());
        }
        includes("in.pub").succeeds();
        includes("out.pub").fails(1, "\"user-0\" is not in this result");
    }
}

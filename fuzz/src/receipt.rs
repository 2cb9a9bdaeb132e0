//! Receipts, through the whole verifier. The first byte chooses the federation.

use lisa_protocol::open_result;

use crate::fixture::Fixture;
use crate::{Seed, Target, accepted};

pub const TARGET: Target = Target { name: "receipt", seeds, check };

fn check(input: &[u8]) -> bool {
    let [fixture, bytes @ ..] = input else { return false };
    let fixture = Fixture::get(*fixture);
    let Some(result) = accepted(open_result(&fixture.federation, bytes)) else { return false };
    assert_eq!(result.is_verified(), fixture.is_verifiable());
    if result.is_verified() {
        fixture.assert_true_sum(&result);
        let is_genuine = fixture.played().iter().any(|played| played.receipt == bytes);
        assert!(is_genuine, "a changed receipt was accepted");
    }
    // Without a proof, the fuzzer chooses the task and the sum that are decoded.
    accepted(result.output()).is_some()
}

fn seeds() -> Vec<Seed> {
    let seeds = |fixture: &'static Fixture| {
        fixture.played().iter().map(|played| Seed::valid(&[fixture.id], &played.receipt))
    };
    Fixture::all().flat_map(seeds).collect()
}

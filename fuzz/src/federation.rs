//! The federation file, key files and the registry. The first byte says which.

use std::sync::Arc;

use lisa_protocol::*;

use crate::fixture::Fixture;
use crate::{Seed, Target, accepted};

pub const TARGET: Target = Target { name: "federation", seeds, check };

const FEDERATION: u8 = 0;
const SECRET_KEY: u8 = 1;
const PUBLIC_KEY: u8 = 2;
const REGISTRY: u8 = 3;

fn check(input: &[u8]) -> bool {
    let [kind, bytes @ ..] = input else { return false };
    let text = String::from_utf8_lossy(bytes);
    match kind % (REGISTRY + 1) {
        FEDERATION => accepted(Federation::from_toml(&text)).map(federation),
        SECRET_KEY => accepted(SecretKey::from_toml(&text)).map(|key| {
            assert_eq!(SecretKey::from_toml(&key.to_toml()).unwrap().user(), key.user());
        }),
        PUBLIC_KEY => accepted(PublicKey::from_toml(&text))
            .map(|key| assert_eq!(PublicKey::from_toml(&key.to_toml()), Ok(key))),
        _ => {
            let Fixture { federation, registry, .. } = Fixture::get(0);
            accepted(Registry::from_bytes(bytes, federation))
                .map(|_| assert_eq!(bytes, registry.to_bytes(), "another registry was accepted"))
        }
    }
    .is_some()
}

/// Whatever is accepted must read back, and be fit to run a round with.
fn federation(federation: Federation) {
    let again = Federation::from_toml(&federation.to_toml()).unwrap();
    assert_eq!(again.fingerprint(), federation.fingerprint());
    let (chain, plan) = (federation.chain(), *federation.plan());
    for number in [0, 1, u64::MAX] {
        chain.time_of(chain.round_at(number));
        chain.time_of(number);
    }
    // The largest plans are valid, and take long to draw.
    if plan.committee.max(plan.backups) <= 64 {
        let beacon = *Fixture::get(0).selection(0).beacon();
        if let Some(selection) = accepted(Selection::new(Arc::new(federation), beacon)) {
            assert_eq!(selection.committee().len(), plan.committee as usize);
            assert!(selection.backup_sets().iter().all(|set| set.len() == plan.backups as usize));
        }
    }
}

fn seeds() -> Vec<Seed> {
    let Fixture { registry, keys, .. } = Fixture::get(0);
    let server = SecretKey::generate_with("server", &mut crate::fixture::rng(9)).unwrap().public();
    let held = |protocol| {
        let mut options = FederationOptions::default();
        options.protocol = protocol;
        Federation::create(registry, &server, Chain::held_by(&server, 0), &options).unwrap()
    };
    let mut seeds = vec![
        Seed::valid(&[SECRET_KEY], &*keys[0].to_toml()),
        Seed::valid(&[PUBLIC_KEY], server.to_toml()),
        Seed::valid(&[REGISTRY], registry.to_bytes()),
    ];
    seeds
        .extend(Protocol::ALL.map(|protocol| Seed::valid(&[FEDERATION], held(protocol).to_toml())));
    let extended = held(Protocol::V2).to_toml() + "later = { size = 1 }\n";
    seeds.push(Seed { accepted: false, ..Seed::valid(&[FEDERATION], extended) });
    for fixture in Fixture::all() {
        let listed = fixture.federation.to_toml();
        // Without its list of users, a federation may change its size.
        let (unlisted, _) = listed.split_once("[[user]]").unwrap();
        seeds.extend([unlisted, &listed].map(|text| Seed::valid(&[FEDERATION], text)));
    }
    seeds
}

use std::sync::Arc;

use lisa_protocol::*;
use lisa_tests::world::World;

use crate::PROTOCOL;

fn world(users: u32) -> World {
    World::new(PROTOCOL, 1, users, PlanOptions::default()).unwrap()
}

#[test]
fn keys_federations_and_registries_read_back() {
    let world = world(5);
    let key = SecretKey::generate("Zoë \"the\"\nfirst").unwrap();
    assert_eq!(SecretKey::from_toml(&key.to_toml()).unwrap().public(), key.public());
    assert_eq!(PublicKey::from_toml(&key.public().to_toml()).unwrap(), key.public());
    let federation = Federation::from_toml(&world.federation.to_toml()).unwrap();
    assert_eq!(
        (federation.protocol(), federation.to_toml()),
        (PROTOCOL, world.federation.to_toml())
    );
    assert_eq!(federation.fingerprint(), world.federation.fingerprint());
    assert_eq!(federation.registry().unwrap().users(), world.registry.users());
    assert_eq!(
        Registry::from_bytes(&world.registry.to_bytes(), &federation).unwrap().users(),
        world.registry.users()
    );
}

#[test]
fn an_edited_file_is_refused_with_its_cause() {
    let world = world(5);
    let edited = |from: &str, to| {
        let text = world.federation.to_toml();
        assert!(text.contains(from));
        Federation::from_toml(&text.replace(from, to)).unwrap_err().to_string()
    };
    let version = format!("version = {PROTOCOL}");
    assert!(edited(&version, "version = 3\nnew = 1").contains("version 3 federation"));
    assert!(edited("user-3", "user-9").contains("registry is not this federation's"));
    assert!(edited("min_users = 4", "min_users = 1").contains("min_users"));
    assert!(edited("threshold = 3", "threshold = 2").contains("backups' sizes"));
    assert!(edited("g1-rfc9380", "on-g1").contains("scheme"));
    let renamed = world.keys[0].public().to_toml().replace("user-0", "user-1");
    assert_eq!(PublicKey::from_toml(&renamed), Err(FederationError::Key("user-1".into())));
}

#[test]
fn a_damaged_secret_key_is_never_quoted() {
    let text = SecretKey::generate("a").unwrap().to_toml();
    let seed = &text[text.len() - 60..text.len() - 20];
    for damaged in [
        text.replace("seed = \"", "seed = \"0"),
        text.replace("seed = \"", "seed = "),
        text.replace("seed", "sead"),
    ] {
        assert!(!SecretKey::from_toml(&damaged).unwrap_err().to_string().contains(seed));
    }
    assert!(!PublicKey::from_toml(&text).unwrap_err().to_string().contains(seed));
}

#[test]
fn a_registry_refuses_repeated_and_weak_keys() {
    let users = world(3).registry.users().to_vec();
    let with = |change: &dyn Fn(&mut User)| {
        let mut users = users.clone();
        change(&mut users[2]);
        Registry::new(users).unwrap_err()
    };
    assert_eq!(
        with(&|user| user.name = "user-0".into()),
        FederationError::SameName("user-0".into())
    );
    let same_key = FederationError::SameKey("user-1".into(), "user-2".into());
    assert_eq!(with(&|user| user.signing_key = users[1].signing_key), same_key);
    assert_eq!(with(&|user| user.exchange_key = users[1].exchange_key), same_key);
    let one = Fixed(std::array::from_fn(|at| u8::from(at == 0)));
    let invalid = FederationError::Key("user-2".into());
    for weak in [Fixed([0; 32]), one, Fixed([0xff; 32])] {
        assert_eq!(with(&|user| user.signing_key = weak), invalid);
        assert_eq!(with(&|user| user.exchange_key = weak), invalid);
    }
    assert_eq!(with(&|user| user.exchange_key.0[31] |= 0x80), invalid);
}

#[test]
fn an_excerpt_proves_its_own_indices_and_no_others() {
    for users in [3, 5, 6, 8] {
        let world = world(users);
        let subset = |bits: u32| {
            (0..users)
                .filter(|user| bits >> user & 1 == 1)
                .map(internal::UserIndex)
                .collect::<Vec<_>>()
        };
        for shown in 0..1 << users {
            let excerpt = world.registry.excerpt(&subset(shown));
            for claimed in
                (0..1u32 << users).filter(|claimed| claimed.count_ones() == shown.count_ones())
            {
                assert_eq!(
                    excerpt.check(&world.federation, &subset(claimed)).is_ok(),
                    claimed == shown
                );
            }
        }
    }
}

#[test]
fn a_server_that_holds_the_beacon_key_gets_the_worst_case_plan() {
    let (registry, server) = (world(1000).registry, SecretKey::generate("server").unwrap());
    let mut disguised = Chain::quicknet();
    disguised.public_key = server.beacon_key().public();
    let mut options = FederationOptions::default();
    options.protocol = PROTOCOL;
    for chain in [Chain::held_by(&server.public(), 0), disguised] {
        let federation = Federation::create(&registry, &server.public(), chain, &options);
        let federation = Arc::new(federation.unwrap());
        assert_eq!((federation.plan().committee, federation.plan().tolerated), (297, 200));
        assert!(federation.registry().is_none());
        let weakened = federation.to_toml().replace("tolerated = 200", "tolerated = 199");
        assert!(Federation::from_toml(&weakened).unwrap_err().to_string().contains("worst-case"));
    }
}

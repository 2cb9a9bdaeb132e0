//! What every other check builds on: beacons, the registry and sealed shares.

use aes_gcm::{AeadInOut, Aes128Gcm, KeyInit};
use lisa_protocol::internal::*;
use lisa_protocol::*;

use crate::cheat::*;

#[test]
fn a_real_beacon_holds_for_its_own_round_alone() {
    let signature = "95a9f9f5b231b7714de1553105d8ffdf3dcda24cfdb1e689\
                     319bccf79a9c8ce430a91b811fbfaf763900bc998b5d686a";
    let beacon = Beacon { round: 42, signature: signature.parse().unwrap() };
    let chain = Chain::quicknet().usable(0, 100);
    assert_eq!(chain.verify(&beacon), Ok(()));
    let moved = chain.verify(&Beacon { round: 43, ..beacon });
    assert_eq!(moved, Err(Violation::InvalidBeacon { round: 43 }));

    let afterwards = chain.clone().usable(chain.time_of(42), 100);
    let past = Violation::UnusableBeacon { round: 42, first: 43, last: 142 };
    assert_eq!(afterwards.verify(&beacon), Err(past));
}

#[test]
fn a_chain_of_the_servers_own_says_how_much_choice_it_leaves() {
    let server = world("verifiable", "shared").keys[0].public();
    let (held, rehearsal) = (Chain::held_by(&server, 0), Chain::rehearsal(&server, 0));
    assert_eq!((held.draws(), held.last), (Draws::WorstCase, u32::MAX.into()));
    assert_eq!(rehearsal.draws(), Draws::Beacons(1));
}

#[test]
fn a_membership_proves_one_user_at_one_index() {
    let world = world("verifiable", "shared");
    let users = world.registry.users();
    let membership = world.registry.membership(&users[9].signing_key).unwrap();
    assert_eq!(membership.check(&world.federation, &users[9]), Ok(9));
    assert_eq!(membership.check(&world.federation, &users[8]), Err(Violation::Registry));
    for index in [8, USERS, u32::MAX] {
        let moved: Membership = decode(&encode(&(index, world.registry.excerpt(&[9])))).unwrap();
        assert_eq!(moved.check(&world.federation, &users[9]), Err(Violation::Registry));
    }
}

#[test]
fn an_overlong_name_is_refused_before_it_is_hashed() {
    let world = world("verifiable", "shared");
    let mut users = world.registry.users().to_vec();
    users[0].name = "n".repeat(limits::MAX_NAME_BYTES + 1);
    let bytes = Stored { name: "registry", magic: b"LiSAregy", version: 1 }.encode(&users);
    assert_eq!(Registry::from_bytes(&bytes, &world.federation).err(), Some(FederationError::Name));
}

#[test]
fn a_share_opens_with_the_key_and_nonce_of_its_address_and_only_if_intact() {
    let key = &world("verifiable", "shared").keys[0];
    let (round, round_key) = (Scope { protocol: PROTOCOL, digest: Fixed([1; 32]) }, Fixed([2; 32]));
    // With a dealer's key of zero, the shared secret is zero too.
    let exchange_key = Fixed([0; 32]);
    let info = Transcript::new(PROTOCOL, Label::Share)
        .bytes(*round)
        .bytes(round_key)
        .number(3u8)
        .number(4u8);
    let (info, mut derived) = (info.bytes(exchange_key).digest(), [0; 28]);
    hkdf::Hkdf::<sha2::Sha256>::new(None, &[0; 32]).expand(&info.0, &mut derived).unwrap();
    let (cipher, mut body) = (Aes128Gcm::new_from_slice(&derived[..16]).unwrap(), [5; 32]);
    let nonce = derived[16..].try_into().unwrap();
    let tag = cipher.encrypt_inout_detached(nonce, &[], body.as_mut_slice().into()).unwrap();
    let ciphertext = Fixed([&body[..], &tag].concat().try_into().unwrap());

    let address = ShareAddress { round, round_key, member: UserIndex(3), backup: UserIndex(4) };
    let mut sealed = SealedShare { exchange_key, ciphertext };
    assert_eq!(address.open(key, &sealed), Some(Share(Fixed([5; 32]))));
    sealed.ciphertext.0[0] ^= 1;
    assert_eq!(address.open(key, &sealed), None);
}

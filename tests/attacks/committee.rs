//! Receipts that no honest member signed.

use std::sync::Arc;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::{members, options};

use crate::cheat::recovery::Claim;
use crate::cheat::server::{Answers, positions, setup};
use crate::cheat::user::{pack, party};
use crate::cheat::*;

const FORGED: [i64; 2] = [666, 666];
const CORRUPT: [u32; 3] = [1, 4, 7];

/// A setup whose round keys the server has made up.
fn made_up(round: &Round) -> Setup {
    let key = |&member: &u32| party(member, &Scalar::from(member + 1)).key;
    setup(round, &Vec::from_iter(members(round).iter().map(key)))
}

/// A receipt for [`FORGED`], with the attestations of the corrupt users.
fn forge(server: &Server, setup: &Setup) -> Receipt {
    let (sum, blinding) = (pack(&setup.round.lanes, 10, &FORGED), Scalar::ONE);
    let commitment = Commitment::new(setup.round.blocks, sum.as_slice(), &blinding);
    let statement = Statement::new(setup, Bitmap::from_fn(USERS, |_| true), &[], commitment);
    let attest = |&user: &u32| (user, server.key(user).sign(&statement.digest()));
    let attestations = server.corrupt.iter().map(attest).collect();
    let mut receipt = server.receipt(setup, &Answers { statement, sum, blinding, attestations });
    receipt.dropped = Bitmap::from_fn(receipt.dropped.size(), |_| false);
    receipt
}

#[test]
fn corrupt_members_cannot_sign_alone_as_the_whole_roster() {
    let mut server = verifiable();
    let cast = server.cast(1);
    let receipt = forge(&server, &made_up(&server.round(1, &cast.corrupt)));
    foiled(server.publish(&receipt), FORGED.into(), Violation::LossBudget { lost: 3, budget: 2 });
}

#[test]
fn corrupt_members_cannot_sign_alone_for_a_full_roster() {
    let mut server = verifiable();
    let committee = server.world.selection(1).committee().to_vec();
    server.take_over(&committee[..2]);
    let mut receipt = forge(&server, &made_up(&server.round(1, &committee)));
    receipt.proof.as_mut().unwrap().members = server.world.registry.excerpt(&committee);
    let defence = Violation::Count { what: "attestations", found: 2, expected: 5 };
    foiled(server.publish(&receipt), FORGED.into(), defence);

    let attestations = &mut receipt.proof.as_mut().unwrap().attestations;
    attestations.resize(5, attestations[0]);
    foiled(server.publish(&receipt), FORGED.into(), Violation::Attestation { user: committee[2] });
}

#[test]
fn corrupt_members_cannot_sign_alone_by_calling_the_others_dropped() {
    let mut server = verifiable();
    let cast = server.cast(1);
    let setup = made_up(&server.round(1, &cast.committee));
    let mut receipt = forge(&server, &setup);
    let mut claim = Claim::new(&setup, &cast.honest);
    receipt.dropped = claim.dropped.clone();
    let defence = Violation::LossBudget { lost: 3, budget: 2 };
    let uncertified = server.publish(&receipt);
    let outcome = server.certify(&mut claim, setup.round.selection.backups()).and_then(|()| {
        receipt.proof.as_mut().unwrap().certificate = claim.certificate;
        server.publish(&receipt)
    });
    foiled(outcome, FORGED.into(), defence.clone());
    foiled(uncertified, FORGED.into(), defence);
}

/// A federation with one usable beacon, whose plan accepts one chance in 120
/// that all three members are corrupt. Choosing the draw is then enough to forge.
fn gamble() -> Server {
    let mut world = world("verifiable", "shared");
    let mut options = options("verifiable", "shared", "0.3", "0");
    options.security_bits = 4;
    let mut chain = world.federation.chain().clone();
    chain.last = 1;
    let key = SecretKey::generate_with("server", &mut world.rng).unwrap().public();
    world.federation = Arc::new(Federation::new(&world.registry, &key, chain, options).unwrap());
    assert_eq!(draw(&world.federation, &world.beacon_key.sign(1)), world.selection(1).committee());
    assert_ne!(world.selection(1).committee(), CORRUPT);
    let mut server = Server::new(world, Host::Steady);
    server.take_over(&CORRUPT);
    server
}

/// The committee that a beacon would draw if it were valid.
fn draw(federation: &Federation, beacon: &Beacon) -> Vec<u32> {
    let source = federation.scope().transcript(Label::Committee);
    let block = source.number(beacon.round).bytes(beacon.signature).output::<128>();
    let mut users = everyone();
    for (step, word) in block.as_chunks().0[..3].iter().enumerate() {
        let offset = u64::from_le_bytes(*word) % (users.len() - step) as u64;
        users.swap(step, step + offset as usize);
    }
    users.truncate(3);
    users.sort_unstable();
    users
}

fn signed_by_the_corrupt(server: &Server, beacon: Beacon) -> Result<Vec<i64>, Thwarted> {
    let round = server.invent(beacon, positions(&CORRUPT, &CORRUPT), &CORRUPT);
    server.publish(&forge(server, &made_up(&round)))
}

fn lucky(server: &Server, beacons: impl Iterator<Item = Beacon>) -> Beacon {
    beacons.take(2000).find(|beacon| draw(&server.world.federation, beacon) == CORRUPT).unwrap()
}

#[test]
fn a_committee_that_the_beacon_did_not_draw_is_refused() {
    let server = gamble();
    let outcome = signed_by_the_corrupt(&server, server.world.beacon_key.sign(1));
    foiled(outcome, FORGED.into(), Violation::Registry);
}

#[test]
fn waiting_for_a_lucky_beacon_past_the_last_usable_one_is_in_vain() {
    let server = gamble();
    let beacon = lucky(&server, (2..).map(|round| server.world.beacon_key.sign(round)));
    let defence = Violation::UnusableBeacon { round: beacon.round, first: 1, last: 1 };
    foiled(signed_by_the_corrupt(&server, beacon), FORGED.into(), defence);
}

#[test]
fn a_lucky_beacon_that_the_server_made_up_is_refused() {
    let server = gamble();
    let own = server.key(CORRUPT[0]).beacon_key();
    let beacon = lucky(&server, (1..).map(|seed| Beacon { round: 1, ..own.sign(seed) }));
    let defence = Violation::InvalidBeacon { round: 1 };
    foiled(signed_by_the_corrupt(&server, beacon), FORGED.into(), defence);
}

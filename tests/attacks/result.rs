//! Attacks on the result through the sum and the tickets.

use std::sync::Arc;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::members;
use rand::SeedableRng;

use crate::cheat::server::{Answers, cancelling};
use crate::cheat::user::{Upload, lanes, nudged, pack};
use crate::cheat::*;

const FORGED: [i64; 2] = [666, 666];

/// Runs round 1 by the rules, up to the point where the server holds every upload.
fn uploaded(server: &mut Server) -> (Setup, Vec<Upload>) {
    let setup = server.open(1);
    let uploads = server.collect(&setup, &everyone()).unwrap();
    (setup, uploads)
}

fn finish(server: &mut Server, setup: &Setup, uploads: &[Upload]) -> Result<Vec<i64>, Thwarted> {
    let answers = server.unmask(setup, uploads)?;
    server.publish(&server.receipt(setup, &answers))
}

#[test]
fn the_cheating_server_is_believed_when_it_follows_the_rules() {
    let mut server = verifiable();
    server.cast(1);
    let (setup, uploads) = uploaded(&mut server);
    assert_eq!(finish(&mut server, &setup, &uploads), Ok(sum_of(everyone())));
}

#[test]
fn a_changed_sum_is_refused() {
    let mut server = verifiable();
    let (setup, uploads) = uploaded(&mut server);
    let answers = server.unmask(&setup, &uploads).unwrap();
    let mut receipt = server.receipt(&setup, &answers);
    receipt.sum = nudged(&setup.round.lanes, &receipt.sum);
    let prize = plus(&sum_of(everyone()), &[1, 0], 1);
    foiled(server.publish(&receipt), prize.clone(), Violation::Commitment);

    let refitted =
        Commitment::new(setup.round.blocks, receipt.sum.as_chunks().0, &answers.blinding);
    receipt.proof.as_mut().unwrap().commitment = refitted;
    let user = setup.round.members[0].0;
    foiled(server.publish(&receipt), prize.clone(), Violation::Attestation { user });

    receipt.proof = None;
    foiled(server.publish(&receipt), prize, Violation::NoProof);
    let opened = open_result(&server.world.federation, &receipt.to_bytes());
    assert_eq!(opened.unwrap_err(), Violation::NoProof);
}

/// The uploads of all but the last user, one of them with that user's weight added.
fn all_but_the_last(server: &mut Server) -> (Setup, Vec<Upload>) {
    server.take_over(&[0]);
    let (setup, mut uploads) = uploaded(server);
    uploads[0] = server.forge(&setup, 0, pack(&setup.round.lanes, 2, &values(0)));
    uploads.pop();
    (setup, uploads)
}

#[test]
fn members_refuse_a_set_of_users_with_a_ticket_dropped() {
    let mut server = verifiable();
    let (setup, uploads) = all_but_the_last(&mut server);
    let mut tickets = server.tickets(&uploads);
    tickets.users = Bitmap::from_fn(USERS, |_| true);
    tickets.excerpt = server.world.registry.excerpt(&everyone());
    let outcome = server
        .unmask_with(&setup, &uploads, tickets, &members(&setup.round))
        .and_then(|answers| server.publish(&server.receipt(&setup, &answers)));
    foiled(outcome, sum_of(0..9), Violation::Count { what: "tickets", found: 9, expected: 10 });
}

#[test]
fn a_receipt_cannot_claim_a_user_whose_ticket_was_dropped() {
    let mut server = verifiable();
    let (setup, uploads) = all_but_the_last(&mut server);
    let answers = server.unmask(&setup, &uploads).unwrap();
    let mut receipt = server.receipt(&setup, &answers);
    receipt.users = Bitmap::from_fn(USERS, |_| true);
    let user = setup.round.members[0].0;
    foiled(server.publish(&receipt), sum_of(0..9), Violation::Attestation { user });
}

#[test]
fn a_ticket_cannot_be_doubled_in_a_corrupt_users_name() {
    let mut server = verifiable();
    server.take_over(&[9]);
    let (setup, mut uploads) = uploaded(&mut server);
    uploads[9] = Upload { user: 9, ..uploads[0].clone() }.signed(&setup, &server.key(9));
    let prize = sum_of((0..9).chain([0]));
    foiled(finish(&mut server, &setup, &uploads), prize, Violation::Proof { user: 9 });
}

#[test]
fn the_server_cannot_write_an_honest_users_ticket() {
    let mut server = verifiable();
    server.take_over(&[9]);
    let (setup, mut uploads) = uploaded(&mut server);
    let vector = pack(&setup.round.lanes, 1, &FORGED);
    uploads[0] = Upload::new(&setup, 0, &server.key(9), vector, &mut server.world.rng);
    let defence = Violation::Signature { what: "ticket", user: 0 };
    foiled(finish(&mut server, &setup, &uploads), plus(&sum_of(1..10), &FORGED, 1), defence);
}

/// Has the roster of `number` attest to the tickets of a finished round, whose
/// opening is public, and publishes that round's sum again.
fn replay(server: &mut Server, number: u64) -> Result<Vec<i64>, Thwarted> {
    let mut earlier = verifiable();
    let (setup, uploads) = uploaded(&mut earlier);
    let Answers { sum, blinding, .. } = earlier.unmask(&setup, &uploads).unwrap();
    let setup = server.open(number);
    let answers = Answers { sum, blinding, ..server.unmask(&setup, &uploads)? };
    server.publish(&server.receipt(&setup, &answers))
}

#[test]
fn tickets_cannot_be_replayed_from_another_round() {
    let defence = Violation::Signature { what: "ticket", user: 0 };
    foiled(replay(&mut verifiable(), 2), sum_of(everyone()), defence);
}

#[test]
fn tickets_cannot_be_replayed_from_another_federation_of_the_same_users() {
    let mut server = Server::new(world("verifiable", "per-member"), Host::Steady);
    let defence = Violation::Signature { what: "ticket", user: 0 };
    foiled(replay(&mut server, 1), sum_of(everyone()), defence);
}

/// User 9 makes the commitments add up to one that the server can open to
/// [`FORGED`]. `prove` is given that commitment, and an honest user's.
fn cancel(
    prove: impl FnOnce(&Setup, Commitment, ProvenCommitment) -> ProvenCommitment,
) -> Result<Vec<i64>, Thwarted> {
    let mut server = verifiable();
    server.take_over(&[9]);
    let (setup, mut uploads) = uploaded(&mut server);
    let (sum, blinding) = (pack(&setup.round.lanes, 10, &FORGED), Scalar::from(7u8));
    let wanted = Commitment::new(setup.round.blocks, sum.as_slice(), &blinding);
    let rogue = cancelling(&setup, &uploads[..9], &wanted);
    uploads[9].ticket.commitment =
        Some(prove(&setup, rogue, uploads[0].ticket.commitment.clone().unwrap()));
    uploads[9] = uploads[9].clone().signed(&setup, &server.key(9));
    let answers = Answers { sum, blinding, ..server.unmask(&setup, &uploads)? };
    server.publish(&server.receipt(&setup, &answers))
}

#[test]
fn a_rogue_commitment_without_a_proof_is_refused() {
    let (nonce, response) = Default::default();
    let outcome = cancel(|_, commitment, _| ProvenCommitment { commitment, nonce, response });
    foiled(outcome, FORGED.into(), Violation::Proof { user: 9 });
}

#[test]
fn a_rogue_commitment_with_a_copied_proof_is_refused() {
    let outcome = cancel(|_, commitment, honest| ProvenCommitment { commitment, ..honest });
    foiled(outcome, FORGED.into(), Violation::Proof { user: 9 });
}

#[test]
fn a_rogue_commitment_with_a_true_proof_of_other_randomness_does_not_open() {
    let outcome = cancel(|setup, rogue, _| {
        let known = Scalar::from(3u8);
        let commitment =
            Commitment { blocks: rogue.blocks, ..Commitment::new(setup.round.blocks, &[], &known) };
        ProvenCommitment::new(&setup.digest, 9, commitment, &known, &mut verifiable().world.rng)
    });
    foiled(outcome, FORGED.into(), Violation::Commitment);
}

/// The total weight that the verifier finds when user 9 uploads these lanes.
fn with_lanes(chosen: &[i64]) -> Result<u64, Thwarted> {
    let mut server = verifiable();
    server.take_over(&[9]);
    let (setup, mut uploads) = uploaded(&mut server);
    uploads[9] = server.forge(&setup, 9, lanes(&setup.round.lanes, chosen));
    let answers = server.unmask(&setup, &uploads)?;
    let receipt = server.receipt(&setup, &answers).to_bytes();
    Ok(verify(&server.world.federation, &receipt)?.total_weight())
}

#[test]
fn an_overflowed_lane_is_refused() {
    foiled(with_lanes(&[1, 0, 1 << 28]), 10, Violation::Lane { index: 1 });
    foiled(with_lanes(&[1, 0, 1 << 30]), 10, Violation::Padding);
}

#[test]
fn a_total_weight_of_zero_is_refused() {
    let honest = sum_of(0..9).into_iter().map(|value| -value - (9 << 23));
    let outcome = with_lanes(&Vec::from_iter([-9].into_iter().chain(honest)));
    foiled(outcome, 0, Violation::TotalWeight { weight: 0, min: 10, max: 40 });
}

#[test]
fn a_total_weight_above_every_users_largest_is_refused() {
    foiled(with_lanes(&[32, 0, 0]), 41, Violation::TotalWeight { weight: 41, min: 10, max: 40 });
}

type Certified = Result<Option<Arc<Certificate>>, Thwarted>;

/// The server rebuilds two live members and reads the sum. It then changes a
/// corrupt input to suit, and has those two sign while it calls the third dropped.
fn second_result(
    certify: impl FnOnce(&mut Server, &Setup, u32, Option<Arc<Certificate>>) -> Certified,
) -> Result<Vec<i64>, Thwarted> {
    let mut server = verifiable();
    let cast = server.cast(1);
    let ([a, b, c], own) = (cast.honest, cast.corrupt[0]);
    let (setup, mut uploads) = uploaded(&mut server);
    // One round key for both of its inputs, so that the third member's answer fits both.
    let with_input = |server: &Server, values: &[i64]| {
        let (vector, mut rng) =
            (pack(&setup.round.lanes, 1, values), SeedableRng::seed_from_u64(2));
        Upload::new(&setup, own, &server.key(own), vector, &mut rng)
    };
    uploads[own as usize] = with_input(&server, &[0, 0]);
    let certificate = server.recover(&setup, &[a, b]).unwrap();
    let asked = without(&cast.committee, &[a, b]);
    let first = server.unmask_with(&setup, &uploads, server.tickets(&uploads), &asked).unwrap();
    let mut receipt = server.receipt(&setup, &first);
    receipt.proof.as_mut().unwrap().certificate = certificate.clone();
    let seen = server.publish(&receipt).unwrap();

    uploads[own as usize] = with_input(&server, &plus(&FORGED, &seen, -1));
    // The opening is known already, so any secret will do for the third member.
    server.secrets.insert(setup.member(c).unwrap().key, Scalar::ONE);
    let asked = without(&cast.committee, &[c]);
    let second = server.unmask_with(&setup, &uploads, server.tickets(&uploads), &asked)?;
    let (sum, blinding) = (pack(&setup.round.lanes, 10, &FORGED), first.blinding);
    let mut receipt = server.receipt(&setup, &Answers { sum, blinding, ..second });
    receipt.proof.as_mut().unwrap().certificate = certify(&mut server, &setup, c, certificate)?;
    server.publish(&receipt)
}

#[test]
fn members_called_dropped_cannot_sign_a_second_result() {
    foiled(second_result(|_, _, _, _| Ok(None)), FORGED.into(), Violation::Certificate);
}

#[test]
fn a_second_result_cannot_borrow_the_first_ones_certificate() {
    foiled(second_result(|_, _, _, first| Ok(first)), FORGED.into(), Violation::Certificate);
}

#[test]
fn backups_do_not_certify_a_second_result() {
    let outcome = second_result(|server, setup, third, _| server.recover(setup, &[third]));
    foiled(outcome, FORGED.into(), Violation::NotSuperset);
}

/// Finishes round 1 once for each set of users, with fresh round keys each time.
fn two_setups(server: &mut Server, sets: [&[u32]; 2]) -> Result<Vec<Vec<i64>>, Thwarted> {
    let run = |users| {
        let setup = server.open(1);
        let uploads = server.collect(&setup, users)?;
        finish(server, &setup, &uploads)
    };
    sets.into_iter().map(run).collect()
}

#[test]
fn two_setups_in_one_round_do_not_both_get_a_receipt() {
    let mut server = Server::new(world("verifiable", "shared"), Host::Restarting);
    server.take_over(&[0, 1]);
    let outcome = two_setups(&mut server, [&everyone(), &everyone()[..9]]);
    let prize = vec![sum_of(0..10), sum_of(0..9)];
    foiled(outcome, prize, Violation::StaleRound { round: 1, last: 1 });
}

#[test]
fn no_federation_lets_two_setups_share_the_honest_users_out() {
    let mut world = world("verifiable", "shared");
    let text = world.federation.to_toml().replace("dropout = \"0.2\"", "dropout = \"0.4\"");
    let sets: [&[u32]; 2] = [&[0, 1, 2, 3, 4, 5], &[0, 1, 6, 7, 8, 9]];
    let outcome =
        Federation::from_toml(&text.replace("min_users = 8", "min_users = 6")).map(|lax| {
            world.federation = Arc::new(lax);
            (0..USERS).for_each(|user| world.restart(user));
            let mut server = Server::new(world, Host::Steady);
            server.take_over(&[0, 1]);
            two_setups(&mut server, sets)
        });
    let prize = sets.map(|users| sum_of(users.iter().copied())).to_vec();
    assert_ne!(outcome, Ok(Ok(prize)), "the attack succeeded");
    assert!(outcome.unwrap_err().to_string().contains("two different sums"));
}

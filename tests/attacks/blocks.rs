//! Attacks on commitments of several blocks, which version 2 alone has.

use std::sync::Arc;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::{World, integers, task};
use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;

use crate::cheat::server::cancelling;
use crate::cheat::user::{Upload, party, scalars};
use crate::cheat::*;
use crate::progress::Game;

/// With the weight's lane, two blocks of 1,024 scalars and a third of one.
const VALUES: i64 = 8 * 2048 + 7;
const BLOCKS: usize = 3;

fn wide(user: u32) -> Input {
    let mut input =
        Input::new(integers(&Vec::from_iter((0..VALUES).map(|at| at - i64::from(user)))));
    input.weight = 1 + u64::from(user % 4);
    input
}

/// Offers every user's [`wide`] input, and returns the task for them.
fn widen(world: &mut World) -> Task {
    (0..USERS).for_each(|user| world.offer(user, wide(user)));
    task(&wide(0).tensors, |options| options.max_weight = 4).for_protocol(PROTOCOL).unwrap()
}

/// User 9's honest upload, and the randomness of its commitment.
fn own_upload(setup: &Setup, key: &SecretKey) -> (Upload, Scalar) {
    let rng = || ChaCha20Rng::seed_from_u64(2);
    let (packed, _) = wide(9).pack(setup.round.task(), &setup.round.lanes).unwrap();
    let upload = Upload::new(setup, 9, key, scalars(packed.weighted().as_bytes()), &mut rng());
    let secret = Scalar::random(&mut rng());
    let pairs = pair_keys(&setup.digest, Side::User, &party(9, &secret), &secret, &setup.members);
    (upload, *blinding(&pairs))
}

/// `upload` with a changed commitment and a new signature. Given `blinding`, it has a new proof too.
fn recommit(
    (setup, key): (&Setup, &SecretKey),
    upload: &Upload,
    blinding: Option<Scalar>,
    change: impl FnOnce(&mut Vec<group::Point>),
) -> Upload {
    let mut upload = upload.clone();
    let proven = upload.ticket.commitment.as_mut().unwrap();
    change(&mut proven.commitment.blocks);
    if let Some(blinding) = blinding {
        let (commitment, mut rng) = (proven.commitment.clone(), ChaCha20Rng::seed_from_u64(3));
        *proven = ProvenCommitment::new(&setup.digest, 9, commitment, &blinding, &mut rng);
    }
    upload.signed(setup, key)
}

/// Signed uploads of user 9, each with the refusal that it deserves.
fn bad_uploads(setup: &Setup, key: &SecretKey) -> Vec<(Upload, Violation)> {
    let (upload, blinding) = own_upload(setup, key);
    let (signer, refusal) = ((setup, key), Violation::Proof { user: 9 });
    let mut cases = Vec::new();
    for found in [0, 1, BLOCKS - 1, BLOCKS + 1] {
        // A surplus block is the identity, which would change no sum.
        let resized =
            recommit(signer, &upload, Some(blinding), |all| all.resize(found, Fixed::default()));
        cases.push((
            resized,
            Violation::Count { what: "blocks of commitment", found, expected: BLOCKS },
        ));
    }
    for block in 0..BLOCKS {
        let invalid =
            recommit(signer, &upload, Some(blinding), |all| all[block] = Fixed([0xff; 32]));
        let unproven = recommit(signer, &upload, None, |all| all[block] = upload.ticket.round_key);
        cases.extend([invalid, unproven].map(|upload| (upload, refusal.clone())));
    }
    cases.push((recommit(signer, &upload, None, |all| all.swap(1, 2)), refusal));
    cases
}

/// Round 1 at the cheating server, with every upload, and the randomness of user 9's.
fn uploaded() -> (Server, Setup, Vec<Upload>, Scalar) {
    let mut server = verifiable();
    server.task = Arc::new(widen(&mut server.world));
    server.take_over(&[9]);
    let setup = server.open(1);
    assert_eq!((setup.round.blocks.size, setup.round.blocks.count), (1024, BLOCKS));
    let mut uploads = server.collect(&setup, &everyone()[..9]).unwrap();
    let (own, blinding) = own_upload(&setup, &server.key(9));
    uploads.push(own);
    (server, setup, uploads, blinding)
}

fn wide_sum(users: std::ops::Range<u32>) -> Vec<i64> {
    let term = |at, user| (at - i64::from(user)) * i64::from(1 + user % 4);
    (0..VALUES).map(|at| users.clone().map(|user| term(at, user)).sum()).collect()
}

/// `sum` with an error added to the first scalar of some blocks.
fn shifted(sum: &[u8], errors: &[(usize, Scalar)]) -> Vec<u8> {
    let mut sum = sum.to_vec();
    for &(block, error) in errors {
        let scalar = &mut sum.as_chunks_mut().0[1024 * block];
        *scalar = (Scalar::from_bytes_mod_order(*scalar) + error).to_bytes();
    }
    sum
}

/// One more in a scalar's second lane, which is never the weight's.
fn step() -> Scalar {
    Scalar::from(1u32 << 30)
}

fn honest_member(setup: &Setup) -> u32 {
    setup.round.members[0].0
}

#[test]
fn the_server_refuses_a_ticket_with_a_block_missing_spare_invalid_or_unproven() {
    let mut game = Game::new("verifiable", "shared");
    let task = widen(&mut game.world);
    game.round = game.world.open(1, &task);
    let mut game = game.until(Step::Submit, &[]);
    let (setup, key, duty) = (game.setup(9), game.world.keys[9].clone(), game.round.duty(9));
    for (upload, refusal) in bad_uploads(&setup, &key) {
        assert_eq!(game.round.receive(9, &upload.reply(&setup, &key, &duty)), Err(refusal));
    }
    game.round.receive(9, &own_upload(&setup, &key).0.reply(&setup, &key, &duty)).unwrap();
    assert!(game.finish(&[]) == Ok(wide_sum(0..10)));
}

#[test]
fn a_member_refuses_a_ticket_with_a_block_missing_spare_invalid_or_unproven() {
    let (mut server, setup, mut uploads, _) = uploaded();
    for (upload, refusal) in bad_uploads(&setup, &server.key(9)) {
        uploads[9] = upload;
        let work =
            Work::Unmask { setup: setup.message(), tickets: server.tickets(&uploads).into() };
        foiled(server.ask(honest_member(&setup), &setup.round, work).map(drop), (), refusal);
    }
    let answers = server.unmask(&setup, &uploads[..9]).unwrap();
    assert!(server.publish(&server.receipt(&setup, &answers)) == Ok(wide_sum(0..9)));
}

#[test]
fn one_block_in_the_long_form_is_refused_in_an_answer_and_in_a_members_duty() {
    // The form's tag follows the round key, and the long form has a count after it.
    let lengthened = |bytes: Vec<u8>, ticket: &Ticket| {
        let at = 32 + bytes.windows(32).position(|key| key == ticket.round_key.0).unwrap();
        assert_eq!(bytes[at], 1);
        [&bytes[..at], &[2, 1], &bytes[at + 1..]].concat()
    };
    let mut game = Game::new("verifiable", "shared").until(Step::Submit, &[]);
    let reply = game.world.ask(9, &game.round.duty(9)).unwrap();
    let Body::Ticket(ticket) = &reply.answer.body else { panic!() };
    let answer = Answer::from_bytes(&lengthened(reply.answer.to_bytes(), ticket));
    assert_eq!(answer.err(), Some(Malformed::NotCanonical));
    game.round.receive(9, &reply).unwrap();
    let game = game.until(Step::Unmask, &[]);
    let duty = lengthened(encode(&game.round.duty(game.roles.committee()[0])), ticket);
    assert_eq!(Duty::from_bytes(&duty).err(), Some(Malformed::NotCanonical));
}

#[test]
fn a_sum_changed_in_any_block_is_refused_even_with_a_commitment_to_fit() {
    let (mut server, setup, uploads, _) = uploaded();
    let answers = server.unmask(&setup, &uploads).unwrap();
    let (honest, blocks) = (server.receipt(&setup, &answers), setup.round.blocks);
    assert!(server.publish(&honest) == Ok(wide_sum(0..10)));
    for block in 0..BLOCKS {
        let mut receipt =
            Receipt { sum: shifted(&honest.sum, &[(block, step())]), ..honest.clone() };
        foiled(server.publish(&receipt).map(drop), (), Violation::Commitment);
        let refitted = Commitment::new(blocks, receipt.sum.as_chunks().0, &answers.blinding);
        receipt.proof.as_mut().unwrap().commitment = refitted;
        let defence = Violation::Attestation { user: honest_member(&setup) };
        foiled(server.publish(&receipt).map(drop), (), defence);
    }
    for found in [0, BLOCKS - 1, BLOCKS + 1] {
        let mut receipt = honest.clone();
        receipt.proof.as_mut().unwrap().commitment.blocks.resize(found, Fixed::default());
        let defence = Violation::Count { what: "blocks of commitment", found, expected: BLOCKS };
        foiled(server.publish(&receipt).map(drop), (), defence);
    }

    // Errors in two blocks that cancel under equal weights, and under weights that omit the sum.
    let start = answers.statement.commitment.append_to(setup.digest.transcript(Label::Opening));
    let mut guesses = vec![[Scalar::ONE; 2]];
    for transcript in [start.clone(), start.long(&honest.sum)] {
        let mut transcript = transcript.bytes(answers.blinding.as_bytes());
        guesses.push([(); 2].map(|()| u128::from_le_bytes(transcript.output()).into()));
    }
    for [first, second] in guesses {
        let sum = shifted(&honest.sum, &[(0, step() * second), (1, -step() * first)]);
        let outcome = server.publish(&Receipt { sum, ..honest.clone() });
        foiled(outcome.map(drop), (), Violation::Commitment);
    }
}

#[test]
fn a_rogue_commitment_that_cancels_in_a_later_block_is_refused() {
    let (mut server, setup, mut uploads, blinding) = uploaded();
    let (key, own, guess) = (server.key(9), uploads[9].clone(), Scalar::from(7u8));
    // Ten inputs of weight 1, in place of the last block's.
    let mut forged = Scalars::zero(setup.round.lanes.scalars());
    let one = wide(0).pack(setup.round.task(), &setup.round.lanes).unwrap().0.weighted();
    (0..USERS).for_each(|_| forged.add(one.as_slice()));
    let wanted = Commitment::new(setup.round.blocks, forged.as_slice(), &guess);
    let rogue = cancelling(&setup, &uploads[..9], &wanted).blocks[2];

    uploads[9] = recommit((&setup, &key), &own, None, |all| all[2] = rogue);
    foiled(server.unmask(&setup, &uploads).map(drop), (), Violation::Proof { user: 9 });

    // It can prove its own randomness, but the last block then opens with another than the rest.
    uploads[9] = recommit((&setup, &key), &own, Some(blinding), |all| all[2] = rogue);
    let answers = server.unmask(&setup, &uploads).unwrap();
    assert_eq!(answers.statement.commitment.blocks[2], wanted.blocks[2]);
    let mut receipt = server.receipt(&setup, &answers);
    receipt.sum[32 * 2048..].copy_from_slice(&forged.as_slice()[2048]);
    for blinding in [answers.blinding, guess] {
        receipt.proof.as_mut().unwrap().blinding = Fixed(blinding.to_bytes());
        foiled(server.publish(&receipt).map(drop), (), Violation::Commitment);
    }
}

#[test]
fn a_commitment_does_not_show_which_of_its_blocks_are_equal() {
    let vector = vec![Scalar::ONE.to_bytes(); BLOCKS * 1024];
    let blocks = Blocks::new(PROTOCOL, vector.len());
    let distinct = |blinding: Scalar| {
        std::collections::HashSet::<_>::from_iter(
            Commitment::new(blocks, &vector, &blinding).blocks,
        )
        .len()
    };
    assert_eq!((distinct(Scalar::ZERO), distinct(Scalar::from(7u8))), (1, BLOCKS));
}

//! Restarts, carried secrets, and disks that fail.

use std::io;

use lisa_protocol::internal::*;
use lisa_protocol::*;

use crate::cheat::server::suspend;
use crate::cheat::*;
use crate::progress::Game;

struct FullDisk;

impl Journal for FullDisk {
    fn record(&mut self, _: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        Err(io::ErrorKind::StorageFull.into())
    }
}

/// Notes whether each record came with an upload.
#[derive(Default)]
struct Notes(Vec<bool>);

impl Journal for Notes {
    fn record(&mut self, _: &Ledger, upload: Option<&Reply>) -> io::Result<()> {
        self.0.push(upload.is_some());
        Ok(())
    }
}

/// A game at `step` with one member silent, and somebody whom it waits for.
fn waiting_at(step: Step) -> (Game, u32) {
    let game = Game::new("verifiable", "shared");
    let silent = game.roles.committee()[4];
    let game = game.until(step, &[silent]);
    let user = *game.round.coordinator.waiting().first().unwrap();
    (game, user)
}

fn ask(game: &mut Game, user: u32, journal: &mut dyn Journal) -> Result<Reply, DutyError> {
    let Game { world, round, .. } = game;
    world.parties[user as usize].answer_with(&round.duty(user), journal, &mut world.rng)
}

fn refusal(reply: Result<Reply, DutyError>) -> Violation {
    match reply {
        Err(DutyError::Violation(violation)) => violation,
        other => panic!("{other:?}"),
    }
}

const RECORDED: [Step; 5] = [Step::Deal, Step::Submit, Step::Unmask, Step::Endorse, Step::Release];

#[test]
fn a_round_completes_when_every_duty_runs_in_a_new_process() {
    for (mode, layout) in
        [("verifiable", "per-member"), ("malicious", "shared"), ("semi-honest", "per-member")]
    {
        let mut game = Game::new(mode, layout);
        let silent = game.roles.committee()[0];
        while game.round.coordinator.step() != Ok(Step::Publish) {
            for user in 0..USERS {
                if let Some(secret) = suspend(&mut game.world, user) {
                    game.world.parties[user as usize].resume(&secret).unwrap();
                }
                game.world.offer(user, input(user));
            }
            game.world.step(&mut game.round, |step, user| (step, user) != (Step::Unmask, silent));
        }
        assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
    }
}

#[test]
fn a_members_secret_dies_with_its_process_and_the_round_completes() {
    let (mut game, member) = waiting_at(Step::Unmask);
    game.world.restart(member);
    assert_eq!(refusal(ask(&mut game, member, &mut Notes::default())), Violation::NoSecret);
    let declined = game.world.parties[member as usize].decline(&game.round.duty(member));
    game.round.receive(member, &declined).unwrap();
    assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
}

#[test]
fn a_rolled_back_secret_gives_the_identical_answer() {
    let (mut game, member) = waiting_at(Step::Unmask);
    let (secret, duty) = (suspend(&mut game.world, member).unwrap(), game.round.duty(member));
    let [first, second] = [(); 2].map(|()| {
        game.world.parties[member as usize].resume(&secret).unwrap();
        let reply = game.world.ask(member, &duty).unwrap();
        assert_eq!(suspend(&mut game.world, member), None);
        (reply.answer, reply.vector)
    });
    assert_eq!(first, second);
}

#[test]
fn a_spent_secret_stays_spent_after_the_member_has_dealt_again() {
    let mut server = verifiable();
    let cast = server.cast(1);
    let setup = server.open(1);
    let uploads = server.collect(&setup, &everyone()).unwrap();
    let secrets = cast.honest.map(|member| (member, suspend(&mut server.world, member).unwrap()));
    let sum = |server: &mut Server, uploads| {
        for (member, secret) in &secrets {
            server.world.parties[*member as usize].resume(secret).unwrap();
        }
        server.unmask(&setup, uploads)?.values(&setup)
    };
    let all = sum(&mut server, &uploads).unwrap();
    server.open(1);
    let outcome = sum(&mut server, &uploads[1..]).map(|rest| plus(&all, &rest, -1));
    foiled(outcome, values(0), Violation::NoSecret);
}

#[test]
fn a_damaged_secret_answers_for_nobody() {
    let (mut game, member) = waiting_at(Step::Unmask);
    let secret = suspend(&mut game.world, member).unwrap();
    for at in [0, 8, 9, 41, secret.len() - 1] {
        let mut damaged = secret.clone();
        damaged[at] ^= 0x80;
        if game.world.parties[member as usize].resume(&damaged).is_ok() {
            assert_eq!(refusal(ask(&mut game, member, &mut FullDisk)), Violation::NoSecret);
        }
    }
}

#[test]
fn nothing_leaves_a_party_whose_journal_fails() {
    for step in RECORDED {
        let (mut game, user) = waiting_at(step);
        let reply = ask(&mut game, user, &mut FullDisk);
        assert!(reply.is_err(), "the attack succeeded");
        assert!(matches!(reply, Err(DutyError::Journal(_))));
    }
}

#[test]
fn a_failed_write_counts_as_written() {
    let (mut game, user) = waiting_at(Step::Submit);
    ask(&mut game, user, &mut FullDisk).unwrap_err();
    game.world.offer(user, input(user));
    let again = ask(&mut game, user, &mut Notes::default());
    assert_eq!(refusal(again), Violation::StaleRound { round: 1, last: 1 });
}

#[test]
fn the_journal_hears_of_every_duty_but_the_roll_call_and_is_given_the_upload() {
    for step in RECORDED.into_iter().chain([Step::RollCall]) {
        let ((mut game, user), mut notes) = (waiting_at(step), Notes::default());
        ask(&mut game, user, &mut notes).unwrap();
        assert_eq!(
            notes.0,
            Vec::from_iter((step != Step::RollCall).then_some(step == Step::Submit))
        );
    }
}

#[test]
fn a_ledger_with_any_bit_flipped_or_its_end_cut_is_refused() {
    let (game, _) = waiting_at(Step::Release);
    let is_backup = |member: &&u32| game.roles.backups().contains(member);
    let user = *game.roles.committee().iter().find(is_backup).unwrap() as usize;
    assert_eq!(game.world.parties[user].ledger(), &game.world.disks[user]);
    let bytes = game.world.disks[user].to_bytes();
    assert_eq!(Ledger::from_bytes(&bytes).as_ref(), Ok(&game.world.disks[user]));
    for bit in 0..bytes.len() * 8 {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(Ledger::from_bytes(&damaged).is_err(), "the attack succeeded at bit {bit}");
        assert_eq!(Ledger::from_bytes(&bytes[..bit / 8]), Err(Malformed::Truncated));
    }
}

#[test]
fn a_logged_answer_that_skipped_the_gate_cannot_panic_the_coordinator() {
    let shares = |count| Body::Shares(vec![None; count]);
    let mask_sum = MaskSum { vector_hash: Digest::default(), attestation: None };
    let bodies = [Body::Present, Body::MaskSum(mask_sum), shares(0), shares(9)];
    for step in RECORDED {
        let (mut game, asked) = waiting_at(step);
        let turn = game.round.coordinator.turn();
        for (user, body) in bodies.iter().flat_map(|body| [(asked, body), (u32::MAX, body)]) {
            let answer = Answer { round: 1, turn, body: body.clone(), signature: Fixed::default() };
            let event = decode(&encode(&(1u8, user, answer))).unwrap();
            assert!(game.round.coordinator.apply(event).is_err());
        }
        let game = game.until(Step::Publish, &[]);
        let beyond = game.round.coordinator.unmasking().unwrap().rebuild(0..11);
        assert!(matches!(beyond, Err(Failure::Damaged(_))));
    }
}

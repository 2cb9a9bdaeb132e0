//! Attacks on an input through its owner and the members.

use std::sync::Arc;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::*;
use lisa_protocol::*;
use lisa_tests::world::{integers, members};

use crate::cheat::server::{Cast, setup};
use crate::cheat::user::{Upload, party};
use crate::cheat::*;

fn sum(server: &mut Server, setup: &Setup, uploads: &[Upload]) -> Result<Vec<i64>, Thwarted> {
    server.unmask(setup, uploads)?.values(setup)
}

#[test]
fn members_refuse_to_unmask_too_few_users() {
    for mut server in servers() {
        let Cast { victim, .. } = server.cast(1);
        let setup = server.open(1);
        let uploads = server.collect(&setup, &everyone()).unwrap();
        let outcome = sum(&mut server, &setup, &uploads[victim as usize..][..1]);
        foiled(outcome, values(victim), Violation::TooFewUsers { users: 1, min_users: 8 });
        let outcome = sum(&mut server, &setup, &uploads[..7]);
        foiled(outcome, sum_of(0..7), Violation::TooFewUsers { users: 7, min_users: 8 });
        assert_eq!(sum(&mut server, &setup, &uploads[..8]), Ok(sum_of(0..8)));
    }
}

#[test]
fn the_server_cannot_fill_a_set_with_users_of_its_own_making() {
    for mut server in servers() {
        let Cast { victim, corrupt, .. } = server.cast(1);
        let (setup, key) = (server.open(1), server.key(corrupt[0]));
        let puppet = |user| {
            let nothing = Scalars::zero(setup.round.lanes.scalars());
            Upload::new(&setup, user, &key, nothing, &mut server.world.rng)
        };
        let mut uploads: Vec<_> = (0..USERS).map(puppet).collect();
        uploads[victim as usize] = server.submit(&setup, victim).unwrap();
        let mut tickets = server.tickets(&uploads);
        for user in without(&everyone(), &[victim]) {
            tickets.excerpt.users[user as usize] = key.user().clone();
        }
        let answers = server.unmask_with(&setup, &uploads, tickets, &members(&setup.round));
        let outcome = answers.and_then(|answers| answers.values(&setup));
        foiled(outcome, values(victim), Violation::Registry);
    }
}

#[test]
fn a_member_answers_for_one_set_of_users_even_across_restarts() {
    for mut server in servers() {
        let Cast { victim, .. } = server.cast(1);
        let setup = server.open(1);
        let mut uploads = server.collect(&setup, &everyone()).unwrap();
        let all = sum(&mut server, &setup, &uploads).unwrap();
        uploads.remove(victim as usize);
        let outcome = sum(&mut server, &setup, &uploads).map(|rest| plus(&all, &rest, -1));
        let defence = match server.host {
            Host::Steady => Violation::NoSecret,
            Host::Restarting => Violation::SecondUserSet,
        };
        foiled(outcome, values(victim), defence);
    }
}

fn whole_round(server: &mut Server, round: u64, users: &[u32]) -> Result<Vec<i64>, Thwarted> {
    let setup = server.open(round);
    let uploads = server.collect(&setup, users)?;
    sum(server, &setup, &uploads)
}

#[test]
fn a_user_submits_once_a_round_and_never_to_an_earlier_one_even_across_restarts() {
    for (mut server, round) in servers().zip([2, 2, 1, 1]) {
        let all = whole_round(&mut server, 2, &everyone()).unwrap();
        (0..USERS).for_each(|user| server.world.offer(user, input(user)));
        let rest = whole_round(&mut server, round, &everyone()[1..]);
        let defence = Violation::StaleRound { round, last: 2 };
        foiled(rest.map(|rest| plus(&all, &rest, -1)), values(0), defence);
    }
}

#[test]
fn an_input_that_was_sent_is_not_sent_to_a_later_round_unasked() {
    let mut server = verifiable();
    let all = whole_round(&mut server, 1, &everyone()).unwrap();
    let rest = whole_round(&mut server, 2, &everyone()[1..]);
    foiled(rest.map(|rest| plus(&all, &rest, -1)), values(0), Thwarted::NoInput);
}

#[test]
fn a_user_refuses_a_roster_of_corrupt_members() {
    for mut server in servers() {
        let Cast { victim, corrupt, .. } = server.cast(1);
        let setup = server.deal(&server.round(1, &corrupt)).unwrap();
        let outcome = server.submit(&setup, victim).and_then(|sent| server.strip(&setup, &sent));
        foiled(outcome, values(victim), Violation::LossBudget { lost: 3, budget: 2 });
    }
}

/// Shows the victim round keys that a corrupt member dealt in everybody's name.
fn own_keys(
    mut server: Server,
    change: impl FnOnce(&mut Vec<KeyProof>, &mut Excerpt, &User),
    defence: impl FnOnce(&Cast) -> Violation,
) {
    let cast = server.cast(1);
    let (round, key) = (server.round(1, &cast.committee), server.key(cast.corrupt[0]));
    let mut deal = |&member: &u32| {
        let secret = Scalar::random(&mut server.world.rng);
        let dealing = Dealing::new(&round, member, &key, &secret, &[], &mut server.world.rng);
        server.secrets.insert(dealing.round_key, secret);
        (dealing.round_key, dealing.proof(&round, member))
    };
    let (keys, mut proofs): (Vec<_>, _) = members(&round).iter().map(&mut deal).unzip();
    let (setup, mut members) =
        (setup(&round, &keys), server.world.registry.excerpt(&round.members));
    change(&mut proofs, &mut members, key.user());
    let work = Work::Submit { setup: setup.message(), proofs, members };
    let sent = server.submit_to(&setup, cast.victim, work);
    foiled(sent.and_then(|sent| server.strip(&setup, &sent)), values(cast.victim), defence(&cast));
}

#[test]
fn a_user_refuses_round_keys_that_their_members_did_not_sign() {
    for server in servers() {
        let defence =
            |cast: &Cast| Violation::Signature { what: "round key", user: cast.honest[0] };
        own_keys(server, |_, _, _| (), defence);
    }
}

#[test]
fn a_user_refuses_round_keys_without_signatures() {
    let defence = Violation::Count { what: "signatures of round keys", found: 0, expected: 5 };
    own_keys(verifiable(), |proofs, _, _| proofs.clear(), |_| defence);
}

#[test]
fn a_user_refuses_members_that_the_beacon_did_not_draw() {
    let impersonate =
        |_: &mut _, members: &mut Excerpt, own: &User| members.users.fill(own.clone());
    own_keys(verifiable(), impersonate, |_| Violation::Registry);
}

/// Every user but the victim is given a model that yields zeros, so the sum is the victim's input.
#[test]
fn users_with_different_contexts_are_not_summed_together() {
    for mut server in servers() {
        let cast = server.cast(1);
        let dead = server.open(1);
        let mut uploads = Vec::new();
        for user in without(&everyone(), &cast.corrupt) {
            server.world.offer(user, Input::new(integers(&[0, 0])));
            uploads.extend((user != cast.victim).then(|| server.submit(&dead, user).unwrap()));
        }
        server.task = Arc::new(task_with(|options| options.context = Fixed([1; 32])));
        let live = setup(&server.round(1, &cast.committee), &dead.message().round_keys);
        server.world.offer(cast.victim, input(cast.victim));
        let outcome = server.submit(&live, cast.victim).and_then(|sent| {
            uploads.push(sent);
            uploads.sort_by_key(|upload| upload.user);
            sum(&mut server, &dead, &uploads)
        });
        let defence = Violation::Signature { what: "round key", user: cast.honest[0] };
        foiled(outcome, values(cast.victim), defence);
    }
}

#[test]
fn a_user_joins_only_the_context_that_it_means_to() {
    let mut server = verifiable();
    let setup = server.open(1);
    let mut submit = |context| {
        let mut input = input(0);
        input.context = Some(context);
        server.world.offer(0, input);
        server.submit(&setup, 0).map(drop)
    };
    foiled(submit(Fixed([1; 32])), (), Violation::WrongContext);
    assert_eq!(submit(Digest::default()), Ok(()));
}

/// With its masks counted thrice, the victim's input would stand out from the sum.
#[test]
fn a_copy_of_a_users_round_key_does_not_draw_its_masks() {
    let mut server = Server::new(world("malicious", "shared"), Host::Steady);
    let Cast { victim, corrupt, .. } = server.cast(1);
    let setup = server.open(1);
    let mut uploads = server.collect(&setup, &everyone()).unwrap();
    for user in corrupt {
        let copy = Upload { user, ..uploads[victim as usize].clone() };
        uploads[user as usize] = copy.signed(&setup, &server.key(user));
    }
    let prize = plus(&sum_of(without(&everyone(), &corrupt)), &values(victim), 2);
    foiled(sum(&mut server, &setup, &uploads), prize, Thwarted::Masked);
}

/// A corrupt member signs `choose`'s key as its own, and the victim is asked to mask towards it.
fn member_key(choose: impl FnOnce(&[group::Point]) -> group::Point) {
    let mut server = verifiable();
    let cast = server.cast(1);
    let (honest, member) = (server.open(1), cast.corrupt[1]);
    let mut keys = honest.message().round_keys;
    keys[4] = choose(&keys);
    let Work::Submit { mut proofs, members, .. } = server.submit_work(&honest) else { panic!() };
    proofs[4].signature =
        server.key(member).sign(&proofs[4].digest(&honest.round, member, &keys[4]));
    let setup = setup(&honest.round, &keys);
    let work = Work::Submit { setup: setup.message(), proofs, members };
    let outcome = server.submit_to(&setup, cast.victim, work).map(drop);
    foiled(outcome, (), Violation::RoundKey { user: member });
}

#[test]
fn a_user_refuses_a_round_key_copied_from_another_member() {
    member_key(|keys| keys[0]);
}

#[test]
fn a_user_refuses_the_identity_as_a_round_key() {
    member_key(|_| party(0, &Scalar::ZERO).key);
}

#[test]
fn members_refuse_the_identity_as_a_users_round_key() {
    let mut server = verifiable();
    server.take_over(&[9]);
    let setup = server.open(1);
    let mut uploads = server.collect(&setup, &everyone()).unwrap();
    uploads[9].ticket.round_key = party(9, &Scalar::ZERO).key;
    uploads[9] = uploads[9].clone().signed(&setup, &server.key(9));
    foiled(server.unmask(&setup, &uploads).map(drop), (), Violation::RoundKey { user: 9 });
}

#[test]
fn the_server_cannot_read_a_weight_off_repeated_refusals() {
    let mut server = verifiable();
    let mut input = input(0);
    input.weight = 3;
    server.world.offer(0, input);
    let mut probe = |max_weight| {
        server.task = Arc::new(task_with(|options| options.max_weight = max_weight));
        let setup = server.open(1);
        server.submit(&setup, 0).map(|_| max_weight)
    };
    let outcome = (1..=4).map(&mut probe).find(|outcome| *outcome != Err(Thwarted::Misfit));
    foiled(outcome.unwrap(), 3, Thwarted::NoInput);
}

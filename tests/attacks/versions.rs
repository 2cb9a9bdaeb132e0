//! Tasks, signatures and receipts that are carried from one version into another.

use std::sync::Arc;

use lisa_protocol::Protocol::{V1, V2};
use lisa_protocol::internal::*;
use lisa_protocol::*;

use crate::cheat::*;
use crate::progress::Game;

fn game(protocol: Protocol, mode: &str) -> Game {
    let mut world = world_of(protocol, mode, "shared");
    (0..USERS).for_each(|user| world.offer(user, input(user)));
    Game { round: world.open(1, &task_with(|_| ())), roles: world.selection(1), world }
}

/// The usual task, with these extensions in place of its empty list.
fn extended(extensions: &[(&str, &[u8])]) -> Result<Task, Malformed> {
    let plain = encode(&task_with(|_| ()));
    decode(&[plain.strip_suffix(&[0]).unwrap(), &encode(extensions)].concat())
}

fn unknown() -> (Task, Violation) {
    (extended(&[("later", &[1])]).unwrap(), Malformed::Extension("later".into()).into())
}

/// A federation's protocol, a task that it must not run, and the refusal.
fn foreign_tasks() -> [(Protocol, Task, Violation); 3] {
    let other = |expected, found| {
        let task = task_with(|_| ()).for_protocol(found).unwrap();
        (expected, task, Violation::WrongProtocol { what: "task", found, expected })
    };
    [other(V1, V2), other(V2, V1), (V2, unknown().0, unknown().1)]
}

#[test]
fn every_role_refuses_a_foreign_task_by_name_and_keeps_its_input_and_its_secret() {
    for (protocol, task, refusal) in foreign_tasks() {
        let mut game = game(protocol, "verifiable");
        let silent = game.roles.committee()[0];
        for step in [Step::Deal, Step::Submit, Step::Unmask, Step::Endorse, Step::Release] {
            game = game.until(step, &[silent]);
            let user = *game.round.coordinator.waiting().last().unwrap();
            let mut duty = game.round.duty(user);
            let announcement = match &mut duty.work {
                Work::RollCall => panic!(),
                Work::Deal { announcement, .. } => announcement,
                Work::Submit { setup, .. }
                | Work::Unmask { setup, .. }
                | Work::Endorse { setup, .. }
                | Work::Release { setup, .. } => &mut setup.announcement,
            };
            announcement.task = Arc::new(task.clone());
            match game.world.ask(user, &Duty::from_bytes(&encode(&duty)).unwrap()) {
                Err(DutyError::Violation(found)) => assert_eq!(found, refusal),
                outcome => panic!("{step:?}: {outcome:?}"),
            }
        }
        assert_eq!(game.finish(&[]), Ok(sum_of(everyone())));
    }
}

#[test]
fn the_coordinator_refuses_an_unknown_extension_by_name() {
    for protocol in Protocol::ALL {
        let (world, (task, refusal)) = (world_of(protocol, "verifiable", "shared"), unknown());
        let beacon = world.beacon_key.sign(1);
        let opened = Coordinator::new(world.federation, world.registry, beacon, task.into());
        assert_eq!(opened.err(), Some(refusal));
    }
}

#[test]
fn the_verifier_refuses_a_foreign_task_by_name() {
    for (protocol, task, refusal) in foreign_tasks() {
        // Nothing is signed in this mode, so no other check stands in.
        let game = game(protocol, "malicious").until(Step::Publish, &[]);
        let federation = &game.world.federation;
        let mut receipt = Receipt::from_bytes(protocol, &game.round.publish().unwrap()).unwrap();
        receipt.setup.announcement.task = Arc::new(task);
        let mut bytes = receipt.to_bytes();
        assert_eq!(open_result(federation, &bytes).unwrap_err().code(), refusal.code());
        if bytes[8] != protocol.number() {
            bytes[8] = protocol.number();
            assert_eq!(open_result(federation, &bytes).unwrap_err(), Malformed::Field.into());
        }
        assert_eq!(receipt.check(federation).unwrap_err(), refusal);
    }
}

#[test]
fn extensions_are_few_short_and_sorted() {
    let tags: Vec<_> = (0..17).map(|at| format!("{at:032}")).collect();
    let full: Vec<_> = tags.iter().map(|tag| (&tag[..], &[0; 4096][..])).collect();
    assert!(extended(&full[..16]).is_ok());
    let (a, b, long) = (("a", &[][..]), ("b", &[][..]), "t".repeat(33));
    for list in [&full[..], &[b, a], &[a, a], &[("", &[])], &[(&long, &[])], &[("a", &[0; 4097])]] {
        assert_eq!(extended(list).err(), Some(Malformed::Field));
    }
}

#[test]
fn a_receipt_is_worthless_in_a_federation_of_the_other_version_with_the_same_keys() {
    for (found, expected) in [(V1, V2), (V2, V1)] {
        let own = game(found, "verifiable").until(Step::Publish, &[]);
        let (bytes, other) =
            (own.round.publish().unwrap(), world_of(expected, "verifiable", "shared"));
        assert_eq!(other.registry.users(), own.world.registry.users());
        let defence = Violation::WrongProtocol { what: "receipt", found, expected };
        foiled(audit(&other, &bytes), sum_of(everyone()), defence);

        let mut receipt = Receipt::from_bytes(found, &bytes).unwrap();
        receipt.setup.announcement.task = task_with(|_| ()).for_protocol(expected).unwrap().into();
        foiled(audit(&other, &receipt.to_bytes()), sum_of(everyone()), Violation::WrongFederation);
        let committee = other.selection(1).committee().to_vec();
        receipt.federation = other.federation.fingerprint();
        receipt.proof.as_mut().unwrap().members = other.registry.excerpt(&committee);
        let defence = Violation::Attestation { user: committee[0] };
        foiled(audit(&other, &receipt.to_bytes()), sum_of(everyone()), defence);
    }
}

/// Each is over the very digests of the version 2 round, so only the labels tell them apart.
#[test]
fn a_signature_under_the_labels_of_version_1_is_worthless_in_version_2() {
    let older = |scope: Scope| Scope { protocol: V1, ..scope };
    let unsigned = |what, user| Err(Violation::Signature { what, user });
    let mut game = game(V2, "verifiable");
    let [silent, user, ..] = *game.roles.committee() else { panic!() };

    let (scope, turn) = (older(game.world.federation.scope()), game.round.duty(user).turn);
    let answer = Answer::new(&game.world.keys[user as usize], user, &scope, 1, turn, Body::Present);
    assert_eq!(game.round.receive(user, &Reply::new(answer, Vec::new())), unsigned("answer", user));

    let mut game = game.until(Step::Deal, &[]);
    let Work::Deal { announcement, .. } = game.round.duty(user).work else { panic!() };
    let round = Round::open(&game.world.federation, &announcement).unwrap();
    let sent = game.tamper(user, |body, _, key| {
        let Body::Dealing(dealing) = body else { panic!() };
        let proof = dealing.proof(&round, user);
        let round = Round { digest: older(round.digest), ..round };
        dealing.signature = key.sign(&proof.digest(&round, user, &dealing.round_key));
    });
    assert_eq!(sent, unsigned("round key", user));

    let mut game = game.until(Step::Submit, &[]);
    let setup = game.setup(user);
    let sent = game.tamper(user, |body, _, key| {
        let Body::Ticket(ticket) = body else { panic!() };
        ticket.signature = key.sign(&ticket.digest(&older(setup.digest), user));
    });
    assert_eq!(sent, unsigned("ticket", user));
    game.world.step(&mut game.round, |_, other| other != user);

    let Work::Unmask { tickets, .. } = game.round.duty(silent).work else { panic!() };
    let statement =
        Statement { setup: older(setup.digest), ..tickets.check(&setup).unwrap().statement };
    let sent = game.tamper(silent, |body, _, key| {
        let Body::MaskSum(MaskSum { attestation: Some(given), .. }) = body else { panic!() };
        given.signature = key.sign(&statement.digest());
    });
    assert_eq!(sent, unsigned("attestation", silent));

    let mut game = game.until(Step::Endorse, &[silent]);
    let backup = game.roles.backups()[0];
    let digest = endorsement_digest(&older(setup.digest), &Bitmap::from_fn(5, |at| at == 0));
    let sent = game.tamper(backup, |body, _, key| *body = Body::Endorsement(key.sign(&digest)));
    assert_eq!(sent, unsigned("endorsement", backup));
    assert_eq!(game.finish(&[]), Ok(sum_of(without(&everyone(), &[user]))));
}

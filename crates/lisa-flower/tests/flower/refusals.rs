//! What a node and a server accept, and what they refuse.

use lisa_flower::*;
use lisa_protocol::internal::{Blocks, Lanes, Work, encode};
use lisa_protocol::*;

use crate::world::{NOW, USERS, World, refusal, update, weights};

const DAY: u64 = 24 * 60 * 60;

#[test]
fn each_round_makes_the_weighted_mean_of_a_model_of_several_blocks() {
    for mut world in World::of_each_version(3000) {
        let task = world.policy.terms.task(&world.model, Digest::default(), &[]).unwrap();
        assert_eq!(Blocks::new(Protocol::V2, Lanes::new(&task, USERS).scalars()).count, 2);
        // In the second, every node verifies the receipt of the first.
        world.train();
        world.train();
        let Some((_, Values::Float64(mean))) = world.model.iter().next() else { panic!() };
        assert_eq!(mean.len(), 3000);
        for (at, mean) in mean.iter().enumerate() {
            assert!((mean - 40.0 / 15.0 - at as f64 / 10.0).abs() < 1e-6, "{at}");
        }
        assert_eq!(world.receipt.unwrap()[8], world.federation.protocol().number());
    }
}

#[test]
fn a_duty_that_is_not_signed_moves_nothing() {
    for mut world in World::of_each_version(1) {
        let (_, genuine) = world.prepare();
        let later = world.server_key.beacon_key().sign(500);
        let forged = |round, change: &dyn Fn(&mut Beacon)| {
            let mut duty = Duty::from_bytes(&genuine).unwrap();
            let Work::Submit { setup, .. } = &mut duty.work else { panic!() };
            change(&mut setup.announcement.beacon);
            duty.round = round;
            let before = world.disks[0].contents();
            let refusal = refusal(world.start(0).admit(world.request(&encode(&duty)), NOW));
            assert_eq!(world.disks[0].contents(), before);
            refusal
        };

        assert_eq!(forged(u64::MAX, &|_| {}), Refusal::NotDue { round: u64::MAX });
        let wrong_round = Violation::WrongRound { found: 1, expected: 500 };
        assert_eq!(forged(500, &|_| {}), Refusal::Duty(wrong_round));
        let invalid = Violation::InvalidBeacon { round: 500 };
        assert_eq!(forged(500, &|beacon| beacon.round = 500), Refusal::Duty(invalid));
        // A real beacon, but no roster has dealt for it.
        assert!(matches!(
            forged(500, &|beacon| *beacon = later),
            Refusal::Duty(Violation::Signature { .. } | Violation::Registry)
        ));
        world.start(0).admit(world.request(&genuine), NOW).unwrap();
    }
}

#[test]
fn a_signed_round_more_than_a_day_ahead_moves_nothing_in_any_step() {
    for mut world in World::of_each_version(1) {
        world.now = NOW + DAY + 1;
        let (mut round, not_due) = (world.open(), Refusal::NotDue { round: DAY + 2 });
        while round.step().unwrap() != Step::Publish {
            // One member is lost, so that the backups are asked too.
            let mut lose = round.step().unwrap() == Step::Unmask;
            world.step(&mut round, |world, node, duty| {
                let disk = &world.disks[node.index() as usize];
                let before = disk.contents();
                assert_eq!(refusal(node.answer(duty, NOW)), not_due);
                assert_eq!(refusal(node.admit(world.request(duty), NOW)), not_due);
                assert_eq!(disk.contents(), before);
                (!std::mem::take(&mut lose)).then(|| world.handle(node, duty).unwrap())
            });
        }
        let receipt = round.publish().unwrap();
        let model = Trained::verify(&world.federation, &receipt).unwrap().model;
        assert_eq!(refusal(world.start(0).check(&model, Some(&receipt), NOW)), not_due);
        world.start(0).check(&model, Some(&receipt), NOW + 1).unwrap();
    }
}

#[test]
fn a_node_trains_again_after_a_lost_round_only_as_often_as_its_owner_allows() {
    for mut world in World::of_each_version(1) {
        world.policy.retries = 1;
        let mut admit = || {
            let (_, duty) = world.prepare();
            world.start(0).admit(world.request(&duty), NOW)
        };
        admit().unwrap();
        admit().unwrap();
        assert_eq!(refusal(admit()), Refusal::OlderThanTraining { made_in: 0, trained_in: 2 });
    }
}

#[test]
fn a_round_that_the_ledger_would_refuse_does_not_use_up_a_new_line_of_training() {
    for mut world in World::of_each_version(1) {
        let begin_line = |world: &mut World, first| {
            (world.model, world.receipt) = (Tensors::new(weights(first)).unwrap(), None);
            world.policy.terms = Terms::new(model_hash(&world.model));
        };
        begin_line(&mut world, 1.0);
        let (_, stale) = world.prepare();
        begin_line(&mut world, 0.0);
        world.train();

        begin_line(&mut world, 1.0);
        let refused = refusal(world.start(0).admit(world.request(&stale), NOW));
        assert_eq!(refused, Refusal::NotLater { round: 1, last: 2 });
        world.train();
    }
}

#[test]
fn a_node_takes_only_a_proven_model_that_is_no_older_than_the_last() {
    for mut world in World::of_each_version(1) {
        let first = world.model.clone();
        world.train();
        let (receipt, other) = (world.receipt.as_deref(), Tensors::new(weights(1.0)).unwrap());
        let check = |model, receipt| world.start(0).check(model, receipt, NOW);

        assert_eq!(refusal(check(&other, None)), Refusal::NoReceipt);
        assert_eq!(refusal(check(&other, receipt)), Refusal::NotProven);
        check(&first, None).unwrap();
        check(&world.model, receipt).unwrap();
        assert_eq!(refusal(check(&first, None)), Refusal::OlderThanSeen { made_in: 0, seen: 1 });
    }
}

#[test]
fn a_node_joins_only_the_round_for_its_own_settings_and_encoding() {
    for mut world in World::of_each_version(1) {
        let (_, duty) = world.prepare();
        let request = Request { settings: Fixed([1; 32]), ..world.request(&duty) };
        assert_eq!(refusal(world.start(0).admit(request, NOW)), Refusal::OtherSettings);
        assert_eq!(refusal(world.start(0).answer(&duty, NOW)), Refusal::WrongStep);
        world.policy.terms.encoding.bits = 24;
        assert_eq!(
            refusal(world.start(0).admit(world.request(&duty), NOW)),
            Refusal::OtherEncoding { bits: 24, range: 1024.0, max_weight: 1_000_000 }
        );
    }
}

#[test]
fn a_refused_update_is_not_left_on_offer_for_a_round_that_was_not_admitted() {
    for mut world in World::of_each_version(1) {
        world.policy.retries = 1;
        let [early, late, unadmitted] = [(); 3].map(|()| world.prepare().1);
        let mut node = world.start(0);
        let [early, late] =
            [early, late].map(|duty| node.admit(world.request(&duty), NOW).unwrap());
        node.submit(late, update(0)).unwrap();
        let stale = Refusal::Duty(Violation::StaleRound { round: 1, last: 2 });
        assert_eq!(refusal(node.submit(early, update(1))), stale);
        assert_eq!(refusal(node.answer(&unadmitted, NOW)), Refusal::WrongStep);
    }
}

#[test]
fn a_repeated_update_is_flagged_or_refused_before_it_is_masked() {
    for mut world in World::of_each_version(1) {
        world.policy.retries = 9;
        let mut submit = |update, refuse_repeats| {
            world.policy.refuse_repeats = refuse_repeats;
            let (_, duty) = world.prepare();
            let mut node = world.start(0);
            let admitted = node.admit(world.request(&duty), NOW).unwrap();
            let repeated = node.submit(admitted, update).map(|upload| upload.repeated);
            (repeated, world.disks[0].stored_ledger().submitted().unwrap().round)
        };
        assert!(matches!(submit(update(1), true), (Ok(false), 1)));
        assert!(matches!(submit(Update { weight: 9, ..update(1) }, false), (Ok(true), 2)));
        assert!(matches!(submit(update(1), true), (Err(Error::Repeated), 2)));
        assert!(matches!(submit(update(2), true), (Ok(false), 4)));
    }
}

#[test]
fn a_wrong_or_doubled_upload_does_not_reach_the_sum() {
    for mut world in World::of_each_version(1) {
        let (mut round, duty) = world.prepare();
        for user in 0..USERS {
            let reply = world.handle(&mut world.start(user), &duty).unwrap();
            let mut receive = |vector| round.receive(user, &reply.answer.to_bytes(), vector);
            let wrong = Refusal::Answer(Violation::VectorHash { user });
            assert_eq!(refusal(receive(vec![0; reply.vector.len()])), wrong);
            receive(reply.vector.to_vec()).unwrap();
            receive(vec![0; reply.vector.len()]).unwrap();
        }
        round.advance().unwrap();
        world.carry(&mut round, Step::Publish);
        assert_eq!(
            verify(&world.federation, &round.publish().unwrap()).unwrap().total_weight(),
            15
        );
    }
}

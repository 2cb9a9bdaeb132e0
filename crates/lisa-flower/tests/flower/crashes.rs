//! Disks that fail.

use lisa_flower::*;
use lisa_protocol::*;

use crate::world::{NOW, World};

/// In a second round, so that the model has a receipt, and with a lost member, so that every step runs.
#[test]
fn nothing_leaves_that_the_disk_does_not_hold_whichever_write_fails() {
    for mut world in World::of_each_version(1) {
        world.train();
        let (mut round, mut writes) = (world.open(), Vec::new());
        while let step = round.step().unwrap()
            && step != Step::Publish
        {
            let (mut lose, mut most) = (step == Step::Unmask, 0);
            world.step(&mut round, |world, node, duty| {
                most = most.max(fail_each_write(world, node.index(), duty));
                (!std::mem::take(&mut lose)).then(|| world.handle(node, duty).unwrap())
            });
            writes.push(most);
        }
        // Training writes the history, the ledger and the update's fingerprint.
        assert_eq!(writes, [0, 1, 3, 1, 1, 1]);
        round.publish().unwrap();
    }
}

/// Returns how many writes the duty takes, and leaves the disk as it was.
fn fail_each_write(world: &World, user: u32, duty: &[u8]) -> u32 {
    let disk = &world.disks[user as usize];
    let before = disk.contents();
    let mut failing = 0;
    loop {
        disk.writes_until_failure.set(Some(failing));
        let mut node = world.start(user);
        let outcome = world.handle(&mut node, duty);
        if disk.writes_until_failure.take().is_some() {
            outcome.unwrap();
            disk.files.replace(before);
            return failing;
        }
        assert!(matches!(outcome, Err(Error::Storage(_))), "{outcome:?}");

        // The server asks the same process again, and then a new one.
        let again = world.handle(&mut node, duty);
        if node.asks_for_update(duty) && again.is_ok() {
            assert_eq!(disk.stored_ledger().submitted().unwrap().round, 2);
            world.handle(&mut world.start(user), duty).unwrap_err();
        }
        disk.files.replace(before.clone());
        failing += 1;
    }
}

#[test]
fn a_model_is_not_accepted_until_its_date_is_stored() {
    for mut world in World::of_each_version(1) {
        let first = world.model.clone();
        world.train();
        let (mut node, receipt) = (world.start(0), world.receipt.as_deref());
        world.disks[0].writes_until_failure.set(Some(0));
        assert!(matches!(node.check(&world.model, receipt, NOW), Err(Error::Storage(_))));
        node.check(&world.model, receipt, NOW).unwrap();
        let older = world.start(0).check(&first, None, NOW);
        assert!(matches!(older, Err(Error::Refused(Refusal::OlderThanSeen { .. }))));
    }
}

#[test]
fn uploads_have_no_name_on_disk_and_a_missing_folder_fails_before_anyone_trains() {
    for mut world in World::of_each_version(1) {
        let folder = tempfile::tempdir().unwrap();
        let task = world.policy.terms.task(&world.model, Digest::default(), &[]).unwrap();
        let missing = world.server.open(task.clone(), NOW, &folder.path().join("missing"));
        assert!(matches!(missing, Err(Error::Spill(_))));

        let mut round = world.server.open(task, NOW, folder.path()).unwrap();
        world.carry(&mut round, Step::Publish);
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
        round.publish().unwrap();
    }
}

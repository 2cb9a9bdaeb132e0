//! Users that are killed and restarted, and the crash rules that they keep.

use std::fs::{self, File};
use std::process::Command;
use std::thread;

use lisa_protocol::internal::{Bitmap, Blocks, Lanes, Work};
use lisa_protocol::{Duty, Protocol, Step, Task, TaskOptions};

use crate::harness::{Process, Puppets, Roles, Server, Site, wait_until};
use crate::support::{Round, STEPS, all_but};
use crate::tap::{Action, Tap};

/// A round in which one user is a process behind a tap, and a silent member forces a recovery.
struct Scene {
    round: Round,
    victim: u32,
    tap: Tap,
    puppets: Puppets,
}

impl Scene {
    fn new(site: &Site, server: &Server, pick: fn(&Roles, u32) -> bool) -> Self {
        loop {
            let mut round = Round::open(site, server);
            let users = 0..site.federation.users();
            let Some(victim) = users.clone().find(|&user| pick(&round.roles, user)) else {
                // This draw has nobody with that role.
                let puppets = Puppets::new(site, &server.address, users);
                puppets.release();
                round.collect.succeeds();
                continue;
            };
            let silent = *round.roles.members.iter().find(|&&member| member != victim).unwrap();
            let puppets =
                Puppets::new(site, &server.address, all_but(site, &[victim])).silent(silent);
            return Self { round, victim, tap: Tap::new(site, victim, &server.address), puppets };
        }
    }

    fn start_victim(&self, site: &Site) -> Process {
        site.submit(self.victim, &self.tap.address).spawn()
    }

    /// Runs the victim until its answer to `step` has left it, and kills it.
    fn kill_victim_after(&self, site: &Site, step: Step) -> Process {
        self.tap.on_answer(step, || Action::LoseRequest);
        let mut user = self.start_victim(site);
        self.puppets.hold_at(step);
        wait_until("the victim's answer", || !self.tap.sent(step).is_empty());
        user.kill();
        user
    }
}

fn plain_user(roles: &Roles, user: u32) -> bool {
    !roles.members.contains(&user) && !roles.backups.contains(&user)
}

fn member(roles: &Roles, user: u32) -> bool {
    roles.members.contains(&user)
}

fn backup(roles: &Roles, user: u32) -> bool {
    roles.backups.contains(&user) && !roles.members.contains(&user)
}

/// Kills the victim in every step. Where it has a part, that happens once before
/// the server has its answer, and once before it hears that the server has.
fn survives_a_kill_at_every_step(pick: fn(&Roles, u32) -> bool, parts: &[Step]) {
    let site = Site::new(10);
    let mut server = site.serve();
    let moments = STEPS.into_iter().flat_map(|step| [(step, false), (step, true)]);
    for (step, delivered) in moments.filter(|(step, delivered)| !delivered || parts.contains(step))
    {
        let mut scene = Scene::new(&site, &server, pick);
        let (tap, has_part) = (&scene.tap, parts.contains(&step));
        if has_part {
            tap.on_answer(
                step,
                if delivered { || Action::LoseResponse } else { || Action::LoseRequest },
            );
        }
        let mut user = scene.start_victim(&site);
        let obstacle = scene.round.hold(&site, &mut server, &scene.puppets, step);
        wait_until("the victim's answer", || {
            !has_part || if delivered { tap.was_accepted(step) } else { !tap.sent(step).is_empty() }
        });
        user.kill();
        tap.forward_all();
        user.restart();
        if has_part && step >= Step::Endorse {
            // The other backups would otherwise end the step without it.
            wait_until("the restarted backup's answer", || tap.was_accepted(step));
        }
        drop(obstacle);
        scene.puppets.release();

        let case = format!("{step}, delivered: {delivered}");
        // A secret dies with its process, between the dealing and the mask sum.
        let secret = (Step::Deal, true)..=(Step::Unmask, false);
        let lost = parts.contains(&Step::Deal) && secret.contains(&(step, delivered));
        assert_eq!(scene.round.sums(&site, 0..10)["recovered"], 1 + u32::from(lost), "{case}");
        let printed = user.succeeds();
        site.check_sum(&printed, 0..10);
        assert_eq!(printed["round"], scene.round.number, "{case}");
        assert_eq!(tap.sent(Step::Submit).len(), 1, "{case}");
        for once in [Step::Unmask, Step::Endorse, Step::Release] {
            assert!(tap.sent(once).len() <= 1, "{case}: two answers to {once}");
        }
    }
}

#[test]
fn a_user_survives_a_kill_at_every_step() {
    survives_a_kill_at_every_step(plain_user, &[Step::Submit]);
}

#[test]
fn a_member_survives_a_kill_at_every_step() {
    survives_a_kill_at_every_step(member, &STEPS[..4]);
}

#[test]
fn a_backup_survives_a_kill_at_every_step() {
    survives_a_kill_at_every_step(backup, &[Step::Submit, Step::Endorse, Step::Release]);
}

#[test]
fn a_long_round_of_either_version_survives_a_kill_of_a_user_and_of_the_server() {
    for (protocol, blocks) in [(Protocol::V1, 1), (Protocol::V2, 3)] {
        let site = Site::with(5, |create| create.set("--protocol", protocol.to_string()));
        let site = site.with_length(20_000);
        let task = Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap();
        assert_eq!(Blocks::new(protocol, Lanes::new(&task, 5).scalars()).count, blocks);

        let mut server = site.serve();
        let mut scene = Scene::new(&site, &server, |roles, user| !member(roles, user));
        // One upload is then on its user's disk alone, and another on the server's alone.
        scene.kill_victim_after(&site, Step::Submit);
        scene.puppets.let_through(scene.round.roles.members[1]);
        server.restart();
        let mut user = site.submit(scene.victim, &server.address).spawn();
        scene.puppets.release();

        assert_eq!(scene.round.sums(&site, 0..5)["recovered"], 1);
        let printed = user.succeeds();
        site.check_sum(&printed, 0..5);
        assert_eq!(printed["protocol"], protocol.number());
    }
}

/// The duty again under another turn's number, changed by `change`.
fn again(duty: &Duty, turn: u32, change: impl FnOnce(&mut Work)) -> Duty {
    let mut duty = Duty { turn, ..duty.clone() };
    change(&mut duty.work);
    duty
}

#[test]
fn a_restarted_user_submits_no_second_input_to_a_round() {
    let site = Site::new(5);
    let server = site.serve();
    let scene = Scene::new(&site, &server, |_, _| true);
    let mut user = scene.kill_victim_after(&site, Step::Submit);
    site.write(&format!("user-{}.npy", scene.victim), &site.input(9));
    scene.tap.inject(vec![again(&scene.tap.duty(Step::Submit), 100, |_| ())]);
    user.restart();
    assert_eq!(scene.tap.answer_to(100), None);
    user.wait_stderr("has already acted in round");
}

#[test]
fn a_restarted_member_answers_for_no_set_of_users() {
    let site = Site::new(5);
    let server = site.serve();
    let scene = Scene::new(&site, &server, member);
    let mut user = scene.kill_victim_after(&site, Step::Unmask);
    scene.tap.inject(vec![again(&scene.tap.duty(Step::Unmask), 100, |_| ())]);
    user.restart();
    assert_eq!(scene.tap.answer_to(100), None);
    user.wait_stderr("holds no secret");
}

#[test]
fn a_restarted_backup_signs_only_for_a_superset_of_its_last_dropped_set() {
    let site = Site::new(10);
    let server = site.serve();
    let scene = Scene::new(&site, &server, backup);
    let mut user = scene.kill_victim_after(&site, Step::Endorse);
    // It has signed for the first member.
    let endorse = |turn, positions: &[u32]| {
        again(&scene.tap.duty(Step::Endorse), turn, |work| {
            let Work::Endorse { dropped, .. } = work else { unreachable!() };
            *dropped = Bitmap::from_fn(5, |position| positions.contains(&position));
        })
    };
    scene.tap.inject(vec![endorse(100, &[1]), endorse(101, &[0, 1])]);
    user.restart();
    assert_eq!([100, 101].map(|turn| scene.tap.answer_to(turn)), [None, Some(Step::Endorse)]);

    user.kill();
    scene.tap.inject(vec![endorse(102, &[0])]);
    user.restart();
    assert_eq!(scene.tap.answer_to(102), None);
}

#[test]
fn an_interrupted_input_goes_to_another_round_only_when_its_owner_asks() {
    let site = Site::new(5);
    let server = site.serve();
    let mut scene = Scene::new(&site, &server, backup);
    let (victim, others) = (scene.victim, all_but(&site, &[scene.victim]));
    let mut user = scene.kill_victim_after(&site, Step::Submit);
    let stand_in = Puppets::new(&site, &server.address, [victim]).declining(victim, Step::Submit);
    stand_in.release();
    scene.puppets.release();
    scene.round.sums(&site, others.clone());
    drop((stand_in, scene.puppets));

    let mut next = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, others);
    puppets.release();
    scene.tap.forward_all();
    user.restart();
    user.wait().fails(1, &format!("round {} does not include", scene.round.number));
    assert_eq!(scene.tap.sent(Step::Submit).len(), 1);

    user.restart();
    assert_eq!(user.succeeds()["round"], next.number);
    assert!(user.stderr().contains("this input went to an earlier round too"));
    next.sums(&site, 0..5);
}

#[test]
fn another_context_is_not_taken_for_the_interrupted_run() {
    let site = Site::new(5);
    let server = site.serve();
    let mut scene = Scene::new(&site, &server, backup);
    scene.tap.on_answer(Step::Submit, || Action::LoseResponse);
    let mut user = scene.start_victim(&site);
    scene.puppets.release();
    scene.round.sums(&site, 0..5);
    user.kill();

    let context = "07".repeat(32);
    let mut user = site.submit(scene.victim, &server.address).set("--context", &context).spawn();
    let mut next =
        Round::of(&site, site.collect(&server.address).set("--context", &context).spawn());
    assert_eq!(user.succeeds()["round"], next.number);
    assert!(user.stderr().contains("this input went to an earlier round too"));
    next.sums(&site, 0..5);
}

#[test]
fn a_damaged_ledger_stops_its_user() {
    let site = Site::new(5);
    let server = site.serve();
    let scene = Scene::new(&site, &server, |_, user| user == 0);
    let mut user = scene.kill_victim_after(&site, Step::Submit);
    let ledger = site.path(format!("user-0.key.state/{}/ledger", site.federation.fingerprint()));
    let mut bytes = fs::read(&ledger).unwrap();
    bytes[20] ^= 1;
    fs::write(&ledger, bytes).unwrap();
    user.restart();
    user.wait().fails(2, "ledger: it is damaged");
}

#[test]
fn a_key_serves_one_process_at_a_time() {
    let site = Site::new(5);
    let server = site.serve();
    let mut first = site.submit(0, &server.address).spawn();
    wait_until("its connection", || server.metric("lisa_connections") == 1.0);
    let second = site.submit(0, &server.address);
    second.run().fails(2, "another process is using this key");
    second.clone().set("--state", "elsewhere").run().fails(2, "another process is using this key");
    fs::copy(site.path("user-0.key"), site.path("copy.key")).unwrap();
    let copy = second.set("--key", "copy.key");
    copy.run().fails(2, "another process is using this key");
    copy.set("--state", "user-0.key.state").run().fails(2, "another process is using this key");

    // The lock dies with its holder, however that ends.
    first.kill();
    first.restart();
    let mut round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 1..5);
    puppets.release();
    round.sums(&site, 0..5);
}

#[test]
fn a_key_may_come_through_a_pipe() {
    const PIPED: [&str; 4] = ["sh", "-c", "mkfifo key; cat user-0.key > key & exec \"$@\"", "sh"];
    let site = Site::new(5);
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 1..5);
    puppets.release();
    let piped = site.submit(0, &server.address).set("--key", "key").through(&PIPED);
    piped.set("--state", "user-0.key.state").run().succeeds();
    round.sums(&site, 0..5);
}

#[test]
fn ctrl_c_ends_a_user_whose_disk_does_not_answer() {
    let site = Site::new(5);
    let server = site.serve();
    let scene = Scene::new(&site, &server, |_, user| user == 0);
    let mut user = scene.kill_victim_after(&site, Step::Submit);
    let upload = site.path(format!("user-0.key.state/{}/upload", site.federation.fingerprint()));
    fs::remove_file(&upload).unwrap();
    assert!(Command::new("mkfifo").arg(&upload).status().unwrap().success());
    user.restart();
    // This returns once the user has opened the pipe, which it then reads for ever.
    let opening = thread::spawn(move || File::options().write(true).open(upload).unwrap());
    wait_until("its reading", || opening.is_finished());
    let _writer = opening.join().unwrap();
    user.signal("INT");
    user.wait().fails(1, "interrupted");
}

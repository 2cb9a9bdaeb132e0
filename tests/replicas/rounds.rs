//! Rounds across replicas, while replicas and the database come and go.

use std::fs;
use std::time::Duration;

use lisa_client::{Config, Participant};
use lisa_protocol::{Input, Step};
use serde_json::json;
use tokio::task::JoinSet;

use crate::fleet::{Fleet, Objects, Round};
use crate::harness::{PATIENCE, Puppets, Server, Site, runtime, wait_until};
use crate::trap::{Trap, Write};

const STEPS: [Step; 6] =
    [Step::RollCall, Step::Deal, Step::Submit, Step::Unmask, Step::Endorse, Step::Release];

on_s3_and_on_a_folder! {
    three_replicas_serve_three_hundred_users,
    a_round_outlives_a_replica_killed_at_every_step,
    a_round_outlives_a_database_crash_at_every_step,
}

fn three_replicas_serve_three_hundred_users(objects: Objects) {
    let site = Site::with(300, |create| create.args(["--corrupt", "0.03", "--dropout", "0.03"]));
    let mut fleet = Fleet::new(site, objects);
    for _ in 0..3 {
        fleet.replicas.push(Server::start(&fleet.command()));
    }
    let site = &fleet.site;
    let mut collect = site.collect(&fleet.addresses()).spawn();
    let silent = site.roles(collect.round()).members[0];
    let puppet = Puppets::new(site, &fleet.addresses(), [silent]).silent(silent);
    puppet.release();

    let mut users = JoinSet::new();
    for user in (0..300).filter(|&user| user != silent) {
        let (key, replica) =
            (site.key(&format!("user-{user}")), &fleet.replicas[user as usize % 3]);
        let mut config = Config::new(site.federation.clone(), key, [&replica.address]);
        config.single_round = true;
        let (state, input) = (site.path(format!("state-{user}")), Input::new(site.input(user)));
        let take_part =
            async move { Participant::connect(config, &state).await?.aggregate(input).await };
        users.spawn_on(take_part, runtime().handle());
    }
    let all = async { tokio::time::timeout(2 * PATIENCE, users.join_all()).await };
    for outcome in runtime().block_on(all).unwrap() {
        assert_eq!(outcome.unwrap().aggregate.output().unwrap().tensors, site.sum(0..300));
    }
    let printed = collect.succeeds();
    site.check_sum(&printed, 0..300);
    let verify = [
        "verify",
        printed["receipt"].as_str().unwrap(),
        "--federation",
        "federation/federation.toml",
    ];
    assert_eq!(site.lisa().args(verify).run().succeeds()["valid"], true);
    for replica in &fleet.replicas {
        assert!(replica.metric("lisa_answers_total") >= 99.0);
    }
    fleet.check_tidy();
}

/// Holds the round in `step`, with one puppet's answer acknowledged. Returns that puppet.
fn enter(round: &Round, step: Step) -> u32 {
    let real = round.roles.members.last();
    let user = match step {
        Step::Endorse | Step::Release => {
            round.roles.backups.iter().find(|user| Some(*user) != real)
        }
        _ => round.roles.members.get(1),
    };
    round.puppets.hold_at(step);
    round.puppets.let_through(*user.unwrap());
    *user.unwrap()
}

fn a_round_outlives_a_replica_killed_at_every_step(objects: Objects) {
    let mut fleet = Fleet::new(Site::new(10), objects).with_replicas(3, "1s");
    let round = fleet.open(1);
    let mut dead: Option<usize> = None;
    for (turn, step) in STEPS.into_iter().enumerate() {
        // The other two have brought the round here without it.
        round.puppets.hold_at(step);
        dead.inspect(|&replica| fleet.replicas[replica].restart());
        let user = enter(&round, step);
        let acknowledged = |replica: &Server| {
            replica.logs().iter().any(|line| line["turn"] == turn && line["user"] == user)
        };
        let victim = fleet.replicas.iter().position(acknowledged).unwrap_or(turn % 3);
        fleet.replicas[victim].kill();
        dead = Some(victim);
    }
    fleet.finish(round);
    fleet.check_tidy();
}

fn a_round_outlives_a_database_crash_at_every_step(objects: Objects) {
    let mut fleet = Fleet::new(Site::new(10), objects).with_replicas(2, "1s");
    let round = fleet.open(1);
    for step in STEPS {
        enter(&round, step);
        fleet.cluster.crash();
        // The other answers now arrive while nothing can be stored.
        round
            .puppets
            .answer_before(STEPS.into_iter().find(|&next| next > step).unwrap_or(Step::Publish));
        for replica in &fleet.replicas {
            wait_until("the health check to fail", || replica.get("/health").0 == 503);
        }
        assert_eq!(round.puppets.acknowledged(step).len(), 1, "{step}");
        fleet.cluster.restart();
    }
    fleet.finish(round);
    fleet.check_tidy();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_upload_that_commits_after_its_replica_has_died_counts_once() {
    let mut fleet = Fleet::new(Site::new(5), Objects::Folder).with_replicas(2, "1s");
    let (trap, round) = (Trap::install(&fleet.cluster), fleet.open(0));
    round.puppets.hold_at(Step::Submit);
    trap.set(Write::Any);
    round.puppets.release();
    fleet.replicas[trap.caught()].kill();
    trap.release();
    fleet.finish(round);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_time_that_the_database_hangs_does_not_count_against_a_step() {
    const DEADLINE: u64 = 10;
    let mut fleet = Fleet::new(Site::new(5), Objects::Folder).with_replicas(1, "1s");
    let trap = Trap::install(&fleet.cluster);
    let collect = fleet.site.collect(&fleet.addresses()).set("--deadline", DEADLINE.to_string());
    let round = fleet.open_with(collect, 0);
    round.puppets.hold_at(Step::Submit);
    trap.set(Write::Any);
    std::thread::scope(|scope| {
        scope.spawn(|| round.puppets.let_through(0));
        trap.caught();
        std::thread::sleep(Duration::from_secs(DEADLINE));
        trap.release();
    });
    fleet.replicas[0].wait_log(json!({"message": "answer logged", "turn": 2}));
    fleet.finish(round);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_replica_that_gets_no_upload_still_waits_for_the_object_store() {
    const DEADLINE: u64 = 10;
    let fleet = Fleet::new(Site::new(5), Objects::Folder).with_replicas(1, "1s");
    let rounds = fleet.site.path(format!("objects/{}/rounds", fleet.site.federation.fingerprint()));
    fs::write(&rounds, "").unwrap();
    let collect = fleet.site.collect(&fleet.addresses()).set("--deadline", DEADLINE.to_string());
    let round = fleet.open_with(collect, 0);
    round.puppets.hold_at(Step::Submit);
    std::thread::sleep(Duration::from_secs(DEADLINE + 1));
    fs::remove_file(rounds).unwrap();
    fleet.finish(round);
}

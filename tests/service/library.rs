//! The Rust API, against a real server.

use std::time::Duration;

use lisa_client::{Config, Error, Operator, Participant};
use lisa_protocol::{Input, Step, Task, TaskOptions};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::harness::{PATIENCE, Puppets, Site, runtime, wait_until};
use crate::support::{Round, all_but};
use crate::tap::{Action, Tap};

fn config(site: &Site, name: &str, address: &str) -> Config {
    Config::new(site.federation.clone(), site.key(name), [address])
}

fn finish<T>(work: impl Future<Output = T>) -> T {
    runtime().block_on(async { timeout(PATIENCE, work).await }).expect("it took too long")
}

fn participant(site: &Site, user: u32, address: &str, patience: Duration) -> Participant {
    let name = format!("user-{user}");
    let mut config = config(site, &name, address);
    config.patience = patience;
    finish(Participant::connect(config, &site.path(name))).unwrap()
}

#[test]
fn participants_stay_connected_from_round_to_round() {
    let site = Site::new(5);
    let server = site.serve();
    let mut users = JoinSet::new();
    for user in 0..5 {
        let participant = participant(&site, user, &server.address, PATIENCE);
        let inputs = [0, 5, 5].map(|shift| Input::new(site.input(user + shift)));
        let take_part = async move {
            let mut repeated = Vec::new();
            for input in inputs {
                let submission = participant.submit(input).await.unwrap();
                participant.result(&submission).await.unwrap();
                repeated.push(submission.repeated);
            }
            repeated
        };
        users.spawn_on(take_part, runtime().handle());
    }
    let operator = Operator::new(config(&site, "server", &server.address)).unwrap();
    let task = Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap();
    for summed in [0..5, 5..10, 5..10] {
        let outcome = finish(operator.collect(task.clone(), PATIENCE)).unwrap();
        assert!(outcome.aggregate.output().unwrap().tensors == site.sum(summed));
    }
    assert_eq!(finish(users.join_all()), [[false, false, true]; 5]);
}

#[test]
fn a_call_that_is_dropped_and_made_again_keeps_to_its_round() {
    let site = Site::new(5);
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let user = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[user]));
    let participant = std::sync::Arc::new(participant(&site, user, &server.address, PATIENCE));
    let (caller, input) = (participant.clone(), Input::new(site.input(user)));
    let call = runtime().spawn(async move { caller.aggregate(input).await });
    puppets.hold_at(Step::Unmask);
    call.abort();
    assert!(finish(call).is_err());
    puppets.release();
    round.sums(&site, 0..5);

    let _next = Round::open(&site, &server);
    let submission = finish(participant.submit(Input::new(site.input(user)))).unwrap();
    assert_eq!((submission.round, submission.resumed), (round.number, true));
    finish(participant.result(&submission)).unwrap();
}

#[test]
fn an_offer_behind_an_undelivered_answer_does_not_wait_for_ever() {
    let site = Site::new(5);
    let server = site.serve();
    let round = Round::open(&site, &server);
    let member = round.roles.members[0];
    let tap = Tap::new(&site, member, &server.address);
    tap.on_answer(Step::RollCall, || Action::Write(Vec::new()));
    let participant = participant(&site, member, &tap.address, Duration::from_secs(3));
    wait_until("its answer", || !tap.sent(Step::RollCall).is_empty());
    let submitted = finish(participant.submit(Input::new(site.input(member))));
    assert!(matches!(submitted, Err(Error::Unreachable(_))));
}

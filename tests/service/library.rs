//! The Rust API, against a real server.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::time::Duration;

use lisa_client::{Client, Config, Error, Operator, Participant};
use lisa_net::message::Response;
use lisa_protocol::{Input, Step, Task, TaskOptions};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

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
                let before = participant.offer(input.clone()).await.repeats().is_some();
                let submission = participant.aggregate(input).await.unwrap().submission.unwrap();
                assert_eq!(submission.repeated, before);
                repeated.push(before);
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

#[test]
fn a_key_is_locked_whichever_state_folder_is_named() {
    let site = Site::new(5);
    let server = site.serve();
    let first = participant(&site, 0, &server.address, PATIENCE);
    let elsewhere = site.path("elsewhere");
    let connect =
        || finish(Participant::connect(config(&site, "user-0", &server.address), &elsewhere));
    let refusal = connect().err().unwrap().to_string();
    assert!(refusal.ends_with("another process is using this key"), "{refusal}");
    finish(first.close());
    // A process that another test is just starting holds a copy of the lock for a moment.
    wait_until("the key's release", || connect().is_ok());
}

#[test]
fn an_offer_that_has_become_a_repeat_is_warned_of_before_it_leaves() {
    let site = Site::new(5);
    let log = site.path("log");
    tracing_subscriber::fmt().json().with_writer(File::create(&log).unwrap()).init();
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 1..5);
    puppets.release();
    let participant = participant(&site, 0, &server.address, PATIENCE);
    let input = Input::new(site.input(0));
    let mut second = finish(participant.offer(input.clone()));
    finish(participant.aggregate(input)).unwrap();
    round.sums(&site, 0..5);
    assert_eq!(second.repeats(), None);

    let warning = format!("\"earlier\":{}", round.number);
    let warned = async {
        while !fs::read_to_string(&log).unwrap().contains(&warning) {
            sleep(Duration::from_millis(20)).await;
        }
    };
    finish(async {
        tokio::select! {
            ended = second.submit() => panic!("no round is open: {ended:?}"),
            () = warned => {}
        }
    });
    assert_eq!(second.sent(), None);
}

#[test]
fn a_dead_address_does_not_hide_a_live_one() {
    let site = Site::new(5);
    let server = site.serve();
    let dead = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let client = |user| {
        let mut config = config(&site, &format!("user-{user}"), &server.address);
        config.servers.extend(dead.iter().map(|socket| socket.local_addr().unwrap().to_string()));
        // The patience of `lisa status`, which is less than a handshake may take.
        config.patience = Duration::from_secs(5);
        Client::new(config).unwrap()
    };
    let asks = (0..5u32).map(client).map(|client| async move { client.status().await });
    for status in finish(async { JoinSet::from_iter(asks).join_all().await }) {
        assert!(status.unwrap().healthy);
    }
}

#[test]
fn a_server_that_answers_is_not_taken_for_a_firewall() {
    let site = Site::new(5);
    let server = site.serve();
    let round = Round::open(&site, &server);
    let user = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[user]));
    puppets.hold_at(Step::Submit);
    let tap = Tap::new(&site, user, &server.address);
    tap.on_answer(Step::Submit, || {
        Action::respond(&Response::Unavailable("the disk is full".into()), &[])
    });
    let participant = participant(&site, user, &tap.address, Duration::from_secs(2));
    let mut offer = finish(participant.offer(Input::new(site.input(user))));
    let error = finish(offer.submit()).unwrap_err();
    assert!(
        error.to_string().ends_with("it answers, but is out of service: the disk is full"),
        "{error}"
    );
    assert_eq!(error.help(), Some("the server's log says more; ask its operator"));
    assert_eq!(offer.sent(), Some(round.number));
}

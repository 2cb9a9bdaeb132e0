//! What an operator and a user meet from day to day.

use std::fs;
use std::time::{Duration, Instant};

use lisa_net::message::Request;
use lisa_protocol::Step;
use serde_json::json;

use crate::harness::{Puppets, Server, Site, Wire, free_address, runtime, wait_for, wait_until};
use crate::support::{Round, STEPS, all_but, ask, honest_round, objects};

#[test]
fn metrics_health_and_status_follow_a_round() {
    let site = Site::new(5);
    let server = site.serve();
    assert_eq!(server.get("/health"), (200, "ok\n".into()));
    assert_eq!(server.get("/elsewhere").0, 404);
    let mut round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.hold_at(Step::Submit);
    puppets.let_through(2);

    let status =
        site.client("status", "user-4", &server.address).set("--patience", "2m").run().succeeds();
    let shown = ["healthy", "round", "step", "answered", "asked"].map(|key| &status[key]);
    assert_eq!(json!(shown), json!([true, round.number, "submit", 1, 5]));
    assert_eq!(server.metric("lisa_round"), round.number as f64);
    assert_eq!(server.metric("lisa_round_running"), 1.0);

    puppets.release();
    round.sums(&site, 0..5);
    assert!(site.status(&server.address)["step"].is_null());
    for (name, value) in [
        ("lisa_healthy", 1),
        ("lisa_round_running", 0),
        (r#"lisa_rounds_total{outcome="published"}"#, 1),
        // Three members answer three steps, and five users one.
        ("lisa_answers_total", 14),
        ("lisa_vector_bytes_total", 8 * 32),
        (r#"lisa_step_seconds_count{step="submit"}"#, 1),
    ] {
        wait_until(name, || server.metric(name) == f64::from(value));
    }
    assert!(server.get("/metrics").1.ends_with("# EOF\n"));
    assert_eq!(server.logs().len(), server.stderr().lines().count());
}

#[test]
fn the_manual_lists_every_metric() {
    let site = Site::new(5);
    let server = site.serve();
    let metrics = server.get("/metrics").1;
    let names: Vec<_> = metrics.lines().filter_map(|line| line.strip_prefix("# TYPE ")).collect();
    assert!(!names.is_empty());
    for name in names {
        let name =
            name.replace(" counter", "_total").replace(" gauge", "").replace(" histogram", "");
        assert!(include_str!("../../docs/operating.md").contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn every_series_exists_before_its_first_event() {
    let site = Site::new(5);
    let metrics = site.serve().get("/metrics").1;
    // The names in one column of the tables between two headings.
    let names = |page: &'static str, from, to, column| {
        let tables = page.split_once(from).unwrap().1.split_once(to).unwrap().0;
        let cells = tables.lines().filter_map(move |line| line.split('|').nth(column));
        cells.filter_map(|cell| cell.split('`').nth(1)).collect::<Vec<_>>()
    };
    let (transport, messages) =
        (include_str!("../../spec/transport.md"), include_str!("../../spec/messages.md"));
    let of_requests = names(transport, "# Refusal codes", "# Limits", 1);
    let of_answers = names(messages, "# What the server checks", "# The server's log", 2);
    assert!(of_requests.contains(&"too-long") && of_answers.contains(&"late"));
    let codes = [of_requests, of_answers, vec!["handshake", "unavailable"]].concat();
    let series = (codes.iter().map(|code| format!("refusals_total{{code=\"{code}\"}}")))
        .chain(["published", "failed"].map(|end| format!("rounds_total{{outcome=\"{end}\"}}")))
        .chain(STEPS.map(|step| format!("step_seconds_count{{step=\"{step}\"}}")))
        .chain(
            ["sum", "rebuild", "publish"].map(|job| format!("job_seconds_count{{job=\"{job}\"}}")),
        );
    for name in series {
        assert!(metrics.contains(&format!("\nlisa_{name} 0\n")), "{name}");
    }
}

#[test]
fn uploads_are_deleted_when_their_round_ends_either_way() {
    let site = Site::new(5);
    let server = site.serve();
    let rounds = objects(&site).join("rounds");
    for absent in [0, 2] {
        let mut round = Round::open(&site, &server);
        let puppets = Puppets::new(&site, &server.address, 0..5);
        let puppets = (0..absent).fold(puppets, |all, user| all.declining(user, Step::Submit));
        puppets.hold_at(Step::Submit);
        puppets.let_through(4);
        let files = fs::read_dir(rounds.join(round.number.to_string())).unwrap();
        let names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
        assert_eq!(names.filter(|name| !name.starts_with("probe")).count(), 1);
        puppets.release();
        match absent {
            0 => drop(round.sums(&site, 0..5)),
            _ => round.collect.wait().fails(1, "the sum covers 3 users, and min_users is 4"),
        }
        wait_until("the deletion", || fs::read_dir(&rounds).unwrap().count() == 0);
    }
}

#[test]
fn a_step_ends_at_its_deadline_without_a_user_that_is_silent() {
    let site = Site::new(5);
    let mut server = site.serve();
    let puppets = Puppets::new(&site, &server.address, 0..5);
    let mut round =
        Round::of(&site, site.collect(&server.address).set("--deadline", "10s").spawn());
    let (silent, others) = (round.outsider(), all_but(&site, &[round.outsider()]));
    puppets.hold_at(Step::Submit);
    others.iter().for_each(|&user| puppets.let_through(user));
    let missed = server.wait_log(json!({"message": "deadline passed", "step": "submit"}));
    assert_eq!(missed["among_them"], format!("user-{silent}"));
    puppets.release();
    assert_eq!(round.sums(&site, others)["left_out"], json!([format!("user-{silent}")]));
}

#[test]
fn a_user_leaves_after_its_upload_unless_it_is_needed_and_fetches_later() {
    let site = Site::with(10, |create| create.set("--dropout", "0.1"));
    let mut server = site.serve();
    let (mut round, leaver) = loop {
        let mut round = Round::open(&site, &server);
        let drawn = [&round.roles.members[..], &round.roles.backups].concat();
        if let Some(&user) = all_but(&site, &drawn).first() {
            break (round, user);
        }
        let puppets = Puppets::new(&site, &server.address, 0..10);
        puppets.release();
        round.sums(&site, 0..10);
    };
    let (members, backups) = (&round.roles.members, &round.roles.backups);
    let real = [leaver, members[0], *backups.iter().find(|user| !members.contains(user)).unwrap()];
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &real)).silent(members[1]);
    let [mut left, mut member, mut backup] = real.map(|user| {
        site.submit(user, &server.address).without("--out").args(["--no-wait"]).spawn()
    });
    puppets.hold_at(Step::Unmask);
    let printed = left.succeeds();
    assert_eq!(json!([printed["round"], printed["included"]]), json!([round.number, null]));
    puppets.hold_at(Step::Release);
    assert!(member.is_running() && backup.is_running());
    puppets.release();
    round.sums(&site, 0..10);
    assert!(member.succeeds()["included"] == true && backup.succeeds()["included"] == true);
    drop(puppets);

    let later = honest_round(&site, &server).number;
    server.restart();
    let fetch =
        site.client("fetch", &format!("user-{leaver}"), &server.address).set("--out", "later");
    assert_eq!(fetch.run().succeeds()["round"], later);
    let fetched = fetch.clone().set("--round", round.number.to_string()).run().succeeds();
    assert_eq!(json!([fetched["round"], fetched["included"]]), json!([round.number, true]));
    site.check_sum(&fetched, 0..10);
    fetch.set("--round", (later + 1).to_string()).run().fails(1, "there was no round");
}

#[test]
fn ctrl_c_and_sigterm_end_every_command_cleanly_and_the_round_goes_on() {
    let site = Site::new(5);
    let mut server = site.serve();
    for signal in ["INT", "TERM"] {
        let mut round = Round::open(&site, &server);
        let outsider = round.outsider();
        let puppets = Puppets::new(&site, &server.address, all_but(&site, &[outsider]));
        let mut user = site.submit(outsider, &server.address).set("--out", signal).spawn();
        puppets.hold_at(Step::Unmask);
        user.wait_stderr("Sent to round");
        for client in [&mut round.collect, &mut user] {
            client.signal(signal);
            client.wait().fails(1, "error: interrupted");
        }
        assert_eq!(fs::read_dir(site.path(signal)).unwrap().count(), 0);
        server.signal(signal);
        server.succeeds();

        server.restart();
        user.restart();
        puppets.release();
        assert_eq!(user.succeeds()["round"], round.number);
        let fetch = site.client("fetch", "server", &server.address).set("--out", "fetched");
        site.check_sum(&fetch.run().succeeds(), 0..5);
    }
}

#[test]
fn rounds_that_are_asked_for_together_run_one_after_the_other() {
    let site = Site::new(5);
    let server = site.serve();
    let mut first = Round::open(&site, &server);
    let mut second = site.collect(&server.address).set("--out", "second").spawn();
    wait_until("both operators", || server.metric("lisa_connections") == 2.0);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.release();
    first.sums(&site, 0..5);
    assert!(second.succeeds()["round"].as_u64().unwrap() > first.number);
}

#[test]
fn a_client_stays_connected_to_a_server_with_a_shorter_idle_timeout() {
    let site = Site::new(5);
    let server = Server::start(&site.server().set("--idle-timeout", "3s"));
    // Its own keep-alives would come every twelve minutes.
    let config = Wire::config(&site.federation, &site.key("user-0"), Duration::from_secs(3600));
    let connect = || Wire::connect_with(&site.federation, config.clone(), &server.address);
    let wire = wait_for("a connection", || runtime().block_on(connect()));
    let pings = || wire.connection.stats().frame_rx.ping;
    ask(&wire, Request::Status);
    let started = Instant::now();
    let before = pings();
    wait_until("keep-alives", || {
        assert!(wire.connection.close_reason().is_none());
        pings() > before && started.elapsed().as_secs() >= 4
    });
}

#[test]
fn an_idle_timeout_above_the_clients_default_gets_a_warning() {
    let site = Site::new(5);
    for (timeout, warns) in [("15s", false), ("1m", true)] {
        let server = Server::start(&site.server().set("--idle-timeout", timeout));
        assert_eq!(server.stderr().contains("raises its own --idle-timeout"), warns);
    }
}

#[test]
fn a_server_that_cannot_be_reached_is_blamed_on_udp_too() {
    let site = Site::new(5);
    let status = site.client("status", "user-0", &free_address()).set("--patience", "1s");
    status.run().fails(1, "LiSA uses UDP");
    status.set("--server", "no-port").run().fails(2, "HOST:PORT");
}

#[test]
fn completions_know_the_commands() {
    let site = Site::new(5);
    for shell in ["bash", "zsh", "fish"] {
        let script =
            site.lisa().args(["completions", shell]).run().succeeds()["script"].to_string();
        assert!(script.contains("collect") && script.contains("max-in-flight"), "{shell}");
    }
}

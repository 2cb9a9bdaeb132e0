//! A server that is killed, or whose disk is full.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;

use lisa_protocol::Step;
use serde_json::json;

use crate::harness::{Launch, Process, Puppets, Server, Site, wait_until};
use crate::support::{Round, STEPS, all_but};

/// Starts a client whose keep-alives find a restarted server soon.
fn attentive(client: Launch) -> Process {
    client.set("--idle-timeout", "4s").spawn()
}

#[test]
fn a_server_killed_at_any_step_completes_the_round_with_all_it_acknowledged() {
    let site = Site::new(10);
    let mut server = site.serve();
    for step in STEPS {
        let mut round = Round::of(&site, attentive(site.collect(&server.address)));
        let (members, backups) = (&round.roles.members, &round.roles.backups);
        // Too few backups are left over to reach the threshold by themselves.
        let real = all_but(&site, &[&members[..2], &backups[..4]].concat());
        let puppets =
            Puppets::new(&site, &server.address, all_but(&site, &real)).silent(members[0]);
        let users: Vec<_> =
            real.iter().map(|&user| attentive(site.submit(user, &server.address))).collect();

        let obstacle = round.hold(&site, &mut server, &puppets, step);
        // A puppet never repeats an acknowledged answer, so a server that lost one would wait for ever.
        match step {
            Step::Publish => {}
            Step::Endorse | Step::Release => puppets.let_through(backups[0]),
            _ => puppets.let_through(members[1]),
        }
        server.restart();
        server.wait_step(round.number, step);
        drop(obstacle);
        puppets.release();

        assert_eq!(round.sums(&site, 0..10)["recovered"], 1, "{step}");
        for mut user in users {
            site.check_sum(&user.succeeds(), 0..10);
        }
    }
}

#[test]
fn a_server_killed_whenever_it_has_logged_an_answer_still_completes_the_round() {
    let site = Site::new(5);
    let mut server = site.serve();
    let mut round = Round::of(&site, attentive(site.collect(&server.address)));
    let users: Vec<_> = (0..5).map(|user| attentive(site.submit(user, &server.address))).collect();
    while round.collect.is_running() {
        server.restart();
        wait_until("progress", || {
            server.stderr().contains("answer logged") || !round.collect.is_running()
        });
    }
    assert_eq!(round.sums(&site, 0..5)["recovered"], 0);
    for mut user in users {
        site.check_sum(&user.succeeds(), 0..5);
    }
}

#[test]
fn a_full_disk_refuses_uploads_and_corrupts_nothing() {
    const SMALL_DISK: [&str; 6] = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        "mkdir -p state && mount -t tmpfs -o size=4m none state && exec \"$@\"",
        "sh",
    ];
    let site = Site::new(5);
    let probe = Launch::new("true", &site.path("")).through(&SMALL_DISK).through(&["env"]);
    if probe.run().code != Some(0) {
        return eprintln!("skipped: this system allows no mount namespace");
    }
    let roomy = site.server();
    let mut server = Server::start(&roomy.clone().through(&SMALL_DISK));
    let disk = PathBuf::from(format!("/proc/{}/cwd/state", server.id()));
    let fill = || {
        let mut ballast = File::create(disk.join("ballast")).unwrap();
        let full = io::copy(&mut io::repeat(1).take(5 << 20), &mut ballast).unwrap_err();
        assert_eq!(full.kind(), io::ErrorKind::StorageFull);
    };
    let mut round = Round::open(&site, &server);
    let outsider = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[outsider]));
    puppets.hold_at(Step::Submit);
    puppets.let_through(round.roles.members[0]);

    fill();
    let mut user = site.submit(outsider, &server.address).spawn();
    user.wait_stderr("the server cannot use its storage");
    let status = site.status(&server.address);
    assert_eq!((&status["answered"], &status["healthy"]), (&json!(1), &json!(false)));
    assert_eq!(server.get("/health").0, 503);

    fs::remove_file(disk.join("ballast")).unwrap();
    user.wait_stderr("Sent to round");
    wait_until("health", || server.get("/health").0 == 200);

    // What a full disk holds at the moment of a crash must do for a restart.
    puppets.hold_at(Step::Unmask);
    fill();
    puppets.release();
    wait_until("a refusal", || server.get("/health").0 == 503);
    assert_eq!(puppets.acknowledged(Step::Unmask), [0u32; 0]);
    server.signal("STOP");
    Launch::new("cp", &site.path(""))
        .args(["-R".as_ref(), disk.as_path(), "copy".as_ref()])
        .run()
        .succeeds();
    server.kill();
    let _server = Server::start(&roomy.set("--state", "copy"));
    assert_eq!(round.sums(&site, 0..5)["recovered"], 0);
    site.check_sum(&user.succeeds(), 0..5);
}

#[test]
fn an_upload_that_is_written_in_part_is_not_acknowledged() {
    // Files end at 512 KiB, and an upload has about 700.
    const LIMITED: [&str; 4] = ["sh", "-c", "trap '' XFSZ; ulimit -f 1024; exec \"$@\"", "sh"];
    let site = Site::new(5).with_length(200_000);
    let roomy = site.server();
    let mut server = Server::start(&roomy.clone().through(&LIMITED));
    let mut round = Round::of(&site, attentive(site.collect(&server.address)));
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.release();
    for user in 0..5 {
        server.wait_log(json!({"message": "cannot store a vector", "user": user}));
    }
    assert_eq!(puppets.acknowledged(Step::Submit), [0u32; 0]);
    server.kill();
    let _server = Server::start(&roomy);
    round.sums(&site, 0..5);
}

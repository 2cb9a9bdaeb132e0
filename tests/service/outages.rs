//! Storage that fails for a while.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use lisa_net::message::Response;
use lisa_protocol::Step;
use serde_json::json;

use crate::harness::{Puppets, Server, Site};
use crate::support::{Round, all_but, connect, objects, post, prepare_upload, refusal};

/// In seconds.
const DEADLINE: u64 = 8;

/// Runs `during` while a file takes the place of the folder for vectors.
fn outage(site: &Site, server: &Server, during: impl FnOnce()) {
    let (rounds, aside) = (objects(site).join("rounds"), site.path("aside"));
    // A probe must not find the place free between two moves.
    server.signal("STOP");
    fs::create_dir_all(&rounds).unwrap();
    fs::rename(&rounds, &aside).unwrap();
    fs::write(&rounds, "").unwrap();
    server.signal("CONT");
    during();
    server.signal("STOP");
    fs::remove_file(&rounds).unwrap();
    fs::rename(&aside, &rounds).unwrap();
    server.signal("CONT");
}

#[test]
fn a_deadline_waits_for_the_object_store_though_no_upload_has_failed() {
    let site = Site::new(5);
    let server = site.serve();
    let puppets = Puppets::new(&site, &server.address, 0..5);
    let collect = site.collect(&server.address).set("--deadline", DEADLINE.to_string());
    let mut round = Round::of(&site, collect.spawn());
    puppets.hold_at(Step::Submit);
    outage(&site, &server, || {
        sleep(Duration::from_secs(DEADLINE + 1));
        assert_eq!(site.status(&server.address)["step"], "submit");
    });
    puppets.release();
    round.sums(&site, 0..5);
}

#[test]
fn a_deadline_waits_for_the_object_store_and_not_for_a_user_whose_upload_failed() {
    let site = Site::new(5);
    let mut server = site.serve();
    let puppets = Puppets::new(&site, &server.address, 0..5);
    let collect = site.collect(&server.address).set("--deadline", DEADLINE.to_string());
    let mut round = Round::of(&site, collect.spawn());
    let (unlucky, others) = (round.outsider(), all_but(&site, &[round.outsider()]));
    let wire = connect(&site, &format!("user-{unlucky}"), &server.address);
    puppets.hold_at(Step::Submit);
    others.iter().for_each(|&user| puppets.let_through(user));

    let (upload, _) = prepare_upload(&site, unlucky, &wire);
    outage(&site, &server, || {
        assert!(matches!(post(&wire, &upload), Response::Unavailable(_)));
        sleep(Duration::from_secs(DEADLINE));
        assert_eq!(site.status(&server.address)["step"], "submit");
        assert_eq!(server.get("/health").0, 503);
    });
    server.wait_log(json!({"message": "deadline passed", "step": "submit", "missing": 1}));
    puppets.release();
    round.sums(&site, others);
}

#[test]
fn a_user_whose_vector_may_have_been_stored_can_store_no_other() {
    let site = Site::new(5);
    let server = site.serve();
    let _round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.hold_at(Step::Submit);
    let wire = connect(&site, "user-0", &server.address);
    let [first, second] = [(); 2].map(|()| prepare_upload(&site, 0, &wire).0);

    outage(&site, &server, || assert!(matches!(post(&wire, &first), Response::Unavailable(_))));
    assert_eq!(refusal(post(&wire, &second)), "changed-answer");
    assert!(matches!(post(&wire, &first), Response::Accepted));
}

#[test]
fn a_rehearsal_whose_temporary_folder_fails_stops_and_says_why() {
    // Files end at 512 KiB, and an upload has about 700.
    const LIMITED: [&str; 4] = ["sh", "-c", "trap '' XFSZ; ulimit -f 1024; exec \"$@\"", "sh"];
    let site = Site::new(3).with_length(200_000);
    let run = site.lisa().args(["run", "user-0.npy", "user-1.npy", "user-2.npy", "--out", "out"]);
    let ended = run.clone().env("TMPDIR", site.path("")).through(&LIMITED).run();
    ended.fails(1, "set TMPDIR");
    ended.fails(1, "File too large");
    run.env("TMPDIR", site.path("missing")).run().fails(1, "missing cannot hold the round");
}

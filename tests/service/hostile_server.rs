//! A server that has the right key, and sends what it should not.

use std::fs;

use lisa_net::message::{Request, Response};
use lisa_protocol::internal::{Work, encode};
use lisa_protocol::{Duty, Step};

use crate::harness::{Puppets, Site};
use crate::support::{Round, framed, honest_round};
use crate::tap::{Action, Tap};

/// Answers every poll for a duty with these bytes.
fn on_duty(tap: &Tap, bytes: Vec<u8>) {
    tap.rule(move |request| match request {
        Request::Duty(_) => Action::Write(bytes.clone()),
        _ => Action::Forward,
    });
}

#[test]
fn a_user_refuses_responses_that_are_too_long_malformed_or_unasked() {
    let site = Site::new(5);
    let server = site.serve();
    let tap = Tap::new(&site, 0, &server.address);
    let head = framed(&encode(&Response::Duty));
    let roll_call = framed(&encode(&Duty { round: 1, turn: 0, work: Work::RollCall }));
    let cases: [(&[&[u8]], &str); 6] = [
        (&[&u64::MAX.to_le_bytes()], "18446744073709551615 bytes"),
        (&[&head, &(1u64 << 30).to_le_bytes()], "1073741824 bytes"),
        (&[&framed(&[0xff; 9]), &framed(&[])], "impossible value"),
        (&[&head, &framed(&[1])], "ends too early"),
        (&[&framed(&encode(&Response::Accepted)), &framed(&[])], "impossible value"),
        // The same duty, over and over.
        (&[&head, &roll_call], "has no part in this step"),
    ];
    for (parts, message) in cases {
        on_duty(&tap, parts.concat());
        site.submit(0, &tap.address).run().fails(1, message);
    }
    assert!(tap.sent(Step::Submit).is_empty());
}

#[test]
fn a_cut_off_response_is_asked_for_again_until_patience_ends() {
    let site = Site::new(5);
    let server = site.serve();
    let tap = Tap::new(&site, 0, &server.address);
    let mut cuts = 0..3;
    tap.rule(move |_| cuts.next().map_or(Action::Forward, |length| Action::Write(vec![9; length])));
    let status = site.client("status", "user-0", &tap.address);
    assert_eq!(status.clone().set("--patience", "2m").run().succeeds()["healthy"], true);
    tap.rule(|_| Action::Write(Vec::new()));
    status.set("--patience", "1s").run().fails(1, "cannot reach the server");
}

#[test]
fn a_servers_words_cannot_drive_the_terminal() {
    const WORDS: &str = "\u{1b}[2Jgotcha\nerror: forged";
    let site = Site::new(5);
    let server = site.serve();
    let tap = Tap::new(&site, 0, &server.address);
    let fetch = site.client("fetch", "user-0", &tap.address).args(["--round", "1", "--out", "out"]);
    for (response, patience) in [
        (Response::Refused { code: WORDS.into(), message: WORDS.into() }, "2m"),
        (Response::Failed(WORDS.into()), "2m"),
        (Response::Unavailable(WORDS.into()), "3s"),
    ] {
        tap.rule(move |_| Action::respond(&response, &[]));
        let ended = fetch.clone().set("--log-format", "text").set("--patience", patience).run();
        ended.fails(1, "gotcha");
        assert!(!ended.stderr.contains('\u{1b}') && !ended.stderr.contains("\nerror: forged"));
    }
}

#[test]
fn a_user_writes_no_result_that_is_altered_old_or_larger_than_its_task_allows() {
    let site = Site::new(5);
    let server = site.serve();
    let old = honest_round(&site, &server).number;
    let receipt = fs::read(site.path("out/server/receipt.lisa")).unwrap();
    let mut altered = receipt.clone();
    altered[receipt.len() - 32] ^= 1;
    let published = |body: &[u8]| [&framed(&encode(&Response::Published)), body].concat();

    let (tap, puppets) =
        (Tap::new(&site, 0, &server.address), Puppets::new(&site, &server.address, 1..5));
    puppets.release();
    for (response, message) in [
        (published(&framed(&altered)), "not the one that the users committed to".into()),
        (published(&framed(&receipt)), format!("it is for round {old}")),
        (published(&(1u64 << 30).to_le_bytes()), "1073741824 bytes".into()),
    ] {
        let mut round = Round::open(&site, &server);
        // It is lied to only once the round needs it no more.
        tap.rule(|request| match request {
            Request::Outcome { .. } => Action::respond(&Response::Pending, &[]),
            _ => Action::Forward,
        });
        let mut user = site.submit(0, &tap.address).spawn();
        round.sums(&site, 0..5);
        tap.rule(move |request| match request {
            Request::Outcome { .. } => Action::Write(response.clone()),
            _ => Action::Forward,
        });
        user.wait().fails(1, &message);
        assert_eq!(fs::read_dir(site.path("out/user-0")).unwrap().count(), 0);
    }
}

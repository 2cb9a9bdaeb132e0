//! Clients that misbehave while an honest round runs.

use std::fs;
use std::sync::Arc;

use lisa_net::message::{Head, Request, Response, Wanted};
use lisa_protocol::internal::{self, Body, Work, encode};
use lisa_protocol::{Answer, Fixed, Ledger, Reply, Step, Task, TaskOptions};

use crate::harness::{Puppets, Server, Site, Wire, wait_until};
use crate::support::{
    Round, all_but, ask, begin, connect, framed, next_duty, post, prepare_upload, refusal, response,
};

/// Does `mischief` in the middle of a round, which must then complete.
fn beside_an_honest_round(mischief: impl FnOnce(&Site, &Server)) {
    let site = Site::new(5);
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.hold_at(Step::Submit);
    mischief(&site, &server);
    puppets.release();
    round.sums(&site, 0..5);
    assert_eq!(site.status(&server.address)["round"], round.number);
}

/// The refusal of a request that is these bytes and no more.
#[track_caller]
fn refusal_of(wire: &Wire, bytes: &[u8]) -> String {
    let (send, receive) = begin(wire, bytes);
    drop(send);
    refusal(response(receive))
}

#[test]
fn an_unknown_key_is_refused_in_the_handshake() {
    beside_an_honest_round(|site, server| {
        site.lisa().args(["keygen", "stranger"]).run().succeeds();
        let submit = site.submit(0, &server.address).set("--key", "stranger.key");
        submit.run().fails(2, "the server does not know this key");
        wait_until("its count", || server.metric(r#"lisa_refusals_total{code="handshake"}"#) > 0.0);
    });
}

#[test]
fn a_server_with_another_key_is_refused() {
    beside_an_honest_round(|site, server| {
        // The same users, but they have pinned someone else.
        site.lisa().args(["keygen", "other"]).run().succeeds();
        let create = site.lisa().args(["federation", "create", "--beacon", "server"]);
        let create = create.args((0..5).map(|user| format!("user-{user}.pub")));
        create.args(["--server", "other.pub", "--out", "other"]).run().succeeds();
        let submit = site.submit(0, &server.address).set("--federation", "other");
        submit.run().fails(1, "the server's key is not the one in the federation file");
    });
}

#[test]
fn only_the_operator_opens_a_round_and_only_users_have_duties() {
    beside_an_honest_round(|site, server| {
        let collect = site.collect(&server.address).set("--key", "user-0.key");
        collect.run().fails(2, "only the server's key opens rounds");

        let user = connect(site, "user-0", &server.address);
        let task = Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap();
        let open = Request::Open { nonce: Fixed([1; 16]), task: Arc::new(task), deadline_ms: 1000 };
        for request in [open, Request::Registry] {
            assert_eq!(refusal(ask(&user, request).0), "not-the-operator");
        }
        let operator = connect(site, "server", &server.address);
        for request in [Request::Membership, Request::Duty(Wanted::default())] {
            assert_eq!(refusal(ask(&operator, request).0), "not-a-user");
        }
    });
}

#[test]
fn oversized_cut_off_and_malformed_frames_are_refused() {
    beside_an_honest_round(|site, server| {
        let wire = connect(site, "user-0", &server.address);
        let status = framed(&wire.head(Request::Status));
        let (upload, _) = prepare_upload(site, 0, &wire);
        let ticket = framed(&wire.head(Request::Post(Box::new(upload.answer.clone()))));
        let vector = framed(&upload.vector);
        let foreign = encode(&Head { federation: Fixed([0; 32]), request: Request::Status });
        let cases: [(&[&[u8]], &str); 11] = [
            (&[&u64::MAX.to_le_bytes()], "too-long"),
            (&[&framed(&vec![0; 1 << 20])], "too-long"),
            (&[&status, &framed(b"a body")], "too-long"),
            (&[&ticket, &u64::MAX.to_le_bytes()], "too-long"),
            (&[&status[..3]], "cut-off"),
            (&[&status[..20]], "cut-off"),
            (&[&status], "cut-off"),
            (&[&ticket, &vector[..vector.len() - 1]], "cut-off"),
            (&[&ticket, &framed(&upload.vector[1..])], "wrong-count"),
            (&[&framed(&[0xff; 40]), &framed(&[])], "malformed"),
            (&[&framed(&foreign), &framed(&[])], "wrong-federation"),
        ];
        for (case, (parts, code)) in cases.into_iter().enumerate() {
            assert_eq!(refusal_of(&wire, &parts.concat()), code, "case {case}");
        }
        assert_eq!(site.status(&server.address)["answered"], 0);
    });
}

#[test]
fn an_identical_upload_may_be_repeated_and_no_other() {
    let site = Site::new(5);
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let user = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[user]));
    puppets.hold_at(Step::Submit);
    let wire = connect(&site, &format!("user-{user}"), &server.address);
    let [(upload, decline), (second, _)] = [(); 2].map(|()| prepare_upload(&site, user, &wire));

    let swapped = Reply::new(upload.answer.clone(), second.vector.to_vec());
    assert_eq!(refusal(post(&wire, &swapped)), "vector-hash");
    let thief = connect(&site, &format!("user-{}", round.roles.members[0]), &server.address);
    assert_eq!(refusal(post(&thief, &upload)), "signature");
    for _ in 0..2 {
        assert!(matches!(post(&wire, &upload), Response::Accepted));
    }
    for other in [second, decline] {
        assert_eq!(refusal(post(&wire, &other)), "changed-answer");
    }
    puppets.release();
    round.sums(&site, 0..5);
    assert_eq!(refusal(post(&wire, &upload)), "late");
}

#[test]
fn a_staller_is_timed_out_and_gives_its_memory_to_the_others() {
    let site = Site::new(5).with_length(200_000);
    let server = Server::start(&site.server().set("--max-in-flight", "1"));
    let mut round = Round::open(&site, &server);
    let (staller, others) = (round.outsider(), all_but(&site, &[round.outsider()]));
    let puppets = Puppets::new(&site, &server.address, others.clone());
    puppets.hold_at(Step::Submit);

    let wire = connect(&site, &format!("user-{staller}"), &server.address);
    let (upload, decline) = prepare_upload(&site, staller, &wire);
    let ticket = framed(&wire.head(Request::Post(Box::new(upload.answer.clone()))));
    let in_head = begin(&wire, &ticket[..20]);
    let in_body = begin(&wire, &[&ticket[..], &framed(&upload.vector)[..1000]].concat());
    wait_until("its reservation", || server.metric("lisa_bytes_in_flight") > 0.0);
    puppets.release();
    for (_send, receive) in [in_head, in_body] {
        let response = response(receive);
        assert!(matches!(&response, Response::Unavailable(cause) if cause.contains("stalled")));
    }
    wait_until("the others' uploads", || {
        assert!(server.metric("lisa_bytes_in_flight") <= f64::from(1 << 20));
        puppets.acknowledged(Step::Submit).len() == 4
    });
    // This spares the test the deadline.
    assert!(matches!(post(&wire, &decline), Response::Accepted));
    round.sums(&site, others);
    assert_eq!(server.metric("lisa_bytes_in_flight"), 0.0);
}

#[test]
fn a_dealing_with_a_copied_round_key_is_refused_before_it_is_logged() {
    let site = Site::new(5);
    let server = site.serve();
    let round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.hold_at(Step::Deal);
    let deal = |user: u32| {
        let wire = connect(&site, &format!("user-{user}"), &server.address);
        let (mut party, duty) = next_duty(&site, user, &wire);
        (wire, party.answer(&duty, &mut Ledger::default()).unwrap(), duty)
    };
    let (wire, original, _) = deal(round.roles.members[0]);
    assert!(matches!(post(&wire, &original), Response::Accepted));

    let copier = round.roles.members[1];
    let (wire, own, duty) = deal(copier);
    let (Body::Dealing(original), Body::Dealing(mut copy), Work::Deal { announcement, .. }) =
        (original.answer.body, own.answer.body, duty.work)
    else {
        panic!("not the step to deal in");
    };
    let scope = internal::Round::open(&site.federation, &announcement).unwrap();
    let key = site.key(&format!("user-{copier}"));
    copy.round_key = original.round_key;
    copy.signature = key.sign(&copy.proof(&scope, copier).digest(&scope, copier, &copy.round_key));
    let answer =
        Answer::new(&key, copier, &scope.digest, duty.round, duty.turn, Body::Dealing(copy));

    let written = || fs::metadata(site.path("state/lisa.sqlite-wal")).unwrap().len();
    let before = written();
    for _ in 0..10 {
        assert_eq!(refusal(post(&wire, &Reply::new(answer.clone(), Vec::new()))), "round-key");
    }
    assert_eq!(written(), before);
}

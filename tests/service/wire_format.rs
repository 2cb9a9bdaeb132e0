//! The bytes that spec/transport.md promises.

use std::sync::Arc;

use lisa_net::message::{Progress, Request, Response, Status, Wanted};
use lisa_protocol::internal::{Body, encode};
use lisa_protocol::{Answer, Fixed, Step, Task, TaskOptions};

use crate::harness::{Site, runtime};
use crate::support::connect;

const SPEC: &str = include_str!("../../spec/transport.md");

#[test]
fn heads_have_the_numbers_and_the_bytes_in_the_specification() {
    let site = Site::new(3);
    let task = Arc::new(Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap());
    let key = site.key("user-0");
    let answer = Answer::new(&key, 0, &site.federation.scope(), 1, 0, Body::Present);
    let membership =
        site.federation.registry().unwrap().membership(&key.user().signing_key).unwrap();
    let progress = Some(Progress { step: Step::Submit, answered: 4, asked: 5 });
    let requests = [
        Request::Membership,
        Request::Duty(Wanted { submit: true, after: Some((300, 2)), until: Some(300) }),
        Request::Post(Box::new(answer)),
        Request::Outcome { round: 300 },
        Request::Status,
        Request::Open { nonce: Fixed([0; 16]), task, deadline_ms: 1 },
        Request::Registry,
    ]
    .map(|request| (format!("{request:?}"), encode(&request)));
    let responses = [
        Response::Refused { code: "late".into(), message: "over".into() },
        Response::Unavailable(String::new()),
        Response::Pending,
        Response::Membership(membership),
        Response::Duty,
        Response::Accepted,
        Response::Published,
        Response::Failed(String::new()),
        Response::Status(Status { round: Some(300), progress, connections: 6, healthy: true }),
        Response::Opened(300),
        Response::Registry,
    ]
    .map(|response| (format!("{response:?}"), encode(&response)));

    let mut examples = 0;
    for (kind, heads) in [("request", &requests[..]), ("response", &responses)] {
        for (shown, bytes) in heads {
            let name = shown.split([' ', '(']).next().unwrap();
            assert!(SPEC.contains(&format!("\n{:>5} {name}", bytes[0])), "the number of {name}");
            if let Some(row) =
                SPEC.lines().find(|row| row.starts_with(&format!("| {kind} `{name}`")))
            {
                let hex: Vec<_> = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
                assert!(row.ends_with(&format!("| `{}` |", hex.join(" "))), "{row}: {hex:?}");
                examples += 1;
            }
        }
    }
    assert_eq!(examples, 5);
}

#[test]
fn a_server_answers_the_specifications_status_request() {
    let site = Site::new(3);
    let server = site.serve();
    let wire = connect(&site, "user-0", &server.address);
    let fingerprint = site.federation.fingerprint().0;
    let request = [&[0x21, 0, 0, 0, 0, 0, 0, 0][..], &fingerprint, &[4], &[0; 8]].concat();
    let response = runtime().block_on(async {
        let (mut send, mut receive) = wire.connection.open_bi().await.unwrap();
        send.write_all(&request).await.unwrap();
        receive.read_to_end(100).await.unwrap()
    });
    // No round, no progress, one connection, healthy.
    assert_eq!(response, [&[5, 0, 0, 0, 0, 0, 0, 0][..], &[8, 0, 0, 1, 1], &[0; 8]].concat());
}

//! Parties and tasks of another version than the server's.

use std::fs;
use std::sync::Arc;

use lisa_net::message::{Request, Response};
use lisa_protocol::{Federation, Fixed, Protocol, Task, TaskOptions};
use quinn::crypto::rustls::HandshakeData;

use crate::harness::{Site, Wire, runtime, wait_for};
use crate::support::{ask, begin, connect, framed, honest_round, refusal, response};

#[test]
fn a_server_shakes_hands_in_either_version_and_serves_only_its_federation() {
    for (own, other) in [("1", "2"), ("2", "1")] {
        let site = Site::with(3, |create| create.set("--protocol", own));
        let keys = ["user-0.pub", "user-1.pub", "user-2.pub", "--server", "server.pub"];
        let create = site.lisa().args(["federation", "create", "--beacon", "server"]).args(keys);
        create.set("--protocol", other).set("--out", "other").run().succeeds();
        let text = fs::read_to_string(site.path("other/federation.toml")).unwrap();
        let foreign = Arc::new(Federation::from_toml(&text).unwrap());

        let (server, key) = (site.serve(), site.key("user-0"));
        for (federation, version) in [(&site.federation, own), (&foreign, other)] {
            let attempt = || runtime().block_on(Wire::connect(federation, &key, &server.address));
            let handshake = wait_for("a connection", attempt).connection.handshake_data().unwrap();
            let agreed = handshake.downcast::<HandshakeData>().unwrap().protocol;
            assert_eq!(agreed, Some(format!("lisa/{version}").into_bytes()));
        }
        let status = site.client("status", "user-0", &server.address);
        status.set("--federation", "other").run().fails(1, "another federation");
    }
}

#[test]
fn a_task_with_an_unknown_extension_is_refused_by_name_and_opens_no_round() {
    let site = Site::new(5);
    let server = site.serve();
    let operator = connect(&site, "server", &server.address);
    let task = Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap();
    let task = Arc::new(task.for_protocol(Protocol::V2).unwrap());
    let head = operator.head(Request::Open { nonce: Fixed([1; 16]), task, deadline_ms: 9 });
    // The head ends in the task's extensions, and the deadline.
    let head = [head.strip_suffix(&[0, 9]).unwrap(), b"\x01\x06future\x00\x09"].concat();

    let refused = response(begin(&operator, &[framed(&head), framed(&[])].concat()).1);
    assert!(
        matches!(&refused, Response::Refused { message, .. } if message.contains("\"future\""))
    );
    assert_eq!(refusal(refused), "unknown-extension");
    let (Response::Status(status), _) = ask(&operator, Request::Status) else { panic!() };
    assert_eq!(status.round, None);
    honest_round(&site, &server);
}

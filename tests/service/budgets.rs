//! The server's budgets and limits.

use std::fs;
use std::sync::Arc;

use lisa_net::endpoint::STREAMS;
use lisa_net::message::{Request, Response};
use lisa_protocol::{Fixed, Task, TaskOptions, Tensor, Tensors, Values};

use crate::harness::{Server, Site, Wire, runtime, wait_until};
use crate::support::{ask, closed_over_budget, connect, refusal};

/// A connection that the server has counted.
fn counted(site: &Site, name: &str, server: &Server) -> Wire {
    let wire = connect(site, name, &server.address);
    assert!(matches!(ask(&wire, Request::Status).0, Response::Status(_)));
    wire
}

#[test]
fn a_full_server_turns_users_away_and_lets_the_operator_in() {
    let site = Site::new(5);
    let server = Server::start(&site.server().set("--max-connections", "2"));
    let [first, _second] = ["user-0", "user-1"].map(|name| counted(&site, name, &server));
    let mut third =
        site.client("status", "user-2", &server.address).set("--patience", "2m").spawn();
    third.wait_stderr("trying again");
    assert!(server.metric(r#"lisa_refusals_total{code="too-many-connections"}"#) > 0.0);
    assert_eq!(site.status(&server.address)["healthy"], true);
    assert!(third.is_running());
    drop(first);
    third.succeeds();
}

#[test]
fn a_full_server_takes_a_keys_spare_connections_for_others_and_lets_it_reconnect() {
    let site = Site::new(5);
    let server = Server::start(&site.server().set("--max-connections", "2"));
    let _operator = counted(&site, "server", &server);
    let [spare, kept] = [(); 2].map(|()| counted(&site, "user-0", &server));
    let stale = counted(&site, "user-1", &server);
    let _fresh = counted(&site, "user-1", &server);
    for wire in [spare, stale] {
        assert_eq!(closed_over_budget(&wire), "this key has too many connections");
    }
    assert!(matches!(ask(&kept, Request::Status).0, Response::Status(_)));
}

#[test]
fn a_keys_fifth_connection_closes_its_oldest() {
    let site = Site::new(5);
    let server = site.serve();
    let wires = [(); 5].map(|()| counted(&site, "user-0", &server));
    assert_eq!(closed_over_budget(&wires[0]), "this key has too many connections");
    wait_until("the count", || server.metric("lisa_connections") == 4.0);
}

#[test]
fn a_connection_has_a_few_streams_and_no_other_channel() {
    let site = Site::new(5);
    let server = site.serve();
    let connection = counted(&site, "user-0", &server).connection;
    assert_eq!(connection.max_datagram_size(), None);
    runtime().block_on(async {
        let mut streams = Vec::new();
        while streams.len() <= STREAMS.into() {
            tokio::select! {
                biased;
                stream = connection.open_bi() => streams.push(stream.unwrap()),
                _ = connection.open_uni() => panic!("a one-way stream was allowed"),
                () = std::future::ready(()) => break,
            }
        }
        assert!((1..=STREAMS.into()).contains(&streams.len()));
    });
}

#[test]
fn a_round_takes_65536_tensors() {
    let site = Site::new(3);
    let server = site.serve();
    let model = |factor: i64| {
        let tensor = |at| Tensor {
            name: format!("layer.{at}"),
            shape: vec![],
            values: Values::Integer(vec![factor * at]),
        };
        Tensors::new((0..65_536).map(tensor).collect()).unwrap()
    };
    site.write("model.safetensors", &model(1));
    let submit = |name| {
        site.client("submit", name, &server.address)
            .args(["model.safetensors", "--no-wait"])
            .spawn()
    };
    let _users = ["user-0", "user-1", "user-2"].map(submit);
    site.collect(&server.address).set("--like", "model.safetensors").run().succeeds();
    let (sum, _) = lisa_tensor::read(&site.path("out/server/aggregate.safetensors")).unwrap();
    assert_eq!(sum.check_equal(&model(3)), Ok(()));
}

#[test]
fn what_is_past_a_limit_is_refused_before_a_round_opens() {
    let site = Site::new(5);
    let server = site.serve();
    let collect = site.collect(&server.address);
    collect.clone().set("--deadline", "31d").run().fails(2, "30 days");
    collect.clone().set("--bits", "65").run().fails(2, "bits");
    let header = "{'descr': '|u1', 'fortran_order': False, 'shape': (268435457,)}\n";
    let huge = [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes()].concat();
    fs::write(site.path("huge.npy"), huge).unwrap();
    collect.set("--like", "huge.npy").run().fails(2, "the limit is 268435456");
    site.server().set("--max-in-flight", "0").run().fails(2, "bytes in flight");

    let operator = connect(&site, "server", &server.address);
    let task = Arc::new(Task::new(site.input(0).layout().clone(), TaskOptions::default()).unwrap());
    let open = |deadline_ms| {
        ask(&operator, Request::Open { nonce: Fixed([1; 16]), task: task.clone(), deadline_ms }).0
    };
    assert_eq!([0, u64::MAX].map(|deadline| refusal(open(deadline))), ["deadline"; 2]);
    assert!(site.status(&server.address)["round"].is_null());

    // A repeated request opens nothing new.
    let opened = [open(1), open(1)];
    assert!(
        matches!(opened, [Response::Opened(first), Response::Opened(second)] if first == second)
    );
}

//! One key that takes all it can, beside honest users; and honest users on thin links.

use std::fs;
use std::sync::Arc;
use std::thread::sleep;
use std::time::Duration;

use lisa_net::endpoint::{IDLE_TIMEOUT, SMALL_WINDOW, STREAMS};
use lisa_net::message::{Request, Response, Wanted};
use lisa_protocol::internal::encode;
use lisa_protocol::{Step, Tensor, Tensors, Values};
use quinn::{RecvStream, SendStream, TransportConfig};

use crate::harness::{Puppets, Server, Site, Wire, runtime, wait_for, wait_until};
use crate::support::{
    Round, all_but, begin, closed_over_budget, connect, framed, honest_round, next_duty, objects,
    post, prepare_upload, response,
};

/// A key's share of the budget of [`tight`].
const SHARE: f64 = 65_536.0;
/// A thin link carries this much in each `BEAT`: twice the lowest rate.
const MOUTHFUL: usize = 2048;
const BEAT: Duration = Duration::from_millis(125);

/// A server whose whole budget holds one vector or one result, of about 700 kB.
fn tight() -> (Site, Server) {
    let site = Site::new(5).with_length(200_000);
    let server = Server::start(&site.server().set("--max-in-flight", "1"));
    (site, server)
}

/// A connection that takes only `window` bytes of a response before they are read.
fn narrow(site: &Site, user: u32, server: &Server, window: u32) -> Wire {
    let mut transport = TransportConfig::default();
    transport.stream_receive_window(window.into());
    let key = site.key(&format!("user-{user}"));
    let mut config = Wire::config(&site.federation, &key, IDLE_TIMEOUT);
    config.transport_config(Arc::new(transport));
    let connect = || Wire::connect_with(&site.federation, config.clone(), &server.address);
    wait_for("a connection", || runtime().block_on(connect()))
}

fn request(wire: &Wire, request: Request) -> (SendStream, RecvStream) {
    begin(wire, &[framed(&wire.head(request)), framed(&[])].concat())
}

fn read(receive: &mut RecvStream, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    runtime().block_on(receive.read_exact(&mut bytes)).unwrap();
    bytes
}

#[test]
fn a_key_that_reads_an_old_result_on_every_stream_holds_one_share() {
    let (site, server) = tight();
    let round = honest_round(&site, &server).number;
    honest_round(&site, &server);

    // What they take at once buys them more than a minute.
    let wires = [(); 4].map(|()| narrow(&site, 0, &server, 600_000));
    let _streams = wires
        .each_ref()
        .map(|wire| [(); STREAMS as usize].map(|()| request(wire, Request::Outcome { round })));
    wait_until("its reservation", || server.metric("lisa_bytes_in_flight") > 0.0);
    let fetch = site.client("fetch", "user-1", &server.address).set("--out", "fetched");
    site.check_sum(&fetch.set("--round", round.to_string()).run().succeeds(), 0..5);
    honest_round(&site, &server);
    assert!(server.metric("lisa_bytes_in_flight") <= SHARE);
    assert_eq!(server.metric(r#"lisa_refusals_total{code="unread-response"}"#), 0.0);
}

#[test]
fn a_slow_reader_of_a_result_that_is_replaced_moves_to_its_share_and_gets_all_of_it() {
    let (site, server) = tight();
    let round = honest_round(&site, &server).number;
    let wire = narrow(&site, 0, &server, 8192);
    let (_send, mut receive) = request(&wire, Request::Outcome { round });
    // Most of the first piece, which buys it a minute's pause.
    let mut bytes = read(&mut receive, 500_000);
    honest_round(&site, &server);
    bytes.extend(read(&mut receive, 100_000));
    assert_eq!(server.metric("lisa_bytes_in_flight"), SHARE);
    bytes.extend(runtime().block_on(receive.read_to_end(usize::MAX)).unwrap());
    let receipt = fs::read(objects(&site).join(format!("receipts/{round}.lisa"))).unwrap();
    assert!(bytes == [framed(&encode(&Response::Published)), framed(&receipt)].concat());
}

#[test]
fn a_result_that_is_not_read_gives_its_memory_back() {
    let site = Site::new(5);
    let server = site.serve();
    // The newest result is shared, and an older one is read for each request.
    let round = honest_round(&site, &server).number;
    honest_round(&site, &server);

    let wire = narrow(&site, 0, &server, 100);
    let _stream = request(&wire, Request::Outcome { round });
    wait_until("its reservation", || server.metric("lisa_bytes_in_flight") > 0.0);
    assert_eq!(closed_over_budget(&wire), "a response was not read");
    wait_until("its release", || server.metric("lisa_bytes_in_flight") == 0.0);
}

#[test]
fn a_slow_upload_on_every_connection_holds_one_share_and_is_summed() {
    let (site, server) = tight();
    let mut round = Round::open(&site, &server);
    let slow = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[slow]));
    puppets.hold_at(Step::Submit);

    let wires = [(); 4].map(|()| connect(&site, &format!("user-{slow}"), &server.address));
    let (upload, _) = prepare_upload(&site, slow, &wires[0]);
    let (ticket, vector) =
        (framed(&wires[0].head(Request::Post(Box::new(upload.answer)))), framed(&upload.vector));
    let (start, mut rest) = vector.split_at(MOUTHFUL);
    let start = [&ticket[..], start].concat();
    let (mut send, receive) = begin(&wires[0], &start);
    wait_until("its reservation", || server.metric("lisa_bytes_in_flight") > 0.0);
    let _copies: Vec<_> = wires[1..].iter().map(|wire| begin(wire, &start)).collect();

    puppets.release();
    while puppets.acknowledged(Step::Submit).len() < 4 {
        let mouthful = rest.split_off(..MOUTHFUL).expect("the others waited for the slow one");
        runtime().block_on(send.write_all(mouthful)).unwrap();
        sleep(BEAT);
    }
    assert_eq!(server.metric("lisa_bytes_in_flight"), SHARE);
    runtime().block_on(send.write_all(rest)).unwrap();
    assert!(matches!(response(receive), Response::Accepted));
    round.sums(&site, 0..5);
}

#[test]
fn an_upload_leaves_no_wide_window_behind() {
    // An upload has about 700 kB: less than a share of the first budget, and more than one of the second.
    let site = Site::new(5).with_length(200_000);
    for mib in ["256", "8"] {
        let launch =
            site.server().set("--max-in-flight", mib).set("--state", format!("state-{mib}"));
        let server = Server::start(&launch);
        let _round = Round::open(&site, &server);
        let puppets = Puppets::new(&site, &server.address, 0..5);
        puppets.hold_at(Step::Submit);
        let wire = connect(&site, "user-0", &server.address);
        assert!(matches!(post(&wire, &prepare_upload(&site, 0, &wire).0), Response::Accepted));

        // One write takes all the credit that there is.
        let (mut send, _receive) = begin(&wire, &[]);
        let credit = runtime().block_on(send.write(&vec![0; 1 << 20])).unwrap();
        assert!(credit <= SMALL_WINDOW as usize, "{credit} bytes with {mib} MiB");
    }
}

#[test]
fn uploads_that_break_off_do_not_add_up_to_a_wider_window() {
    // An upload is larger than the window that a connection starts with.
    let site = Site::new(5).with_length(30_000);
    let server = site.serve();
    let _round = Round::open(&site, &server);
    let puppets = Puppets::new(&site, &server.address, 0..5);
    puppets.hold_at(Step::Submit);
    let wire = connect(&site, "user-0", &server.address);
    let (upload, _) = prepare_upload(&site, 0, &wire);
    let ticket = framed(&wire.head(Request::Post(Box::new(upload.answer))));
    let start = [&ticket[..], &framed(&upload.vector)[..100]].concat();
    let break_off = || {
        let (send, receive) = begin(&wire, &start);
        drop(send);
        response(receive)
    };
    assert!(matches!(break_off(), Response::Refused { code, .. } if code == "cut-off"));
    assert!(matches!(break_off(), Response::Unavailable(cause) if cause.contains("a new one")));
}

#[test]
fn a_key_holds_one_long_duty_and_only_while_its_step_lasts() {
    let site = Site::new(5);
    let server = site.serve();
    let tensor = |at| Tensor {
        name: format!("{at:0>200}"),
        shape: vec![],
        values: Values::Integer(vec![0]),
    };
    site.write("model.safetensors", &Tensors::new((0..3000).map(tensor).collect()).unwrap());
    let collect = site.collect(&server.address).set("--like", "model.safetensors");
    let round = Round::of(&site, collect.spawn());
    let (reader, others) = (round.outsider(), all_but(&site, &[round.outsider()]));
    let puppets = Puppets::new(&site, &server.address, others.clone());
    let puppets = others.iter().fold(puppets, |all, &user| all.declining(user, Step::Submit));
    puppets.release();
    let honest = connect(&site, &format!("user-{reader}"), &server.address);
    let (party, duty) = next_duty(&site, reader, &honest);

    let wire = narrow(&site, reader, &server, 500_000);
    let wanted = Wanted { submit: true, ..Wanted::default() };
    let _streams = [(); 3].map(|()| request(&wire, Request::Duty(wanted)));
    let received = || wire.connection.stats().udp_rx.bytes;
    wait_until("one duty", || received() > 500_000);
    assert!(matches!(post(&honest, &party.decline(&duty)), Response::Accepted));
    assert_eq!(closed_over_budget(&wire), "a response was not read while it was of use");
    assert!(received() < 900_000);
}

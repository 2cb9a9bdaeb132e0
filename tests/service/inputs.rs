//! Users' own files, through `submit` and `collect`.

use std::fs;

use lisa_protocol::{Step, Tensor, Tensors, Values};
use serde_json::{Value, json};

use crate::harness::{Ended, Launch, Puppets, Server, Site, wait_until};
use crate::support::{Round, all_but};
use crate::tap::{Action, Tap};

fn tensor(name: &str, values: Values) -> Tensor {
    let length = match &values {
        Values::Float32(values) => values.len(),
        Values::Float64(values) => values.len(),
        Values::Integer(values) => values.len(),
    };
    Tensor { name: name.into(), shape: vec![length as u64], values }
}

fn submit(site: &Site, server: &Server, user: u32, file: &str) -> Launch {
    let name = format!("user-{user}");
    site.client("submit", &name, &server.address).args([file, "--out", &format!("out/{name}")])
}

/// Checks one tensor of the aggregate that a command wrote, within the bound that it printed.
#[track_caller]
fn check(site: &Site, printed: &Value, name: &str, expected: &[f64]) {
    let (tensors, _) =
        lisa_tensor::read(&site.path(printed["aggregate"].as_str().unwrap())).unwrap();
    let found: Vec<f64> = match tensors.iter().find(|(spec, _)| spec.name == name).unwrap().1 {
        Values::Float32(values) => values.iter().map(|&value| value.into()).collect(),
        Values::Float64(values) => values.clone(),
        Values::Integer(values) => values.iter().map(|&value| value as f64).collect(),
    };
    let bound = printed["error_bound"].as_f64().unwrap();
    let close =
        found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= bound);
    assert!(close && found.len() == expected.len() && bound < 1e-3, "{found:?} within {bound}");
}

#[test]
fn users_may_differ_in_format_float_type_and_order_of_tensors() {
    let site = Site::new(5);
    let server = site.serve();
    let files = ["a.npz", "b.safetensors", "c.npz", "d.safetensors", "e.safetensors"];
    for (user, file) in files[..4].iter().enumerate() {
        let values = |values: &[f32]| match user < 2 {
            true => Values::Float32(values.to_vec()),
            false => Values::Float64(values.iter().map(|&value| value.into()).collect()),
        };
        let mut tensors =
            vec![tensor("w", values(&[user as f32, -0.25])), tensor("b", values(&[0.5]))];
        tensors.rotate_left(user / 2);
        site.write(file, &Tensors::new(tensors).unwrap());
    }
    // b = [1] as bfloat16, and w = [2, -1] as float16.
    let header = json!({
        "b": {"dtype": "BF16", "shape": [1], "data_offsets": [0, 2]},
        "w": {"dtype": "F16", "shape": [2], "data_offsets": [2, 6]},
    });
    let halves = [0x3f80u16, 0x4000, 0xbc00].map(u16::to_le_bytes).concat();
    let file = [crate::support::framed(header.to_string().as_bytes()), halves].concat();
    fs::write(site.path(files[4]), file).unwrap();

    let mut clients: Vec<_> = (0..)
        .zip(files)
        .map(|(user, file)| (submit(&site, &server, user, file).spawn(), file))
        .collect();
    clients.push((site.collect(&server.address).set("--like", files[0]).spawn(), files[0]));
    for (client, file) in &mut clients {
        let printed = client.succeeds();
        assert!(printed["aggregate"].as_str().unwrap().ends_with(&file[1..]));
        check(&site, &printed, "w", &[8.0, -2.0]);
        check(&site, &printed, "b", &[3.0]);
    }
}

#[test]
fn a_user_whose_input_does_not_fit_is_refused_and_still_does_its_duties() {
    let site = Site::new(5);
    let server = site.serve();
    for (contents, message) in [
        ("1, 2, 99999999, 4", "does not fit this round's 24 bits"),
        ("1, 2, 3", "has shape [3], not [4]"),
        ("1, 2.5, 3, 4", "takes whole numbers"),
    ] {
        let mut round = Round::open(&site, &server);
        let (member, others) = (round.roles.members[0], all_but(&site, &round.roles.members[..1]));
        let puppets = Puppets::new(&site, &server.address, others.clone());
        puppets.release();
        fs::write(site.path("bad.csv"), contents).unwrap();
        let refused = submit(&site, &server, member, "bad.csv").run();
        refused.fails(2, message);
        assert_eq!(sent(&refused), json!([false, null]));
        assert_eq!(round.sums(&site, others)["recovered"], 0);
    }
}

#[test]
fn a_user_with_nan_is_refused_at_once_and_can_still_join_with_a_mended_file() {
    let site = Site::new(5);
    let server = site.serve();
    let mut round = Round::open(&site, &server);
    let user = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[user]));
    puppets.hold_at(Step::Submit);
    site.write("nan.npy", &Tensors::new(vec![tensor("", Values::Float32(vec![0.0; 4]))]).unwrap());
    let mut bytes = fs::read(site.path("nan.npy")).unwrap();
    *bytes.last_chunk_mut().unwrap() = f32::NAN.to_le_bytes();
    fs::write(site.path("nan.npy"), bytes).unwrap();
    submit(&site, &server, user, "nan.npy").run().fails(2, "[3] is NaN");
    puppets.release();
    site.submit(user, &server.address).run().succeeds();
    round.sums(&site, 0..5);
}

#[test]
fn owners_hear_of_values_that_are_out_of_range_clipped_or_erased() {
    let site = Site::new(5);
    let server = site.serve();
    for (file, values) in [
        ("plain.csv", "0.5, 0.5, 0.5"),
        ("wide.csv", "9.5, -20.5, 1.5"),
        ("faint.csv", "1e-12, 1e-12, 1.5"),
    ] {
        fs::write(site.path(file), values).unwrap();
    }
    let [mut refused, mut clipped, mut erased, mut heavy, mut plain] = [
        submit(&site, &server, 0, "wide.csv"),
        submit(&site, &server, 1, "wide.csv").args(["--clip"]),
        submit(&site, &server, 2, "faint.csv"),
        submit(&site, &server, 3, "plain.csv").args(["--weight", "3"]),
        submit(&site, &server, 4, "plain.csv"),
    ]
    .map(|launch| launch.spawn());
    let collect = site.collect(&server.address).set("--like", "plain.csv").set("--max-weight", "3");
    let collected = collect.run().succeeds();
    assert_eq!(json!([collected["left_out"], collected["total_weight"]]), json!([["user-0"], 6]));
    check(&site, &collected, "", &[10.0, -6.0, 5.0]);

    refused.wait().fails(2, "is 9.5, outside this round's range of ±8");
    assert!(refused.stderr().contains("--clip") && !server.stderr().contains("is 9.5"));
    assert_eq!(clipped.succeeds()["clipped"], 2);
    assert!(clipped.stderr().contains("warning: wide.csv: clipped 2 values"));
    erased.succeeds();
    assert!(erased.stderr().contains("turns 2 of 3 non-zero values into zero"));
    for quiet in [&mut heavy, &mut plain] {
        assert!(quiet.succeeds()["clipped"] == 0 && !quiet.stderr().contains("warning:"));
    }
}

#[test]
fn a_repeated_input_is_warned_of_or_refused_before_it_leaves() {
    let site = Site::new(5);
    let server = site.serve();
    let mut users = site.submit_all(0..5, &server.address);
    let mut round = Round::open(&site, &server);
    round.sums(&site, 0..5);
    users[0].succeeds();

    // No round is open, so whatever comes now comes before an upload.
    let mut again = site.submit(0, &server.address).spawn();
    again.wait_stderr("this input went to an earlier round too");
    again.kill();
    let refused = site.submit(0, &server.address).args(["--refuse-repeats"]).run();
    refused.fails(2, &format!("user-0.npy: this input went to round {} already", round.number));
    assert_eq!(sent(&refused), json!([false, null]));
}

#[test]
fn a_failure_tells_whether_the_input_had_left() {
    let site = Site::new(5);
    let mut server = site.serve();
    let mut waiting = site.submit(0, &server.address).spawn();
    wait_until("its connection", || server.metric("lisa_connections") == 1.0);
    waiting.signal("INT");
    assert_eq!(sent(&waiting.wait()), json!([false, null]));

    let round = Round::open(&site, &server);
    let user = round.outsider();
    let puppets = Puppets::new(&site, &server.address, all_but(&site, &[user]));
    puppets.hold_at(Step::Submit);
    let tap = Tap::new(&site, user, &server.address);
    tap.on_answer(Step::Submit, || Action::LoseRequest);
    let mut unheard = site.submit(user, &tap.address).spawn();
    wait_until("its upload", || !tap.sent(Step::Submit).is_empty());
    unheard.signal("INT");
    let interrupted = unheard.wait();
    assert_eq!(sent(&interrupted), json!([true, round.number]));
    interrupted.fails(1, &format!("takes up round {}", round.number));

    let mut resumed = site
        .submit(user, &server.address)
        .set("--patience", "3s")
        .set("--idle-timeout", "2s")
        .spawn();
    resumed.wait_stderr("taking that round up again");
    server.kill();
    assert_eq!(sent(&resumed.wait()), json!([true, round.number]));
}

/// The keys `sent` and `round` of a failure.
fn sent(ended: &Ended) -> Value {
    let printed: Value = serde_json::from_str(&ended.stdout).unwrap();
    assert!(printed["error"].is_string());
    json!([printed["sent"], printed["round"]])
}

//! Writes the folder of a new version: `cargo test --test save-stored`. It needs PostgreSQL.
//!
//! The copies stand for what a release has left on people's disks. Once that release is out
//! they never change, so this refuses a folder that exists. Each version has keys of its own,
//! since a key is locked machine-wide and the tests run in parallel.

#![allow(clippy::unwrap_used, reason = "a panic ends the generator")]

mod common;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../replicas/services/mod.rs"]
mod services;

use std::fs;
use std::path::Path;

use lisa_protocol::{FederationOptions, Input, Ledger, Step};
use serde_json::json;

use crate::common::{USERS, answer_until, copy, length, party, replica, saved};
use crate::harness::{Puppets, Server, Site, wait_until};
use crate::services::Cluster;

fn main() {
    let protocol = FederationOptions::default().protocol;
    let saved = saved(protocol);
    assert!(!saved.exists(), "delete {} first, unless it has been released", saved.display());
    let site = Site::with(USERS, |create| create.args(["--protocol", &protocol.to_string()]));
    let (site, cluster) = (site.with_length(length(protocol)), Cluster::start());
    let keep = |name: &str, folder: &str| copy(&site.path(name), &saved.join(folder).join(name));
    for name in ["federation", "server.key", "server.pub"] {
        keep(name, "common");
    }
    for user in 0..USERS {
        for kind in ["key", "pub", "npy"] {
            keep(&format!("user-{user}.{kind}"), "common");
        }
    }

    stop_in_mid_round(&site, site.serve(), &saved.join("sqlite"));
    keep("state", "sqlite");
    copy(&site.path("out/server/receipt.lisa"), &saved.join("common/receipt.lisa"));

    stop_in_mid_round(&site, Server::start(&replica(&site, &cluster)), &saved.join("postgres"));
    keep("objects", "postgres");
    // Older releases of psql do not know `\restrict`.
    let dump = cluster.dump();
    let lines = dump.lines().filter(|line| !line.starts_with("--") && !line.contains("restrict "));
    let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
    fs::write(saved.join("postgres/dump.sql"), lines.join("\n") + "\n").unwrap();
    fs::write(saved.join(".gitattributes"), "* -text\n").unwrap();
}

/// Runs one whole round, and a second until it waits for two members' mask sums:
/// one that crashed after its upload, and one that is suspended. Saves those two in `folder`.
fn stop_in_mid_round(site: &Site, mut server: Server, folder: &Path) {
    let address = server.address.clone();
    let collect = || site.collect(&address).args(["--bits", "64"]);
    let puppets = Puppets::new(site, &address, 0..USERS);
    puppets.release();
    let ended = collect().run().succeeds()["round"].clone();
    drop(puppets);

    let running = collect().spawn().round();
    let members = site.roles(running).members;
    let (crashed, suspended) = (members[0], members[1]);
    let mut process = site.submit(crashed, &address).spawn();
    let others = (0..USERS).filter(|user| ![crashed, suspended].contains(user));
    let puppets = Puppets::new(site, &address, others);
    puppets.answer_before(Step::Submit);
    let mut member = party(site, suspended, Ledger::default());
    member.offer(Some(Input::new(site.input(suspended))));
    answer_until(site, &address, &mut member, Step::Submit);
    server.wait_log(
        json!({"message": "answer logged", "round": running, "turn": 2, "user": crashed}),
    );
    process.kill();
    puppets.release();
    wait_until("the other mask sums", || puppets.acknowledged(Step::Unmask) == members[2..]);
    server.wait_log(json!({"message": "job done", "round": running}));
    server.signal("TERM");
    server.succeeds();

    let state = format!("user-{crashed}.key.state");
    copy(&site.path(&state), &folder.join(&state));
    fs::remove_dir_all(site.path(state)).unwrap();
    fs::write(folder.join("member.ledger"), member.ledger().to_bytes()).unwrap();
    fs::write(folder.join("member.secret"), member.suspend().unwrap()).unwrap();
    let story =
        json!({"ended": ended, "running": running, "crashed": crashed, "suspended": suspended});
    fs::write(folder.join("story.json"), format!("{story:#}\n")).unwrap();
}

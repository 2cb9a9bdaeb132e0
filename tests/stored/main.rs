//! Opens and uses a saved copy of every stored format. `save.rs` made the copies.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

mod common;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../replicas/services/mod.rs"]
mod services;

use std::fmt::Display;
use std::fs;
use std::sync::Arc;

use lisa_client::State;
use lisa_protocol::{Federation, Ledger, PublicKey, Registry, SecretKey, Step, Tensors, verify};
use lisa_tests::world::integers;
use serde::Deserialize;

use crate::common::{USERS, answer_until, copy, party, replica, saved};
use crate::harness::{Puppets, Server, Site};
use crate::services::Cluster;

/// The sum of the five saved inputs.
fn sum() -> Tensors {
    integers(&[31, -62, 93, 31])
}

/// The saved rounds, and the two members that the running one waits for.
#[derive(Deserialize)]
struct Story {
    ended: u64,
    running: u64,
    crashed: u32,
    suspended: u32,
}

fn bytes(name: &str) -> Vec<u8> {
    fs::read(saved().join(name)).unwrap()
}

fn text(name: &str) -> String {
    String::from_utf8(bytes(name)).unwrap()
}

fn federation() -> Arc<Federation> {
    Arc::new(Federation::from_toml(&text("common/federation/federation.toml")).unwrap())
}

/// A copy of the federation, and of the state saved from `sqlite` or `postgres`.
fn restore(store: &str) -> (Site, Story) {
    let mut site = Site::new(USERS);
    copy(&saved().join("common"), &site.path(""));
    copy(&saved().join(store), &site.path(""));
    site.federation = federation();
    (site, serde_json::from_slice(&bytes(&format!("{store}/story.json"))).unwrap())
}

/// The crashed member has lost its secret, so the log's dealings are needed too.
fn finish_the_round(site: &Site, story: &Story, server: &Server) {
    let read = |name| fs::read(site.path(name)).unwrap();
    let mut member =
        party(site, story.suspended, Ledger::from_bytes(&read("member.ledger")).unwrap());
    member.resume(&read("member.secret")).unwrap();
    answer_until(site, &server.address, &mut member, Step::Unmask);
    let puppets =
        Puppets::new(site, &server.address, (0..USERS).filter(|&user| user != story.crashed));
    puppets.release();
    let resumed = site.submit(story.crashed, &server.address).run().succeeds();
    assert_eq!(resumed["round"], story.running);

    for round in [story.ended, story.running] {
        let fetch = site.client("fetch", "server", &server.address);
        fetch.args(["--round", &round.to_string(), "--out", "fetched"]).run().succeeds();
        let result = verify(&site.federation, &read("fetched/receipt.lisa")).unwrap();
        assert_eq!((result.round(), result.output().unwrap().tensors), (round, sum()));
    }
}

#[test]
fn the_saved_keys_federation_and_registry_belong_together() {
    let federation = federation();
    let registry =
        Registry::from_bytes(&bytes("common/federation/registry.bin"), &federation).unwrap();
    for user in 0..USERS {
        let secret = SecretKey::from_toml(&text(&format!("common/user-{user}.key"))).unwrap();
        let public = PublicKey::from_toml(&text(&format!("common/user-{user}.pub"))).unwrap();
        assert_eq!(secret.user(), public.user());
        assert_eq!(registry.index_of(&public.user().signing_key), Some(user));
    }
}

#[test]
fn the_saved_receipt_verifies() {
    let result = verify(&federation(), &bytes("common/receipt.lisa")).unwrap();
    assert_eq!(result.output().unwrap().tensors, sum());
}

#[test]
fn a_saved_state_folder_a_saved_client_and_a_suspended_member_finish_their_round() {
    let (site, story) = restore("sqlite");
    finish_the_round(&site, &story, &site.serve());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_saved_database_a_saved_client_and_a_suspended_member_finish_their_round() {
    let ((site, story), cluster) = (restore("postgres"), Cluster::start());
    cluster.sql(&text("postgres/dump.sql"));
    finish_the_round(&site, &story, &Server::start(&replica(&site, &cluster)));
}

#[track_caller]
fn refused<T>(result: Result<T, impl Display>, format: &str) {
    let error = result.err().expect("version 2 was accepted").to_string();
    assert!(error.contains("version 2") && error.contains(format), "{error}");
}

/// Raises the version behind every LiSA mark.
fn version_2(mut bytes: Vec<u8>) -> Vec<u8> {
    for at in 8..bytes.len() {
        if bytes[at - 8..].starts_with(b"LiSA") && bytes[at] == 1 {
            bytes[at] = 2;
        }
    }
    bytes
}

#[test]
fn an_unknown_version_of_a_file_is_refused_by_name() {
    let toml = |name| text(name).replacen("version = 1", "version = 2", 1);
    refused(SecretKey::from_toml(&toml("common/server.key")), "secret key");
    refused(PublicKey::from_toml(&toml("common/server.pub")), "public key");
    refused(Federation::from_toml(&toml("common/federation/federation.toml")), "federation");
    let binary = |name| version_2(bytes(name));
    refused(
        Registry::from_bytes(&binary("common/federation/registry.bin"), &federation()),
        "registry",
    );
    refused(verify(&federation(), &binary("common/receipt.lisa")), "receipt");

    let (site, story) = restore("sqlite");
    let mut member = party(&site, story.suspended, Ledger::default());
    refused(member.resume(&binary("sqlite/member.secret")), "round secret");
    let folder = site.path(format!("user-{}.key.state", story.crashed));
    for name in ["submission", "ledger"] {
        let path = folder.join(site.federation.fingerprint().to_string()).join(name);
        fs::write(&path, version_2(fs::read(&path).unwrap())).unwrap();
        refused(State::open(&folder, &site.federation), &format!("version 2 {name}"));
    }
}

#[test]
fn an_unknown_version_of_a_state_folder_or_its_log_is_refused_by_name() {
    let ((site, _), mut database) = (restore("sqlite"), bytes("sqlite/state/lisa.sqlite"));
    let path = site.path("state/lisa.sqlite");
    fs::write(&path, version_2(database.clone())).unwrap();
    site.server().run().fails(2, "version 2 log entry");
    // SQLite's header has `user_version` here.
    database[60..64].copy_from_slice(&2u32.to_be_bytes());
    fs::write(&path, database).unwrap();
    site.server().run().fails(2, "the server's state has version 2");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_unknown_version_of_a_database_or_its_log_is_refused_by_name() {
    let ((site, _), cluster) = (restore("postgres"), Cluster::start());
    cluster.sql(&text("postgres/dump.sql"));
    cluster.sql("UPDATE lisa_log SET entry = set_byte(entry, 8, 2) WHERE position = 3");
    replica(&site, &cluster).run().fails(2, "version 2 log entry");
    assert_eq!(cluster.sql("SELECT count(*) FROM lisa_rounds WHERE state = 'open'"), "1");
    cluster.sql("INSERT INTO lisa_migrations VALUES (2)");
    replica(&site, &cluster).run().fails(2, "the server's state has version 2");
}

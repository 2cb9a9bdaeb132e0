//! Opens and uses a saved copy of every stored format, in each version. `save.rs` made the copies.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

mod common;
#[path = "../harness/mod.rs"]
mod harness;
#[path = "../replicas/services/mod.rs"]
mod services;

use std::fmt::Display;
use std::fs;
use std::sync::{Arc, Mutex};

use lisa_client::State;
use lisa_protocol::internal::Receipt;
use lisa_protocol::{
    Federation, Ledger, Protocol, PublicKey, Registry, SecretKey, Step, Tensors, verify,
};
use lisa_tests::world::integers;
use serde::Deserialize;

use crate::common::{USERS, answer_until, copy, length, party, replica, saved};
use crate::harness::{Puppets, Server, Site};
use crate::services::Cluster;

/// No format has this version.
const UNKNOWN: u8 = 3;

/// Makes a test of each function for each version.
macro_rules! for_each_version {
    ($($(#[$attribute:meta])* $test:ident,)*) => {
        mod version_1 {
            $(#[test] $(#[$attribute])* fn $test() { super::$test(super::Protocol::V1) })*
        }
        mod version_2 {
            $(#[test] $(#[$attribute])* fn $test() { super::$test(super::Protocol::V2) })*
        }
    };
}

for_each_version! {
    the_saved_keys_federation_and_registry_belong_together,
    the_saved_receipt_verifies,
    a_saved_state_folder_a_saved_client_and_a_suspended_member_finish_their_round,
    #[ignore = "needs PostgreSQL"]
    a_saved_database_a_saved_client_and_a_suspended_member_finish_their_round,
    an_unknown_version_of_a_file_is_refused_by_name,
    an_unknown_version_of_a_state_folder_or_its_log_is_refused_by_name,
    #[ignore = "needs PostgreSQL"]
    an_unknown_version_of_a_database_or_its_log_is_refused_by_name,
}

/// The sum of the five saved inputs.
fn sum(protocol: Protocol) -> Tensors {
    integers(&Vec::from_iter([31, -62, 93].into_iter().cycle().take(length(protocol))))
}

/// The saved rounds, and the two members that the running one waits for.
#[derive(Deserialize)]
struct Story {
    ended: u64,
    running: u64,
    crashed: u32,
    suspended: u32,
}

fn bytes(protocol: Protocol, name: &str) -> Vec<u8> {
    fs::read(saved(protocol).join(name)).unwrap()
}

fn text(protocol: Protocol, name: &str) -> String {
    String::from_utf8(bytes(protocol, name)).unwrap()
}

fn federation(protocol: Protocol) -> Arc<Federation> {
    Arc::new(Federation::from_toml(&text(protocol, "common/federation/federation.toml")).unwrap())
}

/// A copy of the federation, and of the state saved from `sqlite` or `postgres`.
fn restore(protocol: Protocol, store: &str) -> (Site, Story) {
    let mut site = Site::new(USERS);
    copy(&saved(protocol).join("common"), &site.path(""));
    copy(&saved(protocol).join(store), &site.path(""));
    site.federation = federation(protocol);
    (site, serde_json::from_slice(&bytes(protocol, &format!("{store}/story.json"))).unwrap())
}

/// The crashed member has lost its secret, so the log's dealings are needed too.
fn finish_the_round(site: &Site, story: &Story, server: &Server) {
    // One version's two stories may share the crashed member's key, which is locked machine-wide.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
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
        assert_eq!(
            (result.round(), result.output().unwrap().tensors),
            (round, sum(site.federation.protocol()))
        );
    }
}

fn the_saved_keys_federation_and_registry_belong_together(protocol: Protocol) {
    let federation = federation(protocol);
    assert_eq!(federation.protocol(), protocol);
    let registry =
        Registry::from_bytes(&bytes(protocol, "common/federation/registry.bin"), &federation)
            .unwrap();
    for user in 0..USERS {
        let secret =
            SecretKey::from_toml(&text(protocol, &format!("common/user-{user}.key"))).unwrap();
        let public =
            PublicKey::from_toml(&text(protocol, &format!("common/user-{user}.pub"))).unwrap();
        assert_eq!(secret.user(), public.user());
        assert_eq!(registry.index_of(&public.user().signing_key), Some(user));
    }
}

fn the_saved_receipt_verifies(protocol: Protocol) {
    let receipt = bytes(protocol, "common/receipt.lisa");
    let result = verify(&federation(protocol), &receipt).unwrap();
    assert_eq!(result.output().unwrap().tensors, sum(protocol));
    let proof = Receipt::from_bytes(protocol, &receipt).unwrap().proof.unwrap();
    assert_eq!(proof.commitment.blocks.len() > 1, protocol > Protocol::V1);
}

fn a_saved_state_folder_a_saved_client_and_a_suspended_member_finish_their_round(
    protocol: Protocol,
) {
    let (site, story) = restore(protocol, "sqlite");
    finish_the_round(&site, &story, &site.serve());
}

fn a_saved_database_a_saved_client_and_a_suspended_member_finish_their_round(protocol: Protocol) {
    let ((site, story), cluster) = (restore(protocol, "postgres"), Cluster::start());
    cluster.sql(&text(protocol, "postgres/dump.sql"));
    finish_the_round(&site, &story, &Server::start(&replica(&site, &cluster)));
}

#[track_caller]
fn refused<T>(result: Result<T, impl Display>, version: u8, format: &str) {
    let error = result.err().expect("the version was accepted").to_string();
    assert!(error.contains(&format!("version {version} {format}")), "{error}");
}

/// Sets the version behind every LiSA mark.
fn with_version(mut bytes: Vec<u8>, version: u8) -> Vec<u8> {
    for at in 8..bytes.len() {
        if bytes[at - 8..].starts_with(b"LiSA") && (1..UNKNOWN).contains(&bytes[at]) {
            bytes[at] = version;
        }
    }
    bytes
}

/// What a format that has its federation's version must refuse.
fn other_versions(protocol: Protocol) -> impl Iterator<Item = u8> {
    (1..=UNKNOWN).filter(move |&version| version != protocol.number())
}

fn an_unknown_version_of_a_file_is_refused_by_name(protocol: Protocol) {
    let toml = |name, old: u8| {
        text(protocol, name).replacen(
            &format!("version = {old}"),
            &format!("version = {UNKNOWN}"),
            1,
        )
    };
    refused(SecretKey::from_toml(&toml("common/server.key", 1)), UNKNOWN, "secret key");
    refused(PublicKey::from_toml(&toml("common/server.pub", 1)), UNKNOWN, "public key");
    let federation = toml("common/federation/federation.toml", protocol.number());
    refused(Federation::from_toml(&federation), UNKNOWN, "federation");

    let (site, story) = restore(protocol, "sqlite");
    let binary = |name| with_version(bytes(protocol, name), UNKNOWN);
    let registry = binary("common/federation/registry.bin");
    refused(Registry::from_bytes(&registry, &site.federation), UNKNOWN, "registry");
    let mut member = party(&site, story.suspended, Ledger::default());
    refused(member.resume(&binary("sqlite/member.secret")), UNKNOWN, "round secret");

    let folder = site.path(format!("user-{}.key.state", story.crashed));
    let refused_in_folder = |version, name| {
        let path = folder.join(site.federation.fingerprint().to_string()).join(name);
        fs::write(&path, with_version(fs::read(&path).unwrap(), version)).unwrap();
        refused(State::open(&folder, &site.federation), version, name);
    };
    for version in other_versions(protocol) {
        let receipt = with_version(bytes(protocol, "common/receipt.lisa"), version);
        refused(verify(&site.federation, &receipt), version, "receipt");
        refused_in_folder(version, "submission");
    }
    refused_in_folder(UNKNOWN, "ledger");
}

fn an_unknown_version_of_a_state_folder_or_its_log_is_refused_by_name(protocol: Protocol) {
    let (site, _) = restore(protocol, "sqlite");
    let mut database = bytes(protocol, "sqlite/state/lisa.sqlite");
    let path = site.path("state/lisa.sqlite");
    for version in other_versions(protocol) {
        fs::write(&path, with_version(database.clone(), version)).unwrap();
        site.server().run().fails(2, &format!("version {version} log entry"));
    }
    // SQLite's header has `user_version` here.
    database[60..64].copy_from_slice(&2u32.to_be_bytes());
    fs::write(&path, database).unwrap();
    site.server().run().fails(2, "the server's state has version 2");
}

fn an_unknown_version_of_a_database_or_its_log_is_refused_by_name(protocol: Protocol) {
    let ((site, _), cluster) = (restore(protocol, "postgres"), Cluster::start());
    cluster.sql(&text(protocol, "postgres/dump.sql"));
    for version in other_versions(protocol) {
        let entry = format!("set_byte(entry, 8, {version})");
        cluster.sql(&format!("UPDATE lisa_log SET entry = {entry} WHERE position = 3"));
        replica(&site, &cluster).run().fails(2, &format!("version {version} log entry"));
    }
    assert_eq!(cluster.sql("SELECT count(*) FROM lisa_rounds WHERE state = 'open'"), "1");
    cluster.sql("INSERT INTO lisa_migrations VALUES (2)");
    replica(&site, &cluster).run().fails(2, "the server's state has version 2");
}

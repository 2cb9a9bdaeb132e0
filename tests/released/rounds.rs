//! The released binaries and today's in one round, over QUIC on loopback.
//!
//! `LISA_RELEASED` names a folder with the released `lisa` and `lisa-verify`. `.ci/released`
//! builds them and runs these tests.

#![cfg(unix)]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

#[path = "../harness/mod.rs"]
mod harness;

use std::path::{Path, PathBuf};

use crate::harness::{Launch, Puppets, Server, Site};

const USERS: u32 = 5;

#[test]
fn released_clients_finish_rounds_on_todays_server() {
    play_every_plan(Cast { server: today, operator: released, users: [released, released] });
}

#[test]
fn todays_clients_finish_rounds_on_the_released_server() {
    play_every_plan(Cast { server: released, operator: today, users: [today, today] });
}

#[test]
fn users_of_both_releases_share_rounds_on_either_server() {
    for server in [today, released] {
        play_every_plan(Cast { server, operator: server, users: [released, today] });
    }
}

#[test]
fn the_release_shares_rounds_in_a_federation_that_today_made_for_version_1() {
    for server in [today, released] {
        // Long enough to reach today's own arithmetic.
        let site = Site::with(USERS, |create| create.set("--protocol", "1")).with_length(6000);
        let cast = Cast { server, operator: server, users: [released, today] };
        play(&cast, &site, &Server::start(&server(site.server())).address, 1);
    }
}

#[test]
fn the_release_refuses_a_version_2_federation_by_name() {
    let site = Site::new(USERS);
    let server = site.serve();
    let mut collect = site.collect(&server.address).spawn();
    let puppets = Puppets::new(&site, &server.address, 0..USERS);
    puppets.release();
    let result = collect.succeeds();
    let verify = Launch::new(released_binary("lisa-verify"), &site.path("."));
    for command in [
        released(site.submit(0, &server.address)),
        released(site.collect(&server.address)),
        released(site.server().set("--state", "released")),
        verify.args([result["receipt"].as_str().unwrap(), "--federation", "federation"]),
    ] {
        command.run().fails(2, "it is a version 2 federation, and this release reads version 1");
    }
}

/// Chooses the binary that runs a command.
type Release = fn(Launch) -> Launch;

struct Cast {
    server: Release,
    operator: Release,
    /// Those with even indices, and those with odd ones.
    users: [Release; 2],
}

fn today(launch: Launch) -> Launch {
    launch
}

fn released(launch: Launch) -> Launch {
    let lisa = released_binary("lisa");
    launch.through(&["sh", "-c", r#"shift; exec "$0" "$@""#, lisa.to_str().unwrap()])
}

fn released_binary(name: &str) -> PathBuf {
    let folder = std::env::var_os("LISA_RELEASED").expect("LISA_RELEASED: run .ci/released");
    Path::new(&folder).join(name)
}

fn play_every_plan(cast: Cast) {
    for (mode, backups) in [
        ("verifiable", "shared"),
        ("verifiable", "per-member"),
        ("malicious", "shared"),
        ("semi-honest", "shared"),
    ] {
        let plan = ["--mode", mode, "--backups", backups];
        let site = Site::with(USERS, |create| released(create.args(plan)));
        let server = Server::start(&(cast.server)(site.server()));
        for silent in [0, 1] {
            play(&cast, &site, &server.address, silent);
        }
        let status = (cast.operator)(site.client("status", "server", &server.address));
        status.run().succeeds();
    }
}

/// A round with this many silent members. Those are puppets, which decline to unmask.
fn play(cast: &Cast, site: &Site, address: &str, silent: usize) {
    let mut collect = (cast.operator)(site.collect(address)).spawn();
    let round = collect.round();
    let silent = &site.roles(round).members[..silent];
    let puppets = Puppets::new(site, address, silent.iter().copied());
    let puppets = silent.iter().fold(puppets, |puppets, &member| puppets.silent(member));
    puppets.release();
    let mut users: Vec<_> = (0..USERS)
        .filter(|user| !silent.contains(user))
        .map(|user| cast.users[user as usize % 2](site.submit(user, address)).spawn())
        .collect();

    let fetch = site.client("fetch", "server", address);
    let fetch =
        (cast.operator)(fetch.args(["--round", &round.to_string(), "--out", "out/fetched"]));
    let mut results = vec![collect.succeeds(), fetch.run().succeeds()];
    results.extend(users.iter_mut().map(|user| user.succeeds()));
    for result in &results {
        assert!(result["round"] == round && result["recovered"] == silent.len(), "{result}");
        let aggregate = site.path(result["aggregate"].as_str().unwrap());
        assert_eq!(lisa_tensor::read(&aggregate).unwrap().0, site.sum(0..USERS));
    }

    if let Some(receipt) = results[0]["receipt"].as_str() {
        site.check_sum(&results[0], 0..USERS);
        let verify = Launch::new(released_binary("lisa-verify"), &site.path("."));
        verify.args([receipt, "--federation", "federation/federation.toml"]).run().succeeds();
    }
}

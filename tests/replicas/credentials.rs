//! What a replica is told at its start, and what it says about it.

use std::fs;

use crate::fleet::{Fleet, Objects};
use crate::harness::{Launch, Server, Site};
use crate::services::{Authority, Cluster};

#[test]
#[ignore = "needs PostgreSQL and openssl"]
fn a_password_works_over_tls_from_every_source_and_reaches_no_log() {
    let (mut fleet, authority) = (Fleet::new(Site::new(5), Objects::Folder), Authority::generate());
    fleet.cluster.require_tls(&authority, "IP:127.0.0.1");
    let (url, trust) =
        (fleet.cluster.url(), format!("PGSSLROOTCERT={}", authority.path().display()));
    let sources = |password: &str| {
        let in_url = url.replace('@', &format!(":{password}@"));
        let password = format!("PGPASSWORD={password}");
        fs::write(fleet.site.path("credentials"), format!("{password}\n{trust}")).unwrap();
        let bare = || {
            let options = ["--objects", "objects", "--log-level", "debug"];
            fleet.site.server().without("--state").args(options)
        };
        let with =
            |command: Launch, variable: &str| command.through(&["env", "-i", &trust, variable]);
        [
            fleet.command(),
            with(bare().set("--database", &url), &password),
            with(bare(), &format!("LISA_DATABASE={in_url}")),
        ]
    };
    for command in sources("hunter2-but-wrong") {
        let ended = command.run();
        ended.fails(2, "password authentication failed");
        assert!(!format!("{ended:?}").contains("hunter2"));
    }
    fleet.replicas = sources(Cluster::PASSWORD).iter().map(Server::start).collect();
    fleet.finish(fleet.open(0));

    fleet.cluster.require_tls(&Authority::generate(), "IP:127.0.0.1");
    fleet.command().run().fails(2, "invalid peer certificate");
    for replica in &mut fleet.replicas {
        replica.wait_stderr("nothing is acknowledged");
        assert!(replica.get("/health").0 == 503 && !replica.stderr().contains("hunter2"));
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_replica_with_a_folder_of_its_own_does_not_start() {
    let fleet = Fleet::new(Site::new(5), Objects::Folder).with_replicas(1, "1s");
    fleet.command().set("--objects", "elsewhere").run().fails(2, "the same shared folder");
}

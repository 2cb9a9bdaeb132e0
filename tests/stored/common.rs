//! What the tests and the generator share.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::{Duty, Ledger, Participant, Protocol, Step};

use crate::harness::{Launch, PATIENCE, Site, Wire, runtime};
use crate::services::Cluster;

pub const USERS: u32 = 5;

pub fn saved(protocol: Protocol) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../../tests/stored/version-{protocol}"))
}

/// The values in each saved input. In 64 bits, version 2's make two blocks.
pub fn length(protocol: Protocol) -> usize {
    if protocol == Protocol::V1 { 4 } else { 1550 }
}

/// Copies a file or a folder. Git does not keep a key's permissions.
pub fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else {
        fs::create_dir_all(to.parent().unwrap()).unwrap();
        fs::copy(from, to).unwrap_or_else(|error| panic!("{}: {error}", from.display()));
        fs::set_permissions(to, fs::Permissions::from_mode(0o600)).unwrap();
    }
}

pub fn replica(site: &Site, cluster: &Cluster) -> Launch {
    fs::write(site.path("credentials"), cluster.credentials()).unwrap();
    let options = ["--objects", "objects", "--credentials", "credentials"];
    site.server().without("--state").set("--database", cluster.url()).args(options)
}

/// A user with no state folder, as a host with a transport of its own has.
pub fn party(site: &Site, user: u32, ledger: Ledger) -> Participant {
    let key = site.key(&format!("user-{user}"));
    let membership = site.federation.registry().unwrap().membership(&key.user().signing_key);
    Participant::new(site.federation.clone(), key, &membership.unwrap(), ledger).unwrap()
}

/// Answers the server's duties, until it has acknowledged the answer for `last`.
pub fn answer_until(site: &Site, address: &str, party: &mut Participant, last: Step) {
    let key = site.key(&format!("user-{}", party.index()));
    let answer = async {
        let wire = loop {
            if let Some(wire) = Wire::connect(&site.federation, &key, address).await {
                break wire;
            }
        };
        loop {
            let wanted = Request::Duty(Wanted { submit: true, ..Wanted::default() });
            let (Response::Duty, duty) = wire.ask(wanted, Bytes::new()).await.unwrap() else {
                continue;
            };
            let duty = Duty::from_bytes(&duty).unwrap();
            let reply = party.answer(&duty, &mut Ledger::default()).unwrap();
            let post =
                wire.ask(Request::Post(Box::new(reply.answer)), message::shared(reply.vector));
            assert!(matches!(post.await, Some((Response::Accepted, _))));
            if duty.step() == last {
                return;
            }
        }
    };
    runtime().block_on(async { tokio::time::timeout(PATIENCE, answer).await }).unwrap();
}

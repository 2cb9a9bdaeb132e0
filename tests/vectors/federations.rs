//! Federation files: other spellings of one federation, and one file for each way to be unusable.

use curve25519_dalek::constants::EIGHT_TORSION;
use curve25519_dalek::edwards::CompressedEdwardsY;
use lisa_protocol::{Digest, Federation};
use lisa_tests::world::World;
use serde_json::json;

use crate::folder::Folder;

/// New values for some keys.
pub type Changes<'a> = &'a [(&'a str, &'a str)];

pub fn accept(folder: &mut Folder, name: &str, about: &str, text: &str, fingerprint: Digest) {
    let verdict =
        json!({ "about": about, "valid": true, "reason": null, "fingerprint": fingerprint });
    folder.add(&format!("federations/{name}.toml"), text);
    folder.add_json(&format!("federations/{name}.json"), &verdict);
}

/// The same for a file that no library wrote, so that its fingerprint comes from the reader.
pub fn accept_text(folder: &mut Folder, name: &str, about: &str, text: &str) {
    accept(folder, name, about, text, Federation::from_toml(text).unwrap().fingerprint());
}

pub fn refuse(folder: &mut Folder, name: &str, text: String) {
    let verdict = json!({ "valid": false, "reason": "unusable-input" });
    folder.add(&format!("federations/invalid-{name}.toml"), text);
    folder.add_json(&format!("federations/invalid-{name}.json"), &verdict);
}

/// The federation's file without its users.
pub fn unlisted(world: &World) -> String {
    world.federation.to_toml().split("\n[[user]]").next().unwrap().to_owned()
}

/// `world` has ten users, the default options and shared backups.
pub fn add(folder: &mut Folder, world: &World) {
    let listed = world.federation.to_toml();
    let text = &unlisted(world);
    let key = world.federation.server_key().to_string();

    let respelled = set(text, &[("corrupt", "\".20\"")]).replace(&key, &key.to_uppercase());
    let respelled = format!("\u{feff}{}", respelled.replace('\n', "\r\n"));
    let about = "The shared federation, without its users and spelled differently";
    accept(folder, "respelled", about, &respelled, world.federation.fingerprint());
    for (name, about, changes) in [
        ("server-beacon", "The server holds the beacon key", &[SERVER][..]),
        ("rehearsal", "One process played every party", &[("source", "\"rehearsal\"")]),
        ("nobody-corrupt", "A fraction of zero", &[("corrupt", "\"0.00\"")]),
        ("no-decimals", "A fraction that ends in its point", &[("corrupt", "\"0.\"")]),
        (
            "semi-honest-rules",
            "Rates and a threshold that only semi-honest mode allows",
            &[("mode", "\"semi-honest\""), ("corrupt", "\"0.6\""), ("threshold", "2")],
        ),
    ] {
        accept_text(folder, name, about, &set(text, changes));
    }

    let next = (folder.protocol.number() + 1).to_string();
    let mut refuse = |name: &str, text| refuse(folder, name, text);
    refuse("version", set(text, &[("version", &next)]));
    for (name, changes) in UNUSABLE {
        refuse(name, set(text, changes));
    }
    let point = CompressedEdwardsY(world.federation.server_key().0).decompress().unwrap();
    for (name, point) in [("identity", EIGHT_TORSION[0]), ("torsion", point + EIGHT_TORSION[1])] {
        refuse(&format!("server-key-{name}"), text.replace(&key, &hex::encode(point.compress().0)));
    }
    let infinity = format!("\"c0{}\"", "00".repeat(95));
    refuse("beacon-key-infinity", set(text, &[("public_key", &infinity)]));
    refuse("unknown-key", text.replace("[plan]", "[plan]\nspare = 1"));
    refuse("missing-key", text.replace("security_bits = 40\n", ""));
    let plan = &text[text.find("[plan]").unwrap()..text.find("[beacon]").unwrap()];
    refuse("table-as-array", format!("plan = [5, 2, 7, 5, 8]\n{}", text.replace(plan, "")));
    refuse("user-missing", listed[..listed.rfind("[[user]]").unwrap()].to_owned());
    refuse("user-renamed", listed.replace("user-3", "user-x"));
}

pub const SERVER: (&str, &str) = ("source", "\"server\"");
const MILLION: [(&str, &str); 2] = [("users", "1000000"), ("min_users", "800000")];

const UNUSABLE: &[(&str, Changes<'_>)] = &[
    ("mode", &[("mode", "\"trusting\"")]),
    ("name-as-table", &[("mode", "{ verifiable = {} }")]),
    ("fraction-as-number", &[("corrupt", "0.2")]),
    ("fraction-too-long", &[("corrupt", "\"0.2000000000000000000\"")]),
    ("too-many-users", &[("users", "2000001"), ("min_users", "1600001")]),
    ("too-many-members", &[MILLION[0], MILLION[1], ("committee", "4097")]),
    ("too-many-backups", &[MILLION[0], MILLION[1], ("backups", "8193"), ("threshold", "8000")]),
    ("scheme", &[("scheme", "\"pedersen-bls-chained\"")]),
    ("period-zero", &[("period", "0")]),
    ("first-zero", &[("first", "0")]),
    ("first-after-last", &[("first", "1001")]),
    ("last-too-late", &[("last", "4611686018427387904")]),
    ("one-honest-input", &[("mode", "\"semi-honest\""), ("corrupt", "\"0.7\"")]),
    ("two-sums", &[("corrupt", "\"0.51\"")]),
    ("min-users", &[("min_users", "9")]),
    ("all-tolerated", &[("tolerated", "5")]),
    ("committee-above-users", &[("committee", "11")]),
    ("budget-without-backups", &[("backups", "0"), ("threshold", "0")]),
    ("threshold-without-backups", &[("backups", "0"), ("tolerated", "4")]),
    ("threshold-one", &[("backups", "1"), ("threshold", "1")]),
    ("threshold-above-backups", &[("threshold", "8")]),
    ("no-margin", &[("backups", "8"), ("threshold", "4")]),
    (
        "backups-above-pool",
        &[("backup_layout", "\"per-member\""), ("backups", "10"), ("threshold", "7")],
    ),
    ("server-beacon-committee", &[SERVER, ("tolerated", "1")]),
    ("server-beacon-backups", &[SERVER, ("backups", "8")]),
];

pub fn set(text: &str, changes: Changes<'_>) -> String {
    changes.iter().fold(text.to_owned(), |text, (key, value)| {
        let line = text.lines().find(|line| line.starts_with(&format!("{key} = "))).unwrap();
        text.replace(&format!("\n{line}\n"), &format!("\n{key} = {value}\n"))
    })
}

//! Vectors that a verifier gets wrong if it holds an integer or a fraction in binary64.

use std::sync::Arc;

use lisa_protocol::Federation;
use lisa_tests::world::World;

use crate::federations::{Changes, SERVER, accept_text, refuse, set, unlisted};
use crate::folder::Folder;
use crate::honest::{Kind, Script};
use crate::valid::{THREE, UNWEIGHTED};

/// The least whole number that binary64 cannot hold. It rounds down.
const ODD: u64 = (1 << 53) + 1;

/// `world` has ten users, the default options and shared backups.
pub fn add(folder: &mut Folder, world: &World) {
    let kind = Kind { name: "high-rounds", amend: start_late, ..THREE };
    let high = Script { kind, round: ODD, ..UNWEIGHTED }.run(folder.protocol);
    high.accept(folder, "valid-high-round", "A round's number that no double holds", &high.receipt);
    let early = high.signed(|receipt| receipt.beacon = high.world.beacon_key.sign(ODD - 1));
    high.refuse(folder, (4, "unusable-beacon"), "Beacon one before a high first", &early);

    let text = unlisted(world);
    for (name, about, changes) in USABLE {
        accept_text(folder, name, about, &set(&text, changes));
    }
    for (name, changes) in UNUSABLE {
        refuse(folder, name, set(&text, changes));
    }
    let float = format!("{}.0", folder.protocol);
    refuse(folder, "version-as-float", set(&text, &[("version", &float)]));
}

fn start_late(world: &mut World) {
    let (first, last) = (ODD.to_string(), (ODD + 999).to_string());
    let text = set(&unlisted(world), &[("first", &first), ("last", &last)]);
    world.federation = Arc::new(Federation::from_toml(&text).unwrap());
}

const USABLE: &[(&str, &str, Changes<'_>)] = &[
    (
        "exact-corrupt",
        "0.07 of 100 users is 7, and binary64 makes it a little more",
        &[
            SERVER,
            ("users", "100"),
            ("corrupt", "\"0.07\""),
            ("committee", "10"),
            ("tolerated", "7"),
            ("backups", "20"),
            ("threshold", "14"),
            ("min_users", "80"),
        ],
    ),
    (
        "exact-dropout",
        "0.29 of 100 users is 29, and binary64 makes it a little less",
        &[("users", "100"), ("dropout", "\"0.29\""), ("min_users", "71")],
    ),
    (
        "latest-last",
        "The last beacon is due one second before 2^62",
        &[("genesis_time", "0"), ("period", "1"), ("last", "4611686018427387904")],
    ),
];

const UNUSABLE: &[(&str, Changes<'_>)] = &[
    ("users-as-float", &[("users", "10.0")]),
    ("last-as-float", &[("last", "1e3")]),
    ("first-just-after-last", &[("first", "9007199254740993"), ("last", "9007199254740992")]),
    ("corrupt-just-above-half", &[("corrupt", "\"0.500000000000000001\"")]),
    ("dropout-just-below-a-fifth", &[("dropout", "\"0.199999999999999999\"")]),
];

//! Receipts that verify, and the rounds from which the others are forged.

use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::{Fixed, Protocol, Rows, Tensor, Tensors, Values};
use lisa_tests::world::{integers, vector};

use crate::folder::Folder;
use crate::honest::{Honest, Kind, Script};

pub struct Bases {
    /// Three users, for faults that any receipt can show: its files are the shortest.
    pub small: Honest,
    /// Nobody is lost.
    pub plain: Honest,
    /// The member at position 0 is offline, and the one at position 2 silent.
    pub recovered: Honest,
    /// Each member has its own backups, and the one at position 1 is silent.
    pub per_member: Honest,
    pub malicious: Honest,
    pub semi_honest: Honest,
}

/// Eleven lanes of 30 bits, which fill one scalar and part of another.
pub const PLAIN: Script = Script {
    kind: Kind::SHARED,
    round: 7,
    offline: &[],
    silent: &[],
    abstaining: &[],
    options: |options| (options.max_weight, options.context) = (5, Fixed([0xc7; 32])),
    scale: None,
    ranges: None,
    input: model,
    weight: |user| u64::from(user % 5 + 1),
    overflows: false,
};

pub const RECOVERED: Script = Script { offline: &[0], silent: &[2], ..PLAIN };

pub const PER_MEMBER: Script = Script {
    kind: Kind { name: "per-member", layout: "per-member", ..Kind::SHARED },
    silent: &[1],
    ..PLAIN
};

pub const THREE: Kind = Kind { name: "three-users", users: 3, ..Kind::SHARED };

pub const UNWEIGHTED: Script = Script { options: |_| (), weight: |_| 1, ..PLAIN };

const WIDEST: Script = Script {
    options: |options| (options.bits, options.max_weight, options.average) = (64, MAX_WEIGHT, true),
    input: |_| integers(&[i64::MAX, i64::MIN, 0, -1]),
    weight: |_| MAX_WEIGHT,
    ..PLAIN
};

pub fn add(folder: &mut Folder) -> Bases {
    let protocol = folder.protocol;
    let mut add = |name: &str, about: &str, script: Script| {
        let round = script.run(protocol);
        round.accept(folder, &format!("valid-{name}"), about, &round.receipt);
        round
    };
    for (name, about, script) in rounds(protocol).into_iter().chain(values()) {
        add(name, about, script);
    }
    let in_mode = |mode| Script { kind: Kind { name: mode, mode, ..Kind::SHARED }, ..RECOVERED };
    let bases = Bases {
        small: add("three-users", "A plan with no backups", Script { kind: THREE, ..PLAIN }),
        plain: add("plain", "A weighted sum of mixed types, with nobody lost", PLAIN),
        recovered: add("recovered", "An offline and a silent member use up the budget", RECOVERED),
        per_member: add(
            "per-member",
            "A silent member, with a set of backups for each member",
            PER_MEMBER,
        ),
        malicious: in_mode("malicious").run(protocol),
        semi_honest: in_mode("semi-honest").run(protocol),
    };
    let base = &bases.recovered;
    let receipt = base.edited(|receipt| base.certify(receipt, &base.backups(receipt)));
    base.accept(folder, "valid-every-backup", "All backups endorse, more than needed", &receipt);
    bases
}

fn rounds(protocol: Protocol) -> Vec<(&'static str, &'static str, Script)> {
    let large = Kind { name: "unlisted", users: 301, rate: "0.05", ..Kind::SHARED };
    let sparse = Kind { name: "sparse", users: 40, layout: "per-member", ..large };
    let world = sparse.world(protocol);
    let has_neighbour = |&round: &u64| {
        let roles = world.selection(round);
        roles.committee().iter().any(|&member| roles.backups_of(member).contains(&(member + 1)))
            && roles.committee().iter().all(|member| !roles.backups().contains(member))
    };
    let round = (1..).find(has_neighbour).unwrap();
    vec![
        (
            "per-member-sparse",
            "Sets of backups that leave most users out, one with the user after its member",
            Script { kind: sparse, round, silent: &[0], ..PLAIN },
        ),
        ("first-beacon", "The first usable beacon", Script { round: 1, ..UNWEIGHTED }),
        ("last-beacon", "The last usable beacon", Script { round: 1000, ..UNWEIGHTED }),
        ("offline", "Two members are offline", Script { offline: &[1, 4], ..PLAIN }),
        ("silent", "Two members are silent", Script { silent: &[0, 4], ..PLAIN }),
        (
            "fewest-users",
            "Exactly min_users, and two attesters are not among them",
            Script { abstaining: &[0, 3], ..PLAIN },
        ),
        (
            "one-value",
            "A single value",
            Script { kind: THREE, input: |user| integers(&[user.into()]), ..UNWEIGHTED },
        ),
        (
            "unlisted",
            "301 users, whose draws take more than one block of output",
            Script { kind: large, round: 300, offline: &[3], silent: &[9, 17], ..PLAIN },
        ),
    ]
}

fn values() -> Vec<(&'static str, &'static str, Script)> {
    let mean =
        Script { options: |options| (options.max_weight, options.average) = (5, true), ..PLAIN };
    let narrowest = Script {
        options: |options| options.bits = 2,
        input: |user| integers(&[1, -2, 0, i64::from(user % 4) - 2].repeat(15)),
        ..UNWEIGHTED
    };
    let full_scalars = Script {
        options: |options| options.bits = 59,
        input: |_| integers(&[(1 << 58) - 1; 7]),
        ..UNWEIGHTED
    };
    let int64 = Script { options: |options| options.bits = 64, ..UNWEIGHTED };
    let float32 = Script { options: |options| options.range = 1e38, ..UNWEIGHTED };
    let tiny = Script {
        options: |options| options.range = 1e-100,
        input: |_| vector(Values::Float64(vec![1e-100, -3e-101])),
        ..UNWEIGHTED
    };
    vec![
        ("table", "A table with row labels", Script { input: table, ..UNWEIGHTED }),
        (
            "rounded-means",
            "Means whose last bit depends on the order of the divisions",
            Script {
                options: |options| {
                    (options.bits, options.max_weight, options.average) = (64, 5, true)
                },
                input: many_digits,
                ..PLAIN
            },
        ),
        ("mean", "A weighted mean of mixed types", mean),
        (
            "odd-scale",
            "A coarse scale that is no short decimal",
            Script { scale: Some(10.0 / 3.0), ..mean },
        ),
        (
            "shapes",
            "Tensors with no side, an empty side, and 64 sides",
            Script { input: shapes, ..PLAIN },
        ),
        ("narrowest", "Two bits a value, in lanes of five", narrowest),
        ("full-scalars", "Lanes of 63 bits fill all 252 bits of every scalar", full_scalars),
        ("widest", "64 bits and the largest weight, with lanes at both bounds", WIDEST),
        (
            "widest-floats",
            "Floats at both ends of the range, in 64 bits",
            Script { input: |_| vector(Values::Float64(vec![8.0, -8.0, 0.375])), ..WIDEST },
        ),
        ("smallest-range", "The smallest range", tiny),
        (
            "int64-bounds",
            "Sums at both ends of int64",
            Script { input: |user| split(user, [i64::MAX, i64::MIN], [0, 0]), ..int64 },
        ),
        (
            "int64-above",
            "A sum one above int64",
            Script { input: |user| split(user, [0, i64::MAX], [0, 1]), overflows: true, ..int64 },
        ),
        (
            "int64-below",
            "A sum one below int64",
            Script { input: |user| split(user, [0, i64::MIN], [0, -1]), overflows: true, ..int64 },
        ),
        (
            "float32-above",
            "A sum too large for float32",
            Script { input: |_| vector(Values::Float32(vec![9e37])), overflows: true, ..float32 },
        ),
    ]
}

/// Values for users 0 and 1, and zeros for the rest.
fn split(user: u32, first: [i64; 2], second: [i64; 2]) -> Tensors {
    integers([first, second].get(user as usize).unwrap_or(&[0, 0]))
}

pub fn tensor(name: &str, shape: &[u64], values: Values) -> Tensor {
    Tensor { name: name.into(), shape: shape.into(), values }
}

pub fn model(user: u32) -> Tensors {
    let value = |at: u32| f64::from((user * 7 + at * 13) % 31) / 2.1 - 7.0;
    let tensors = vec![
        tensor("weight", &[2, 3], Values::Float32((0..6).map(|at| value(at) as f32).collect())),
        tensor("bias", &[2], Values::Float64(vec![value(6), value(7)])),
        tensor("count", &[2], Values::Integer(vec![i64::from(user) * 1000, -3])),
    ];
    Tensors::new(tensors).unwrap()
}

fn many_digits(user: u32) -> Tensors {
    let places = (1..=12).map(|at| i64::from(user * 17 + at));
    let tensors = vec![
        tensor(
            "real",
            &[12],
            Values::Float64(places.clone().map(|at| (at as f64).sqrt() / 2.0).collect()),
        ),
        tensor("whole", &[12], Values::Integer(places.map(|at| i64::MAX / at).collect())),
    ];
    Tensors::new(tensors).unwrap()
}

fn shapes(user: u32) -> Tensors {
    let tensors = vec![
        tensor("", &[], Values::Float64(vec![f64::from(user) / 4.0])),
        tensor("empty", &[1 << 28, 0], Values::Float32(vec![])),
        tensor("deep", &[1; 64], Values::Integer(vec![user.into()])),
    ];
    Tensors::new(tensors).unwrap()
}

fn table(user: u32) -> Tensors {
    let columns = vec![
        tensor("beds", &[2], Values::Integer(vec![user.into(), 30])),
        tensor("cost", &[2], Values::Float64(vec![1.99, f64::from(user) / 2.0])),
    ];
    let rows = Rows { heading: "ward".into(), labels: vec!["North".into(), "Süd".into()] };
    Tensors::table(columns, rows).unwrap()
}

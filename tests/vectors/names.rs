//! Valid receipts with names that a careless verifier changes or miscounts.

use std::sync::Arc;

use lisa_protocol::{Federation, FederationOptions, Registry, Rows, SecretKey, Tensors, Values};
use lisa_tests::world::World;

use crate::folder::Folder;
use crate::honest::{Kind, Script};
use crate::valid::{THREE, UNWEIGHTED, tensor};

/// Equal without the byte-order mark.
const MARKED: [&str; 3] = ["a", "\u{feff}a", "\u{feff}"];
/// The first two are equal in each of Unicode's normal forms, and the last two in NFKC and NFKD.
const UNNORMALISED: [&str; 4] = ["\u{e9}", "e\u{301}", "fi", "\u{fb01}"];

pub fn add(folder: &mut Folder) {
    let marked = Script {
        kind: Kind { name: "marked-names", amend: |world| rename(world, &MARKED), ..THREE },
        input: |_| table(&MARKED),
        ..UNWEIGHTED
    };
    let unnormalised = Script {
        kind: Kind {
            name: "unnormalised-names",
            amend: |it| rename(it, &UNNORMALISED[..2]),
            ..THREE
        },
        input: |_| table(&UNNORMALISED),
        ..UNWEIGHTED
    };
    let longest = Script {
        kind: Kind { name: "longest-names", amend: |world| rename(world, &[&long(254)]), ..THREE },
        input: |_| table(&[&long(1024)]),
        ..UNWEIGHTED
    };
    for (about, script) in [
        ("Names, labels and a heading that start with a byte-order mark", marked),
        ("Names and labels that differ only until they are normalised", unnormalised),
        ("Names, a label and a heading with as many bytes as they may have", longest),
    ] {
        let round = script.run(folder.protocol);
        round.accept(folder, &format!("valid-{}", script.kind.name), about, &round.receipt);
    }
}

/// Gives the users new keys, and names them after `stems` in turn, with their index added.
fn rename(world: &mut World, stems: &[&str]) {
    let mut key = |name: &str| Arc::new(SecretKey::generate_with(name, &mut world.rng).unwrap());
    let server = key("server").public();
    let names = (0..world.keys.len()).map(|user| format!("{}{user}", stems[user % stems.len()]));
    world.keys = names.map(|name| key(&name)).collect();
    let users = world.keys.iter().map(|key| key.user().clone()).collect();
    world.registry = Arc::new(Registry::new(users).unwrap());
    let (old, mut options) = (&world.federation, FederationOptions::default());
    (options.protocol, options.plan) = (old.protocol(), *old.options());
    let federation = Federation::create(&world.registry, &server, old.chain().clone(), &options);
    world.federation = Arc::new(federation.unwrap());
}

/// A table with these as its columns' names and as its labels, and the last as its heading.
fn table(names: &[&str]) -> Tensors {
    let values = || Values::Integer((0..names.len() as i64).collect());
    let columns = names.iter().map(|name| tensor(name, &[names.len() as u64], values()));
    let labels = names.iter().map(|&name| name.into()).collect();
    let rows = Rows { heading: names[names.len() - 1].into(), labels };
    Tensors::table(columns.collect(), rows).unwrap()
}

/// Text of this many bytes, in characters of one byte and of four.
fn long(bytes: usize) -> String {
    "\u{1d11e}".to_owned() + &"a".repeat(bytes - 4)
}

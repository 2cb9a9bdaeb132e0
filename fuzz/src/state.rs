//! What parties read back from their disks. The first byte says which, and the
//! second chooses the federation.

use std::fs;

use lisa_client::State;
use lisa_protocol::*;
use lisa_server::internal::Record;

use crate::fixture::{Fixture, TWO_BLOCKS};
use crate::log::Fold;
use crate::{Seed, Target, accepted};

pub const TARGET: Target = Target { name: "state", seeds, check };

const LEDGER: u8 = 0;
const SECRET: u8 = 1;
const FOLDER: u8 = 2;
const LOG: u8 = 3;

/// Every stored format begins with these bytes, so they divide an input into files or entries.
const MARK: &[u8] = b"LiSA";

fn check(input: &[u8]) -> bool {
    let [kind, fixture, bytes @ ..] = input else { return false };
    let fixture = Fixture::get(*fixture);
    match kind % (LOG + 1) {
        LEDGER => {
            accepted(Ledger::from_bytes(bytes)).map(|read| assert_eq!(read.to_bytes(), bytes))
        }
        SECRET => secret(fixture, bytes),
        FOLDER => folder(fixture, bytes),
        _ => log(fixture, bytes),
    }
    .is_some()
}

fn secret(fixture: &Fixture, bytes: &[u8]) -> Option<()> {
    let mut party = fixture.start(0, &Ledger::default());
    accepted(party.resume(bytes))?;
    assert_eq!(*party.suspend().unwrap(), bytes);
    Some(())
}

fn folder(fixture: &Fixture, bytes: &[u8]) -> Option<()> {
    let root = tempfile::tempdir().unwrap();
    let own = root.path().join(fixture.federation.fingerprint().to_string());
    fs::create_dir(&own).unwrap();
    let files = pieces(bytes);
    for (name, bytes) in ["ledger", "submission", ".lisa-unfinished"].into_iter().zip(&files) {
        fs::write(own.join(name), bytes).unwrap();
    }
    let state = accepted(State::open(root.path(), &fixture.federation))?;
    // A damaged ledger must never pass for an empty one.
    assert_eq!(state.ledger().to_bytes(), files[0]);
    Some(())
}

/// Folds entries that no gate has checked, and publishes if they lead that far.
fn log(fixture: &Fixture, bytes: &[u8]) -> Option<()> {
    let record = |(entry, time): (&[u8], u64)| Record { time: 1000 * time, entry: entry.to_vec() };
    let mut records = pieces(bytes).into_iter().zip(0..).map(record);
    let mut fold = Fold::open(fixture, &records.next()?)?;
    for record in records {
        let turn = fold.coordinator.turn();
        fold.apply(&record)?;
        fold.coordinator.is_complete();
        if fold.coordinator.turn() != turn {
            fold.duties().iter().for_each(|(_, duty)| drop(Duty::from_bytes(duty).unwrap()));
        }
    }
    // A valid task may need gigabytes.
    if fold.task.layout().values() > TWO_BLOCKS {
        return None;
    }
    let vectors = fixture.played().iter().flat_map(|played| played.vectors.clone()).collect();
    let receipt = accepted(fold.publish(&vectors)?)?;
    if fixture.is_verifiable() {
        fixture.assert_true_sum(&verify(&fixture.federation, &receipt).unwrap());
    }
    Some(())
}

fn pieces(bytes: &[u8]) -> Vec<&[u8]> {
    let marks = (1..bytes.len()).filter(|&at| bytes[at..].starts_with(MARK));
    let cuts: Vec<_> = [0].into_iter().chain(marks).chain([bytes.len()]).collect();
    cuts.windows(2).map(|cut| &bytes[cut[0]..cut[1]]).collect()
}

/// What one user leaves on its disk.
fn disk_seeds(fixture: &Fixture) -> Vec<Seed> {
    let played = &fixture.played()[1];
    let ledgers = played.ledgers.iter().map(Ledger::to_bytes);
    let mut seeds: Vec<_> =
        ledgers.map(|ledger| Seed::valid(&[LEDGER, fixture.id], ledger)).collect();
    seeds.push(Seed::valid(&[SECRET, fixture.id], &played.secrets[0]));

    let root = tempfile::tempdir().unwrap();
    let mut state = State::open(root.path(), &fixture.federation).unwrap();
    let (_, upload) =
        played.exchanges.iter().find(|(duty, _)| duty.step() == Step::Submit).unwrap();
    state.record(&played.ledgers[0], Some(upload)).unwrap();
    let own = root.path().join(fixture.federation.fingerprint().to_string());
    let files = ["ledger", "submission"].map(|name| fs::read(own.join(name)).unwrap());
    seeds.push(Seed::valid(&[FOLDER, fixture.id], files.concat()));
    seeds
}

fn seeds() -> Vec<Seed> {
    let first = |protocol| Fixture::all().find(|fixture| fixture.protocol() == protocol).unwrap();
    let mut seeds: Vec<_> = Protocol::ALL.map(first).into_iter().flat_map(disk_seeds).collect();
    for fixture in Fixture::all() {
        for played in fixture.played() {
            let entries: Vec<_> =
                played.log.iter().map(|entry| entry.to_bytes(fixture.protocol())).collect();
            seeds.push(Seed::valid(&[LOG, fixture.id], entries.concat()));
        }
    }
    seeds
}

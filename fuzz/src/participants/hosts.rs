//! The honest parties' machines, which crash, lose writes and restore old secrets.

use std::io;

use lisa_protocol::*;

use super::oracle::Oracle;
use crate::fixture::{Fixture, rng};
use crate::{accepted, recent};

pub struct Hosts {
    pub oracle: Oracle,
    fixture: &'static Fixture,
    /// Started on first use, from `machines`.
    running: Vec<Option<Participant>>,
    machines: Vec<Machine>,
    /// Counts duties, so that each has randomness of its own.
    asked: u64,
}

#[derive(Clone, Default)]
struct Machine {
    disk: Ledger,
    is_full: bool,
    /// Every round secret that a process has left behind.
    secrets: Vec<Vec<u8>>,
    /// How far back the secret lies that the next process starts with.
    age: u8,
}

impl Journal for Machine {
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        if std::mem::take(&mut self.is_full) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.disk = ledger.clone();
        Ok(())
    }
}

impl Hosts {
    pub fn new(fixture: &'static Fixture, corrupt: u32) -> Self {
        let machines = vec![Machine::default(); fixture.keys.len()];
        let running = machines.iter().map(|_| None).collect();
        Self { oracle: Oracle::new(fixture, corrupt), fixture, running, machines, asked: 0 }
    }

    /// Puts a duty to an honest party, and has the oracle judge its answer.
    pub fn ask(&mut self, user: u32, duty: &[u8]) -> Option<Reply> {
        let duty = accepted(Duty::from_bytes(duty))?;
        let machine = &mut self.machines[user as usize];
        let party = self.running[user as usize].get_or_insert_with(|| {
            let mut party = self.fixture.start(user, &machine.disk);
            party.offer(self.oracle.offered.contains(&user).then(|| self.fixture.input(user)));
            if let Some(secret) = recent(&machine.secrets, machine.age) {
                party.resume(secret).unwrap();
            }
            party
        });
        self.asked += 1;
        let reply = accepted(party.answer_with(&duty, machine, &mut rng(self.asked)))?;
        self.oracle.answered(user, &duty.work, &reply.answer.body);
        Some(reply)
    }

    /// Kills a party. It comes back with its true ledger, and any secret that it ever saved.
    pub fn restart(&mut self, user: u32, age: u8) {
        let secret = self.running[user as usize].take().and_then(Participant::suspend);
        let machine = &mut self.machines[user as usize];
        machine.secrets.extend(secret.map(|secret| secret.to_vec()));
        machine.age = age;
    }

    pub fn offer(&mut self, user: u32) {
        self.oracle.offered.insert(user);
        if let Some(party) = &mut self.running[user as usize] {
            party.offer(Some(self.fixture.input(user)));
        }
    }

    pub fn fail_next_write(&mut self, user: u32) {
        self.machines[user as usize].is_full = true;
    }
}

/// A copy holds the disks, and no running process.
impl Clone for Hosts {
    fn clone(&self) -> Self {
        let (oracle, machines) = (self.oracle.clone(), self.machines.clone());
        let running = machines.iter().map(|_| None).collect();
        Self { oracle, fixture: self.fixture, running, machines, asked: self.asked }
    }
}

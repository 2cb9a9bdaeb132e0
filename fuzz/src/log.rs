//! One log, folded both by a coordinator and by the server.

use std::collections::HashMap;
use std::sync::Arc;

use lisa_protocol::internal::Stored;
use lisa_protocol::*;
use lisa_server::internal::{Entry, Job, Record, Round};

use crate::accepted;
use crate::fixture::Fixture;

const FORMAT: Stored = Stored { name: "log entry", magic: b"LiSAlogs", version: 1 };

pub struct Fold {
    pub coordinator: Coordinator,
    pub task: Arc<Task>,
    server: Round,
    format: Stored,
}

impl Fold {
    pub fn open(fixture: &Fixture, first: &Record) -> Option<Self> {
        let Fixture { federation, registry, .. } = fixture;
        let server = accepted(Round::open(federation, registry, first))?;
        let format = FORMAT.of(fixture.protocol());
        let Ok(Entry::Opened { beacon, task, .. }) = format.decode(&first.entry) else {
            panic!("a round opened on another kind of entry");
        };
        let coordinator =
            Coordinator::new(federation.clone(), registry.clone(), beacon, task.clone()).unwrap();
        Some(Self { coordinator, task, server, format })
    }

    /// Whether the entry counted, or nothing if it is malformed.
    pub fn apply(&mut self, record: &Record) -> Option<bool> {
        let verdict = accepted(self.server.apply(record))?;
        if let Entry::Event(event) = self.format.decode(&record.entry).unwrap() {
            let before = self.position();
            assert_eq!(self.coordinator.apply(event), verdict, "two folds of one log differ");
            assert!(verdict.is_ok() || self.position() == before, "a refused event had an effect");
        }
        let can_publish = self.server.free_jobs(0).contains(&Job::Publish);
        assert!(!can_publish || self.coordinator.unmasking().is_some(), "publishing too early");
        Some(accepted(verdict).is_some())
    }

    /// What the server asks of whom.
    pub fn duties(&self) -> Vec<(u32, Arc<Vec<u8>>)> {
        let duty = |&user| (user, self.coordinator.duty(user).unwrap());
        self.coordinator.waiting().iter().map(duty).collect()
    }

    pub fn position(&self) -> (u32, Result<Step, Failure>, Vec<u32>) {
        let waiting = self.coordinator.waiting().iter().copied().collect();
        (self.coordinator.turn(), self.coordinator.step().map_err(Clone::clone), waiting)
    }

    /// What the server would publish, if the round has come that far.
    pub fn publish(
        &self,
        vectors: &HashMap<Digest, Arc<Vec<u8>>>,
    ) -> Option<Result<Vec<u8>, Failure>> {
        Some(self.coordinator.unmasking()?.publish_all(|name| Some(&vectors.get(name)?[..])))
    }
}

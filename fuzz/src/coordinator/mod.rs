//! An honest server, against hostile users, racing replicas and restarts.
//!
//! The first byte chooses the federation, and the rest are moves. After the last,
//! everyone who is still asked answers honestly.

mod users;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use lisa_protocol::internal::{Body, Work, decode, encode};
use lisa_protocol::*;
use lisa_server::internal::{Entry, Job, Record};

use crate::fixture::Fixture;
use crate::log::Fold;
use crate::script::{self, Move, has, plain};
use crate::{Seed, Target, accepted, pick, recent};

pub const TARGET: Target = Target { name: "coordinator", seeds, check };

/// The users answer, and the step is closed.
const STEP: Move = plain(0);
const ANSWER: Move = plain(1);
const CLOSE: Move = plain(2);
/// An earlier reply comes again, from its sender or another.
const RESEND: Move = plain(3);
/// Another replica appends an earlier entry again.
const APPEND: Move = plain(4);
const JOB: Move = plain(5);
const RESTART: Move = plain(6);

// What a user does to its honest reply.
const CHANGE_BODY: u8 = 1;
const CHANGE_VECTOR: u8 = 2;
const COPY: u8 = 3;
const DECLINE: u8 = 4;
const GARBLE: u8 = 5;
const DELAY: u8 = 6;

struct Server {
    fixture: &'static Fixture,
    fold: Fold,
    log: Vec<Record>,
    vectors: HashMap<Digest, Arc<Vec<u8>>>,
    replies: Vec<(u32, Reply)>,
    /// The users that signed what an honest one would not, before any share was asked for.
    cheats: BTreeSet<u32>,
    /// What went out in the steps that may happen only once.
    asked: HashMap<Step, Work>,
}

fn check(input: &[u8]) -> bool {
    let [fixture, moves @ ..] = input else { return false };
    let fixture = Fixture::get(*fixture);
    let log = vec![Record { time: 0, entry: fixture.opened().to_bytes(fixture.protocol()) }];
    let fold = Fold::open(fixture, &log[0]).unwrap();
    let (vectors, replies, cheats, asked) = Default::default();
    let mut server = Server { fixture, fold, log, vectors, replies, cheats, asked };
    for step in script::parse(moves) {
        server.play(step);
    }
    // Seven steps, and another dealing for each member that is lost.
    for _ in 0..7 + fixture.federation.plan().committee {
        if server.fold.coordinator.step().is_ok_and(|step| step != Step::Publish) {
            server.play(STEP);
        }
    }
    server.finish()
}

impl Server {
    fn play(&mut self, step: Move) {
        match step.kind % (RESTART.kind + 1) {
            0 => {
                [ANSWER, CLOSE].iter().for_each(|part| self.play(Move { kind: part.kind, ..step }))
            }
            1 => {
                let duties = self.fold.duties().into_iter().zip(0..);
                for ((user, duty), at) in duties.filter(|&(_, at)| !has(step.skip, at)) {
                    self.answer(user, &duty, if has(step.set, at) { step } else { ANSWER });
                }
            }
            2 => drop(self.append(self.encode(&Entry::Event(self.fold.coordinator.close())))),
            3 => {
                if let Some((user, reply)) = recent(&self.replies, step.age).cloned() {
                    let taken = self.receive(user ^ u32::from(step.set), &reply);
                    assert!(!taken || step.set == 0, "one user's answer passed for another's");
                }
            }
            4 => {
                if let Some(record) = recent(&self.log[1..], step.age) {
                    let (entry, before) = (record.entry.clone(), self.fold.position());
                    self.append(entry);
                    assert_eq!(self.fold.position(), before, "an entry counted twice");
                }
            }
            5 => {
                let part = step.age.into();
                let job = *pick(&[Job::Sum(part), Job::Rebuild(part), Job::Publish], step.set);
                let lease =
                    Entry::Lease { job, replica: step.skip.into(), duration_ms: step.at.into() };
                self.append(self.encode(pick(&[lease, Entry::Done(job)], step.trick)));
            }
            _ => self.restart(),
        }
    }

    fn answer(&mut self, user: u32, bytes: &[u8], step: Move) {
        let duty = Duty::from_bytes(bytes).unwrap();
        if matches!(duty.step(), Step::Submit | Step::Unmask | Step::Endorse) {
            let first = self.asked.entry(duty.step()).or_insert_with(|| duty.work.clone());
            assert!(*first == duty.work, "the server changed its setup, users or dropped set");
        }
        let Some(honest) = users::honest(self.fixture, user, bytes) else {
            return assert!(self.cheats.contains(&user), "an honest user refused {duty:?}");
        };
        let sign = |body, vector| users::signed(self.fixture, user, &duty, body, vector);
        let (body, vector) = (honest.answer.body.clone(), honest.vector.to_vec());
        let trick = step.trick % (DELAY + 1);
        let reply = match trick {
            CHANGE_BODY => decode(&step.tamper(encode(&body))).ok().map(|body| sign(body, vector)),
            CHANGE_VECTOR => Some(sign(body, step.tamper(vector))),
            COPY => recent(&self.replies, step.age)
                .map(|(_, other)| sign(other.answer.body.clone(), other.vector.to_vec())),
            DECLINE => Some(sign(Body::Decline, Vec::new())),
            GARBLE => Answer::from_bytes(&step.tamper(honest.answer.to_bytes()))
                .ok()
                .map(|answer| Reply::new(answer, vector)),
            _ => Some(honest.clone()),
        };
        let Some(reply) = reply else { return };
        self.replies.push((user, reply.clone()));
        if trick == DELAY {
            return;
        }
        let is_honest = reply.answer == honest.answer;
        if !is_honest && !matches!(trick, DECLINE | GARBLE) && duty.step() <= Step::Unmask {
            self.cheats.insert(user);
        }
        let taken = self.receive(user, &reply);
        assert!(!taken || is_honest || trick != GARBLE, "an answer was changed on its way");
        assert!(taken || !is_honest || !self.cheats.is_empty(), "an honest answer was refused");
    }

    /// Does what the server does with a posted reply, and tells whether it is in the log.
    fn receive(&mut self, user: u32, reply: &Reply) -> bool {
        let coordinator = &self.fold.coordinator;
        let mut admit = || -> Result<_, Violation> {
            if coordinator.has_taken(user, &reply.answer)? {
                return Ok(None);
            }
            let admitted = coordinator.gate().admit(user, reply.answer.clone())?;
            let name = admitted.vector().map(StoredVector::name);
            let event = admitted.with_vector(&reply.vector)?;
            self.vectors.extend(name.map(|name| (name, reply.vector.clone())));
            Ok(Some(event))
        };
        accepted(admit()).is_some_and(|event| {
            event.is_none_or(|event| self.append(self.encode(&Entry::Event(event))))
        })
    }

    fn encode(&self, entry: &Entry) -> Vec<u8> {
        entry.to_bytes(self.fixture.protocol())
    }

    fn append(&mut self, entry: Vec<u8>) -> bool {
        self.log.push(Record { time: 100 * self.log.len() as u64, entry });
        let counted = self.fold.apply(self.log.last().unwrap()).unwrap();
        // Only this fold is asked after each entry, and the others must agree all the same.
        self.fold.coordinator.is_complete();
        counted
    }

    fn restart(&mut self) {
        let mut fold = Fold::open(self.fixture, &self.log[0]).unwrap();
        for record in &self.log[1..] {
            fold.apply(record).unwrap();
        }
        let state = |fold: &Fold| (fold.position(), fold.duties(), fold.publish(&self.vectors));
        assert!(state(&fold) == state(&self.fold), "a restart changed the round");
        self.fold = fold;
    }

    /// Judges how the round ended, and tells whether it has a result.
    fn finish(&self) -> bool {
        let outcome = match self.fold.coordinator.step() {
            Ok(_) => self.fold.publish(&self.vectors).expect("the round does not end"),
            Err(failure) => Err(failure.clone()),
        };
        match &outcome {
            Ok(receipt) => {
                let result = open_result(&self.fixture.federation, receipt).unwrap();
                if result.is_verified() || self.cheats.is_empty() {
                    self.fixture.assert_true_sum(&result);
                }
            }
            Err(Failure::Damaged(cause)) => panic!("users damaged the server's state: {cause}"),
            Err(Failure::WrongSum(_)) => assert!(!self.cheats.is_empty(), "honest vectors failed"),
            Err(_) => {}
        }
        accepted(outcome).is_some()
    }
}

fn seeds() -> Vec<Seed> {
    let first = |trick| STEP.set(1).trick(trick);
    let silent = [STEP, STEP, STEP, STEP.skip(1)];
    let release = first(CHANGE_BODY).flip(9);
    // Each has whether it ends with a result, and its moves.
    let scripts: [(bool, &[Move]); 11] = [
        (true, &[STEP, STEP, RESTART, STEP, JOB, JOB.trick(1), STEP, RESTART]),
        (true, &[STEP, APPEND, STEP.skip(1), STEP, first(DECLINE)]),
        (true, &[&silent[..], &[RESTART, ANSWER, APPEND.age(1), RESEND]].concat()),
        (true, &[&silent[..], &[release, release, RESTART]].concat()),
        (true, &[STEP, STEP.set(2).trick(COPY), RESEND.set(1)]),
        (true, &[STEP, first(CHANGE_BODY).flip(120), first(GARBLE).flip(40)]),
        (true, &[STEP, STEP, ANSWER.set(1).trick(DELAY), CLOSE, RESEND.age(4)]),
        (false, &[STEP, STEP, first(CHANGE_VECTOR).flip(30)]),
        (false, &[STEP, STEP, STEP, first(CHANGE_VECTOR).flip(30)]),
        (false, &[STEP, STEP, STEP.skip(7)]),
        (false, &[&silent[..], &[CLOSE]].concat()),
    ];
    let mut seeds = Vec::new();
    for fixture in Fixture::all() {
        seeds.extend(scripts.map(|(accepted, moves)| Seed {
            input: script::write(&[fixture.id], moves),
            accepted,
        }));
        // A wrong upload that stays in range, which only a commitment can show.
        let input = script::write(&[fixture.id], &[STEP, STEP, first(CHANGE_VECTOR).flip(4)]);
        seeds.push(Seed { input, accepted: !fixture.is_verifiable() });
    }
    seeds
}

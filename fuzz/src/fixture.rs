//! Tiny federations and honest rounds in them, each made once in a process.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use lisa_protocol::*;
use lisa_server::internal::{Entry, Job};
use lisa_tests::world::{World, floats, integers, options, task};
use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;

/// Each withstands one corrupt user. The one of six may lose two, and the others one.
const PLANS: [(u32, &str, &str, &str); 5] = [
    (5, "verifiable", "shared", "0.2"),
    (5, "verifiable", "per-member", "0.2"),
    (6, "verifiable", "shared", "0.34"),
    (5, "malicious", "shared", "0.2"),
    (5, "semi-honest", "shared", "0.2"),
];
pub const FIXTURES: u8 = PLANS.len() as u8;
/// The round that is played. It has one before it and one after.
pub const ROUND: u64 = 2;

pub struct Fixture {
    pub id: u8,
    pub federation: Arc<Federation>,
    pub registry: Arc<Registry>,
    pub keys: Vec<Arc<SecretKey>>,
    pub task: Arc<Task>,
    selections: [Arc<Selection>; 3],
    played: OnceLock<[Played; 2]>,
}

/// All that an honest round leaves behind.
#[derive(Default)]
pub struct Played {
    /// The first duty of each step, with its answer.
    pub exchanges: Vec<(Duty, Reply)>,
    pub log: Vec<Entry>,
    pub vectors: HashMap<Digest, Arc<Vec<u8>>>,
    pub ledgers: Vec<Ledger>,
    /// The round secrets that were never spent.
    pub secrets: Vec<Vec<u8>>,
    pub receipt: Vec<u8>,
}

impl Fixture {
    pub fn get(choice: u8) -> &'static Self {
        static ALL: [OnceLock<Fixture>; PLANS.len()] = [const { OnceLock::new() }; PLANS.len()];
        let id = choice % FIXTURES;
        ALL[usize::from(id)].get_or_init(|| {
            let (users, mode, layout, dropout) = PLANS[usize::from(id)];
            let world = World::new(1, users, options(mode, layout, "0.1", dropout)).unwrap();
            let selections = [ROUND - 1, ROUND, ROUND + 1].map(|round| world.selection(round));
            let World { federation, registry, keys, .. } = world;
            let task = Arc::new(task(&integers(&[0, 0]), |options| options.max_weight = 2));
            Self { id, federation, registry, keys, task, selections, played: OnceLock::new() }
        })
    }

    pub fn all() -> impl Iterator<Item = &'static Self> {
        (0..FIXTURES).map(Self::get)
    }

    pub fn users(&self) -> Vec<u32> {
        (0..self.federation.users()).collect()
    }

    /// The roles in [`ROUND`], the round after it, or the round before it.
    pub fn selection(&self, choice: u8) -> &Arc<Selection> {
        &self.selections[(usize::from(choice) + 1) % 3]
    }

    pub fn is_verifiable(&self) -> bool {
        self.federation.mode() == Mode::Verifiable
    }

    pub fn start(&self, user: u32, ledger: &Ledger) -> Participant {
        let key = self.keys[user as usize].clone();
        let membership = self.registry.membership(&key.user().signing_key).unwrap();
        let ledger = Ledger::from_bytes(&ledger.to_bytes()).unwrap();
        Participant::new(self.federation.clone(), key, &membership, ledger).unwrap()
    }

    pub fn opened(&self) -> Entry {
        let beacon = *self.selection(0).beacon();
        Entry::Opened { beacon, task: self.task.clone(), deadline_ms: 60_000 }
    }

    /// A round in which everyone answers, and one in which a member is rebuilt.
    pub fn played(&self) -> &[Played; 2] {
        let member = self.selection(0).committee()[0];
        self.played.get_or_init(|| [None, Some(member)].map(|silent| self.play(silent)))
    }

    fn play(&self, silent: Option<u32>) -> Played {
        let (federation, registry) = (self.federation.clone(), self.registry.clone());
        let beacon = *self.selection(0).beacon();
        let mut server = Coordinator::new(federation, registry, beacon, self.task.clone()).unwrap();
        let start = |user| self.start(user, &Ledger::default());
        let mut parties: Vec<_> = self.users().into_iter().map(start).collect();
        parties.iter_mut().for_each(|party| party.offer(Some(input(party.index()))));
        let (mut played, mut rng) = (Played::default(), rng(0));
        played.log.push(self.opened());
        while server.unmasking().is_none() {
            let step = server.step().unwrap();
            let (mut events, mut exchanges) = (Vec::new(), Vec::new());
            for &user in server.waiting() {
                if step == Step::Unmask && Some(user) == silent {
                    continue;
                }
                let duty = Duty::from_bytes(&server.duty(user).unwrap()).unwrap();
                let party = &mut parties[user as usize];
                let reply = party.answer_with(&duty, &mut Ledger::default(), &mut rng).unwrap();
                let admitted = server.gate().admit(user, reply.answer.clone()).unwrap();
                let stored = admitted.vector().map(|vector| (vector.name(), reply.vector.clone()));
                played.vectors.extend(stored);
                events.push(admitted.with_vector(&reply.vector).unwrap());
                exchanges.push((duty, reply));
            }
            played.exchanges.extend(exchanges.into_iter().take(1));
            for event in events.into_iter().chain([server.close()]) {
                played.log.push(Entry::Event(event.clone()));
                server.apply(event).unwrap();
            }
        }
        let job = Job::Sum(0);
        played.log.extend([Entry::Lease { job, replica: 1, duration_ms: 9000 }, Entry::Done(job)]);
        let stored = |name: &_| Some(&played.vectors.get(name)?[..]);
        played.receipt = server.unmasking().unwrap().publish_all(stored).unwrap();
        played.ledgers = parties.iter().map(|party| party.ledger().clone()).collect();
        played.secrets = parties.into_iter().filter_map(|p| Some(p.suspend()?.to_vec())).collect();
        played
    }
}

pub fn rng(seed: u64) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(seed)
}

/// A user's weight and values. No two sets of users have the same sum.
fn private(user: u32) -> (i64, [i64; 2]) {
    (1 + i64::from(user % 2), [10 << (2 * user), -3 - i64::from(user)])
}

pub fn input(user: u32) -> Input {
    let (weight, values) = private(user);
    let mut input = Input::new(integers(&values));
    input.weight = weight as u64;
    input
}

/// Holds a result against plain arithmetic on the [`input`]s of the users that it names.
pub fn assert_true_sum(result: &Aggregate) {
    let (mut total, mut sum) = (0, [0.0; 2]);
    for (weight, values) in result.users().iter().copied().map(private) {
        total += weight as u64;
        sum = [0, 1].map(|at| sum[at] + (weight * values[at]) as f64);
    }
    let found = (result.total_weight(), floats(&result.output().unwrap().tensors));
    assert_eq!(found, (total, sum.to_vec()), "an accepted result is not the true sum");
}

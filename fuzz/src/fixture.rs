//! Tiny federations and honest rounds in them, each made once in a process.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use lisa_protocol::Protocol::{V1, V2};
use lisa_protocol::internal::{Blocks, Lanes, encode};
use lisa_protocol::*;
use lisa_server::internal::{Entry, Job};
use lisa_tests::world::{World, floats, integers, options, task};
use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;

/// Each withstands one corrupt user. The one of six may lose two, and the others one.
/// The last number is how many values an input has.
const PLANS: [(Protocol, u32, &str, &str, &str, usize); 10] = [
    (V1, 5, "verifiable", "shared", "0.2", 2),
    (V1, 5, "verifiable", "per-member", "0.2", 2),
    (V1, 6, "verifiable", "shared", "0.34", 2),
    (V1, 5, "malicious", "shared", "0.2", 2),
    (V1, 5, "semi-honest", "shared", "0.2", 2),
    (V2, 5, "verifiable", "shared", "0.2", TWO_BLOCKS),
    (V2, 5, "verifiable", "per-member", "0.2", 2),
    (V2, 6, "verifiable", "shared", "0.34", 2),
    (V2, 5, "malicious", "shared", "0.2", 2),
    (V2, 5, "semi-honest", "shared", "0.2", 2),
];
/// The fewest values that need a second block: nine lanes fill a scalar, and one is the weight's.
pub const TWO_BLOCKS: usize = 9 * 512;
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
            let (protocol, users, mode, layout, dropout, len) = PLANS[usize::from(id)];
            let world =
                World::new(protocol, 1, users, options(mode, layout, "0.1", dropout)).unwrap();
            let selections = [ROUND - 1, ROUND, ROUND + 1].map(|round| world.selection(round));
            let World { federation, registry, keys, .. } = world;
            let task = task(&integers(&vec![0; len]), |options| options.max_weight = 2);
            let blocks = Blocks::new(protocol, Lanes::new(&task, users).scalars());
            assert_eq!(blocks.count, if len == TWO_BLOCKS { 2 } else { 1 });
            let task = Arc::new(task.for_protocol(protocol).unwrap());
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

    pub fn protocol(&self) -> Protocol {
        self.federation.protocol()
    }

    /// Whether `task` is encoded as this federation announces it.
    pub fn is_own_form(&self, task: &Task) -> bool {
        task.for_protocol(self.protocol()).is_ok_and(|own| encode(&own) == encode(task))
    }

    pub fn input(&self, user: u32) -> Input {
        let (weight, values) = self.private(user);
        let mut input = Input::new(integers(&values));
        input.weight = weight as u64;
        input
    }

    /// Holds a result against plain arithmetic on the inputs of the users that it names.
    pub fn assert_true_sum(&self, result: &Aggregate) {
        let (mut total, mut sum) = (0, vec![0.0; self.task.layout().values()]);
        for (weight, values) in result.users().iter().map(|&user| self.private(user)) {
            total += weight as u64;
            sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += (weight * value) as f64);
        }
        let found = (result.total_weight(), floats(&result.output().unwrap().tensors));
        assert_eq!(found, (total, sum), "an accepted result is not the true sum");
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

    /// A user's weight and values. No two sets of users have the same sum.
    fn private(&self, user: u32) -> (i64, Vec<i64>) {
        let pair = [10 << (2 * user), -3 - i64::from(user)];
        let values = (0..self.task.layout().values()).map(|at| pair[at % 2] + at as i64 / 2);
        (1 + i64::from(user % 2), values.collect())
    }

    fn play(&self, silent: Option<u32>) -> Played {
        let (federation, registry) = (self.federation.clone(), self.registry.clone());
        let beacon = *self.selection(0).beacon();
        let mut server = Coordinator::new(federation, registry, beacon, self.task.clone()).unwrap();
        let start = |user| self.start(user, &Ledger::default());
        let mut parties: Vec<_> = self.users().into_iter().map(start).collect();
        parties.iter_mut().for_each(|party| party.offer(Some(self.input(party.index()))));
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

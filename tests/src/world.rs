//! A whole federation in memory, with seeded keys and no transport.

use std::collections::HashMap;
use std::sync::Arc;

use lisa_protocol::*;
use rand::SeedableRng;
use rand::rngs::ChaCha20Rng;

/// Every party of one federation.
pub struct World {
    pub federation: Arc<Federation>,
    pub registry: Arc<Registry>,
    pub beacon_key: BeaconKey,
    pub keys: Vec<Arc<SecretKey>>,
    pub parties: Vec<Participant>,
    /// What each party has on its disk.
    pub disks: Vec<Ledger>,
    pub rng: ChaCha20Rng,
}

/// A round at an honest server.
pub struct Running {
    pub coordinator: Coordinator,
    pub vectors: HashMap<Digest, Arc<Vec<u8>>>,
}

impl World {
    pub const BEACONS: u64 = 1000;

    /// A federation with [`Self::BEACONS`] usable beacons, numbered from 1.
    pub fn new(
        protocol: Protocol,
        seed: u64,
        users: u32,
        plan: PlanOptions,
    ) -> Result<Self, FederationError> {
        let mut options = FederationOptions::default();
        (options.protocol, options.plan) = (protocol, plan);
        let mut rng = ChaCha20Rng::seed_from_u64(seed);
        let mut key = |name: &str| SecretKey::generate_with(name, &mut rng).unwrap();
        let (server, beacon_key) = (key("server"), key("beacon").beacon_key());
        let keys: Vec<_> = (0..users).map(|user| Arc::new(key(&format!("user-{user}")))).collect();
        let registry =
            Arc::new(Registry::new(keys.iter().map(|key| key.user().clone()).collect())?);
        let mut chain = Chain::quicknet().usable(0, Self::BEACONS);
        (chain.hash, chain.public_key) = (Digest::default(), beacon_key.public());
        let federation =
            Arc::new(Federation::create(&registry, &server.public(), chain, &options)?);
        let disks = vec![Ledger::default(); users as usize];
        let mut world =
            Self { federation, registry, beacon_key, keys, parties: Vec::new(), disks, rng };
        world.parties = (0..users).map(|user| world.start(user)).collect();
        Ok(world)
    }

    pub fn users(&self) -> u32 {
        self.federation.users()
    }

    pub fn selection(&self, round: u64) -> Arc<Selection> {
        Arc::new(Selection::new(self.federation.clone(), self.beacon_key.sign(round)).unwrap())
    }

    /// Kills a party and starts it again from its disk.
    pub fn restart(&mut self, user: u32) {
        self.parties[user as usize] = self.start(user);
    }

    pub fn offer(&mut self, user: u32, input: Input) {
        self.parties[user as usize].offer(Some(input));
    }

    /// Puts one duty to an honest party.
    pub fn ask(&mut self, user: u32, duty: &Duty) -> Result<Reply, DutyError> {
        self.parties[user as usize].answer_with(duty, &mut self.disks[user as usize], &mut self.rng)
    }

    pub fn open(&self, round: u64, task: &Task) -> Running {
        let (beacon, task) = (self.beacon_key.sign(round), Arc::new(task.clone()));
        let coordinator =
            Coordinator::new(self.federation.clone(), self.registry.clone(), beacon, task);
        Running { coordinator: coordinator.unwrap(), vectors: HashMap::new() }
    }

    /// Runs one step, in which the users that `answers` picks take part.
    pub fn step(&mut self, round: &mut Running, mut answers: impl FnMut(Step, u32) -> bool) {
        for user in round.coordinator.waiting().clone() {
            let duty = round.duty(user);
            assert!(internal::encode(&duty).len() as u64 <= self.federation.max_duty_bytes());
            if answers(duty.step(), user) {
                let reply = self.ask(user, &duty).unwrap();
                assert!(reply.answer.to_bytes().len() as u64 <= self.federation.max_answer_bytes());
                round.receive(user, &reply).unwrap();
            }
        }
        round.close();
    }

    /// Runs a round to its end, and returns what the server publishes.
    pub fn finish(
        &mut self,
        mut round: Running,
        mut answers: impl FnMut(Step, u32) -> bool,
    ) -> Result<Vec<u8>, Failure> {
        while round.coordinator.step().map_err(Clone::clone)? != Step::Publish {
            self.step(&mut round, &mut answers);
        }
        round.publish()
    }

    fn start(&self, user: u32) -> Participant {
        let key = self.keys[user as usize].clone();
        let membership = self.registry.membership(&key.user().signing_key).unwrap();
        let ledger = Ledger::from_bytes(&self.disks[user as usize].to_bytes()).unwrap();
        Participant::new(self.federation.clone(), key, &membership, ledger).unwrap()
    }
}

impl Running {
    pub fn duty(&self, user: u32) -> Duty {
        Duty::from_bytes(&self.coordinator.duty(user).unwrap()).unwrap()
    }

    pub fn receive(&mut self, user: u32, reply: &Reply) -> Result<(), Violation> {
        let name = self.coordinator.receive(user, reply)?;
        self.vectors.extend(name.map(|name| (name, reply.vector.clone())));
        Ok(())
    }

    pub fn close(&mut self) {
        self.coordinator.apply(self.coordinator.close()).unwrap();
    }

    pub fn publish(&self) -> Result<Vec<u8>, Failure> {
        self.coordinator.step().map_err(Clone::clone)?;
        self.coordinator.unmasking().unwrap().publish_all(|name| Some(&self.vectors.get(name)?[..]))
    }
}

/// One unnamed vector.
pub fn vector(values: Values) -> Tensors {
    let len = match &values {
        Values::Float32(values) => values.len(),
        Values::Float64(values) => values.len(),
        Values::Integer(values) => values.len(),
    };
    Tensors::new(vec![Tensor { name: String::new(), shape: vec![len as u64], values }]).unwrap()
}

pub fn integers(values: &[i64]) -> Tensors {
    vector(Values::Integer(values.to_vec()))
}

/// Every value, in order, as `f64`.
pub fn floats(tensors: &Tensors) -> Vec<f64> {
    let widen = |(_, values): (_, &Values)| match values {
        Values::Float32(values) => values.iter().map(|&value| value.into()).collect(),
        Values::Float64(values) => values.clone(),
        Values::Integer(values) => values.iter().map(|&value| value as f64).collect(),
    };
    tensors.iter().flat_map(widen).collect()
}

/// Plan options from their text.
pub fn options(mode: &str, layout: &str, corrupt: &str, dropout: &str) -> PlanOptions {
    let mut options = PlanOptions::default();
    (options.mode, options.backup_layout) = (mode.parse().unwrap(), layout.parse().unwrap());
    (options.corrupt, options.dropout) = (corrupt.parse().unwrap(), dropout.parse().unwrap());
    options
}

/// A task for tensors like these, with the default options as `change` leaves them.
pub fn task(like: &Tensors, change: impl FnOnce(&mut TaskOptions)) -> Task {
    let mut options = TaskOptions::default();
    change(&mut options);
    Task::new(like.layout().clone(), options).unwrap()
}

/// A round's roster, as the plain indices of the public interface.
pub fn members(round: &internal::Round) -> Vec<u32> {
    round.members.iter().map(|member| member.0).collect()
}

//! Five nodes that keep only their disks and round secrets between messages.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use lisa_flower::*;
use lisa_protocol::*;

/// When the federation's chain begins.
pub const NOW: u64 = 1_800_000_000;
pub const USERS: u32 = 5;

/// What a node has stored, and which of its next writes fails.
#[derive(Clone, Default)]
pub struct Disk {
    pub files: Rc<RefCell<BTreeMap<String, Vec<u8>>>>,
    pub writes_until_failure: Rc<Cell<Option<u32>>>,
    ledger: Ledger,
}

pub struct World {
    pub federation: Arc<Federation>,
    pub registry: Arc<Registry>,
    pub server_key: SecretKey,
    pub server: Server,
    pub policy: Policy,
    pub disks: Vec<Disk>,
    pub model: Tensors,
    pub receipt: Option<Vec<u8>>,
    /// The server's clock, and the nodes'.
    pub now: u64,
    keys: Vec<Arc<SecretKey>>,
    secrets: BTreeMap<u32, Vec<u8>>,
}

impl Disk {
    pub fn stored_ledger(&self) -> Ledger {
        let bytes = self.read("ledger").unwrap();
        bytes.map(|bytes| Ledger::from_bytes(&bytes).unwrap()).unwrap_or_default()
    }

    pub fn contents(&self) -> BTreeMap<String, Vec<u8>> {
        self.files.borrow().clone()
    }
}

impl Journal for Disk {
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        self.write("ledger", &ledger.to_bytes())
    }
}

impl Storage for Disk {
    fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        Ok(self.files.borrow().get(name).cloned())
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let left = self.writes_until_failure.take();
        if left == Some(0) {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.writes_until_failure.set(left.map(|left| left - 1));
        self.files.borrow_mut().insert(name.to_owned(), bytes.to_vec());
        Ok(())
    }
}

impl World {
    /// With a model of this many values.
    pub fn of_each_version(length: usize) -> [Self; 2] {
        Protocol::ALL.map(|protocol| Self::new(protocol, length))
    }

    fn new(protocol: Protocol, length: usize) -> Self {
        let key = |name: &str| SecretKey::generate(name).unwrap();
        let server_key = key("server");
        let keys: Vec<_> = (0..USERS).map(|user| Arc::new(key(&format!("node-{user}")))).collect();
        let users = keys.iter().map(|key| key.user().clone()).collect();
        let registry = Arc::new(Registry::new(users).unwrap());
        let mut options = FederationOptions::default();
        options.protocol = protocol;
        let chain = Chain::held_by(&server_key.public(), NOW);
        let federation = Federation::create(&registry, &server_key.public(), chain, &options);
        let federation = Arc::new(federation.unwrap());
        let model = Tensors::new(ramp(0.0, length)).unwrap();
        let terms = Terms::new(model_hash(&model));
        Self {
            server: Server::new(federation.clone(), registry.clone(), &server_key).unwrap(),
            policy: Policy { terms, retries: 0, clip: false, refuse_repeats: false },
            disks: (0..USERS).map(|_| Disk::default()).collect(),
            receipt: None,
            now: NOW,
            secrets: BTreeMap::new(),
            federation,
            registry,
            server_key,
            model,
            keys,
        }
    }

    /// A user's node, as a new process finds it.
    pub fn start(&self, user: u32) -> Node<Disk> {
        let disk = &self.disks[user as usize];
        let disk = Disk { ledger: disk.stored_ledger(), ..disk.clone() };
        let (federation, key) = (self.federation.clone(), self.keys[user as usize].clone());
        let mut node = Node::new(federation, &self.registry, key, self.policy, disk).unwrap();
        if let Some(secret) = self.secrets.get(&user) {
            node.resume(secret).unwrap();
        }
        node
    }

    pub fn request<'a>(&'a self, duty: &'a [u8]) -> Request<'a> {
        let (model, receipt) = (&self.model, self.receipt.as_deref());
        Request { duty, model, receipt, settings: Digest::default(), metrics: &[] }
    }

    /// What an honest app's node replies to any duty.
    pub fn handle(&self, node: &mut Node<Disk>, duty: &[u8]) -> Result<Reply, Error> {
        if !node.asks_for_update(duty) {
            return node.answer(duty, self.now);
        }
        let admitted = node.admit(self.request(duty), self.now)?;
        let (user, length) = (node.index(), self.model.layout().values());
        let update = Update { tensors: ramp(user.into(), length), ..update(user) };
        Ok(node.submit(admitted, update)?.reply)
    }

    pub fn open(&mut self) -> Aggregation {
        let task = self.policy.terms.task(&self.model, Digest::default(), &[]).unwrap();
        self.server.open(task, self.now, &std::env::temp_dir()).unwrap()
    }

    /// Runs one step, in which `handle` gives a node's reply, if any.
    pub fn step(
        &mut self,
        round: &mut Aggregation,
        mut handle: impl FnMut(&Self, &mut Node<Disk>, &[u8]) -> Option<Reply>,
    ) {
        for user in 0..USERS {
            let Some(duty) = round.duty(user) else { continue };
            let mut node = self.start(user);
            if let Some(reply) = handle(self, &mut node, &duty) {
                round.receive(user, &reply.answer.to_bytes(), reply.vector.to_vec()).unwrap();
            }
            self.secrets.remove(&user);
            self.secrets.extend(node.suspend().map(|secret| (user, secret.to_vec())));
        }
        round.advance().unwrap();
    }

    pub fn carry(&mut self, round: &mut Aggregation, until: Step) {
        while round.step().unwrap() != until {
            self.step(round, |world, node, duty| Some(world.handle(node, duty).unwrap()));
        }
    }

    /// Opens a round, and returns it with the duty to submit.
    pub fn prepare(&mut self) -> (Aggregation, Vec<u8>) {
        let mut round = self.open();
        self.carry(&mut round, Step::Submit);
        let duty = round.duty(0).unwrap().to_vec();
        (round, duty)
    }

    /// Runs an honest round, and takes its model.
    pub fn train(&mut self) {
        let mut round = self.open();
        self.carry(&mut round, Step::Publish);
        let receipt = round.publish().unwrap();
        self.model = Trained::verify(&self.federation, &receipt).unwrap().model;
        self.receipt = Some(receipt);
    }
}

pub fn weights(value: f64) -> Vec<Tensor> {
    ramp(value, 1)
}

/// Values that rise from `first` by a tenth each.
fn ramp(first: f64, length: usize) -> Vec<Tensor> {
    let values = Values::Float64((0..length).map(|at| first + at as f64 / 10.0).collect());
    vec![Tensor { name: "w".into(), shape: vec![length as u64], values }]
}

pub fn update(user: u32) -> Update {
    Update { tensors: weights(user.into()), metrics: Vec::new(), weight: u64::from(user) + 1 }
}

pub fn refusal<T: std::fmt::Debug>(result: Result<T, Error>) -> Refusal {
    match result {
        Err(Error::Refused(refusal)) => refusal,
        other => panic!("{other:?} is no refusal"),
    }
}

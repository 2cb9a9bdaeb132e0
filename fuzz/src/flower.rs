//! A hostile server against one Flower node, whose disk fails now and then. The
//! first byte chooses the protocol and how many retries the node's owner allows,
//! and the rest are moves.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, OnceLock};

use lisa_flower::*;
use lisa_protocol::*;
use lisa_tests::world::{World, integers, options};

use crate::script::{self, Move, plain};
use crate::{Seed, Target, accepted, pick};

pub const TARGET: Target = Target { name: "flower", seeds, check };

/// A move's `age` picks the round, `set` the model, and `skip` the step of an `ANSWER`.
/// Its `trick` is a bit for each write that fails.
const TRAIN: u8 = 0;
/// Changes the receipt, where `TRAIN` changes the duty.
const TRAIN_BY_RECEIPT: u8 = 1;
const EVALUATE: u8 = 2;
const ANSWER: u8 = 3;
const RESTART: u8 = 4;
/// Reads the rest of the input as a stored history.
const HISTORY: u8 = 0xff;

/// Each round's number, and which model it trains. Model `n` is what round `n - 1` of this list
/// makes, so the third round forks the line. The last is too far ahead of the node's clock.
const ROUNDS: [(u64, usize); 5] = [(2, 0), (4, 1), (6, 0), (8, 2), (World::BEACONS, 4)];
/// Quicknet's beacon 100 is due a day after this.
const NOW: u64 = 1_692_803_367 + 3 * 99 - 24 * 60 * 60;

/// Honest rounds, for the server to replay in any order.
struct Line {
    federation: Arc<Federation>,
    registry: Arc<Registry>,
    key: Arc<SecretKey>,
    terms: Terms,
    models: Vec<Model>,
    /// For each round, the duty to submit, and then one of every other step.
    duties: Vec<Vec<Vec<u8>>>,
}

struct Model {
    made_in: u64,
    tensors: Tensors,
    receipt: Option<Vec<u8>>,
}

#[derive(Default)]
struct Disk {
    files: RefCell<BTreeMap<String, Vec<u8>>>,
    failures: Cell<u8>,
}

/// One process's view of the disk.
struct Mounted<'a>(&'a Disk, Ledger);

fn check(input: &[u8]) -> bool {
    let [choice, moves @ ..] = input else { return false };
    if *choice == HISTORY {
        let history = accepted(History::from_bytes(moves));
        return history.inspect(|history| assert_eq!(history.to_bytes(), moves)).is_some();
    }
    let (line, disk, retries) = (Line::get(choice / 3), Disk::default(), u64::from(choice % 3));
    let mut node = line.start(&disk, retries);
    // What the app was given: each model's date, and the round if it was to train.
    let mut shown: Vec<(u64, Option<u64>)> = Vec::new();
    let mut all_taken = true;
    for step in script::parse(moves) {
        disk.failures.set(step.trick);
        let before = disk.files.borrow().clone();
        let outcome = match step.kind % (RESTART + 1) {
            RESTART => {
                node = line.start(&disk, retries);
                Ok(())
            }
            kind => line.play(Move { kind, ..step }, &mut node, &disk, &mut shown),
        };
        let unchanged = *disk.files.borrow() == before;
        assert!(unchanged || !matches!(outcome, Err(Error::Refused(_))), "a refusal moved state");
        all_taken &= accepted(outcome).is_some();
        judge(&shown, &disk, retries);
    }
    all_taken
}

/// Holds all that the app was given against the rule, without the history's code.
fn judge(shown: &[(u64, Option<u64>)], disk: &Disk, retries: u64) {
    assert!(shown.is_sorted_by_key(|&(made_in, _)| made_in), "an older model was accepted");
    let trainings: Vec<_> =
        shown.iter().filter_map(|&(date, round)| Some((date, round?))).collect();
    let mut in_a_row = 0;
    for pair in trainings.windows(2) {
        let ((_, last), (made_in, round)) = (pair[0], pair[1]);
        in_a_row = if made_in < last { in_a_row + 1 } else { 0 };
        assert!(round > last && in_a_row <= retries, "a model was trained on too often");
    }
    let due = |round| round == 0 || ROUNDS[..4].iter().any(|&(number, _)| number == round);
    let files = disk.files.borrow();
    let history = files.iter().find(|(name, _)| name.starts_with("training-"));
    let history = history.map(|(_, bytes)| History::from_bytes(bytes).unwrap()).unwrap_or_default();
    assert!(due(history.newest) && due(history.trained_in), "a forged round was stored");
    assert_eq!(history.trained_in, trainings.last().map_or(0, |&(_, round)| round));
}

impl Line {
    fn get(choice: u8) -> &'static Self {
        static LINES: [OnceLock<Line>; 2] = [const { OnceLock::new() }; 2];
        let protocol = *pick(&Protocol::ALL, choice);
        pick(&LINES, choice).get_or_init(|| {
            let mut world =
                World::new(protocol, 1, 5, options("verifiable", "shared", "0.1", "0.2")).unwrap();
            let first = Model { made_in: 0, tensors: integers(&[0]), receipt: None };
            let terms = Terms::new(model_hash(&first.tensors));
            let (mut models, mut duties) = (vec![first], Vec::new());
            for (number, model) in ROUNDS {
                let task = terms.task(&models[model].tensors, Digest::default(), &[]).unwrap();
                let (receipt, asked) = play_honestly(&mut world, number, &task);
                let tensors = Trained::verify(&world.federation, &receipt).unwrap().model;
                models.push(Model { made_in: number, tensors, receipt: Some(receipt) });
                duties.push(asked);
            }
            let World { federation, registry, mut keys, .. } = world;
            Self { federation, registry, key: keys.swap_remove(0), terms, models, duties }
        })
    }

    fn start<'a>(&self, disk: &'a Disk, retries: u64) -> Node<Mounted<'a>> {
        let policy = Policy { terms: self.terms, retries, clip: false, refuse_repeats: false };
        let (federation, key) = (self.federation.clone(), self.key.clone());
        Node::new(federation, &self.registry, key, policy, Mounted(disk, disk.ledger())).unwrap()
    }

    fn play(
        &self,
        step: Move,
        node: &mut Node<Mounted>,
        disk: &Disk,
        shown: &mut Vec<(u64, Option<u64>)>,
    ) -> Result<(), Error> {
        let (duties, model) = (pick(&self.duties, step.age), pick(&self.models, step.set));
        let (duty, receipt) = match step.kind {
            ANSWER => {
                return node.answer(&step.tamper(pick(duties, step.skip).clone()), NOW).map(drop);
            }
            TRAIN => (step.tamper(duties[0].clone()), model.receipt.clone()),
            _ => (duties[0].clone(), model.receipt.clone().map(|receipt| step.tamper(receipt))),
        };
        let (made_in, model, receipt) = (model.made_in, &model.tensors, receipt.as_deref());
        if step.kind == EVALUATE {
            return node.check(model, receipt, NOW).map(|()| shown.push((made_in, None)));
        }
        let (round, trained) = *pick(&ROUNDS, step.age);
        let request =
            Request { duty: &duty, model, receipt, settings: Digest::default(), metrics: &[] };
        let admitted = node.admit(request, NOW)?;
        assert_eq!(made_in, self.models[trained].made_in, "the round is for another model");
        shown.push((made_in, Some(round)));

        let update =
            Tensor { name: String::new(), shape: vec![1], values: Values::Integer(vec![1]) };
        node.submit(admitted, Update { tensors: vec![update], metrics: Vec::new(), weight: 1 })?;
        let recorded = disk.ledger().submitted().map(|submitted| submitted.round);
        assert_eq!(recorded, Some(round), "an upload left that the ledger does not hold");
        Ok(())
    }
}

/// The receipt, and a duty of each step. One member is lost, so that every step runs.
fn play_honestly(world: &mut World, number: u64, task: &Task) -> (Vec<u8>, Vec<Vec<u8>>) {
    // Every round makes another model.
    let tensor = |TensorSpec { name, shape, kind }| match kind {
        Kind::Integer => Tensor { name, shape, values: Values::Integer(vec![number as i64]) },
        _ => Tensor { name, shape, values: Values::Float64(Vec::new()) },
    };
    let update = Tensors::new(task.layout().tensors().iter().cloned().map(tensor).collect());
    for user in 0..world.users() {
        world.offer(user, Input::new(update.clone().unwrap()));
    }
    let lost = world.selection(number).committee()[0];
    let (mut round, mut duties) = (world.open(number, task), Vec::new());
    while let Some(&user) = round.coordinator.waiting().first() {
        let duty = round.duty(user);
        let at = if duty.step() == Step::Submit { 0 } else { duties.len() };
        duties.insert(at, internal::encode(&duty));
        world.step(&mut round, |step, user| step != Step::Unmask || user != lost);
    }
    (round.publish().unwrap(), duties)
}

impl Disk {
    fn ledger(&self) -> Ledger {
        let stored = self.files.borrow().get("ledger").map(|bytes| Ledger::from_bytes(bytes));
        stored.transpose().unwrap().unwrap_or_default()
    }
}

impl Journal for Mounted<'_> {
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        self.write("ledger", &ledger.to_bytes())
    }
}

impl Storage for Mounted<'_> {
    fn ledger(&self) -> &Ledger {
        &self.1
    }

    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.files.borrow().get(name).cloned())
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        if self.0.failures.replace(self.0.failures.get() >> 1) & 1 == 1 {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.0.files.borrow_mut().insert(name.to_owned(), bytes.to_vec());
        Ok(())
    }
}

fn seeds() -> Vec<Seed> {
    let history = History { newest: 2, trained_in: 4, retries: 0 };
    (0..2).flat_map(scripts).chain([Seed::valid(&[HISTORY], history.to_bytes())]).collect()
}

fn scripts(protocol: u8) -> Vec<Seed> {
    let seed = |retries: u8, moves: &[Move], accepted| Seed {
        input: script::write(&[3 * protocol + retries], moves),
        accepted,
    };
    let train = |round: u8| plain(TRAIN).age(round).set(ROUNDS[usize::from(round)].1 as u8);
    vec![
        seed(0, &[train(0), plain(RESTART), train(1), plain(EVALUATE).set(2), train(3)], true),
        seed(0, &[plain(ANSWER).skip(1), Move { kind: TRAIN_BY_RECEIPT, ..train(1) }], true),
        seed(1, &[train(0), train(2)], true),
        seed(0, &[train(0), train(2)], false),
        seed(0, &[plain(EVALUATE).set(1), train(0)], false),
        seed(0, &[train(4)], false),
        seed(0, &[train(0).flip(0), train(0).flip(9)], false),
        seed(0, &[train(0).trick(1), train(0).trick(2), train(1).trick(4)], false),
        seed(0, &[2, 3, 4, 5].map(|step| plain(ANSWER).skip(step)), false),
    ]
}

//! Every write of a submission fails in turn, and the process goes on or restarts.

use lisa_protocol::internal::Body;
use lisa_protocol::{
    Chain, Coordinator, Federation, Ledger, Registry, SecretKey, Selection, Step, Task,
    TaskOptions, Tensor, Tensors, Values,
};
use tempfile::TempDir;

use super::*;
use crate::faulty_disk::{FAULT, Fault};

/// A federation of three, in which user 0 has a disk, and is a member in round 2.
struct World {
    server: SecretKey,
    keys: Vec<Arc<SecretKey>>,
    registry: Arc<Registry>,
    federation: Arc<Federation>,
}

impl World {
    fn new() -> Self {
        let seats_user_0 = |world: &Self| {
            let beacon = world.server.beacon_key().sign(2);
            Selection::new(world.federation.clone(), beacon).unwrap().committee().contains(&0)
        };
        std::iter::repeat_with(Self::generate).find(seats_user_0).unwrap()
    }

    fn generate() -> Self {
        let server = SecretKey::generate("server").unwrap();
        let keys = ["a", "b", "c"].map(|name| Arc::new(SecretKey::generate(name).unwrap()));
        let registry = Registry::new(keys.iter().map(|key| key.user().clone()).collect());
        let registry = Arc::new(registry.unwrap());
        let chain = Chain::held_by(&server.public(), 0);
        let federation =
            Federation::create(&registry, &server.public(), chain, &Default::default());
        Self { server, keys: keys.into(), registry, federation: Arc::new(federation.unwrap()) }
    }

    fn rules(&self, user: usize, ledger: Ledger) -> Participant {
        let key = self.keys[user].clone();
        let membership = self.registry.membership(&key.user().signing_key).unwrap();
        Participant::new(self.federation.clone(), key, &membership, ledger).unwrap()
    }

    fn start(&self, folder: &TempDir) -> Party {
        let state = State::open(folder.path(), &self.federation).unwrap();
        Party::new(self.rules(0, state.ledger().clone()), state, AttendedRound::default())
    }

    /// A new setup of `round`, with its duties to deal and to submit.
    fn setup(&self, round: u64) -> (Coordinator, [Duty; 2]) {
        let task = Task::new(input(0).tensors.layout().clone(), TaskOptions::default()).unwrap();
        let (federation, registry) = (self.federation.clone(), self.registry.clone());
        let beacon = self.server.beacon_key().sign(round);
        let mut server = Coordinator::new(federation, registry, beacon, task.into()).unwrap();
        let mut last = None;
        while server.step() != Ok(Step::Submit) {
            for user in server.waiting().clone() {
                let duty = last.insert(Duty::from_bytes(&server.duty(user).unwrap()).unwrap());
                let mut rules = self.rules(user as usize, Ledger::default());
                server.receive(user, &rules.answer(duty, &mut Ledger::default()).unwrap()).unwrap();
            }
            server.apply(server.close()).unwrap();
        }
        let submit = Duty::from_bytes(&server.duty(0).unwrap()).unwrap();
        (server, [last.unwrap(), submit])
    }

    /// Offers an input as the task of duties does, and returns the upload that would leave.
    fn send(&self, party: &mut Party, value: i64, duty: &Duty) -> Option<Reply> {
        let fingerprint = fingerprint::of(&self.keys[0], &input(value));
        if let Novelty::Interrupted(_) = party.novelty(&fingerprint) {
            return party.interrupted_reply(1 << 20).ok();
        }
        party.offer(input(value), fingerprint);
        Some(party.answer(duty).0).filter(|reply| reply.answer.body != Body::Decline)
    }

    fn novelty(&self, party: &Party, value: i64) -> Novelty {
        party.novelty(&fingerprint::of(&self.keys[0], &input(value)))
    }

    fn ledger_on_disk(&self, folder: &TempDir) -> Ledger {
        let path = folder.path().join(format!("{}/ledger", self.federation.fingerprint()));
        std::fs::read(path).map_or(Ledger::default(), |bytes| Ledger::from_bytes(&bytes).unwrap())
    }
}

fn input(value: i64) -> Input {
    let tensor = Tensor { name: "n".into(), shape: vec![], values: Values::Integer(vec![value]) };
    Input::new(Tensors::new(vec![tensor]).unwrap())
}

/// A submission makes four writes.
fn faults() -> impl Iterator<Item = Fault> {
    (0..4).flat_map(|after| [false, true].map(|lands| Fault { after, lands }))
}

#[test]
fn whichever_write_fails_only_what_the_ledger_holds_leaves() {
    let world = World::new();
    let [(_, [_, earlier]), (one, [deal, first]), (other, [_, second])] =
        [1, 2, 2].map(|round| world.setup(round));
    let second_faults = || faults().map(Some).chain([None]);
    let cases = faults().flat_map(|fault| second_faults().map(move |second| (fault, second)));
    for ((fault, second_fault), restart) in cases.flat_map(|case| [(case, false), (case, true)]) {
        let case = format!("{fault:?}, then {second_fault:?}, restart: {restart}");
        let folder = TempDir::new().unwrap();
        let mut party = world.start(&folder);
        let sent_earlier = world.send(&mut party, 1, &earlier).unwrap();
        FAULT.set(Some(fault));
        assert!(world.send(&mut party, 2, &first).is_none(), "{case}");

        let mut left = Vec::new();
        let mut attempt = |party: &mut Party, value, duty| {
            let Some(reply) = world.send(party, value, duty) else { return };
            let recorded = *world.ledger_on_disk(&folder).submitted().expect(&case);
            assert_eq!(reply.answer.round(), recorded.round, "{case}");
            assert_eq!(party.submission(Novelty::New, 1).unwrap().submitted, recorded, "{case}");
            if recorded.round == 1 {
                assert!(reply.vector.is_empty() || reply.vector == sent_earlier.vector, "{case}");
                return;
            }
            let admit = |server: &Coordinator| server.gate().admit(0, reply.answer.clone()).ok();
            let admitted = admit(&one).or_else(|| admit(&other)).unwrap();
            assert!(
                reply.vector.is_empty() || admitted.with_vector(&reply.vector).is_ok(),
                "{case}"
            );
            assert!(party.rules.recorded(party.state.ledger(), &reply.answer, vec![]).is_some());
            left.push(reply.answer);
        };
        if restart {
            drop(party);
            party = world.start(&folder);
        }
        FAULT.set(second_fault);
        attempt(&mut party, 2, &second);
        FAULT.set(None);
        attempt(&mut party, 1, &second);
        attempt(&mut party, 2, &first);
        // Any later duty stores the ledger that was until then only in memory.
        assert!(party.answer(&deal).1.is_none());
        for (value, duty) in [(2, &second), (1, &first), (3, &second)] {
            drop(party);
            party = world.start(&folder);
            attempt(&mut party, value, duty);
        }
        left.dedup();
        assert!(left.len() <= 1, "{case}: two tickets for one round");
    }
}

#[test]
fn a_failed_submission_does_not_erase_the_memory_of_the_one_before() {
    let world = World::new();
    let [(_, [_, earlier]), (_, [_, later])] = [1, 2].map(|round| world.setup(round));
    for fault in faults().filter(|fault| !(fault.after == 3 && fault.lands)) {
        let folder = TempDir::new().unwrap();
        let mut party = world.start(&folder);
        world.send(&mut party, 1, &earlier).unwrap();
        FAULT.set(Some(fault));
        assert!(world.send(&mut party, 2, &later).is_none());
        for _ in 0..2 {
            let found = [1, 2].map(|value| world.novelty(&party, value));
            assert_eq!(found, [Novelty::Interrupted(1), Novelty::New], "{fault:?}");
            drop(party);
            party = world.start(&folder);
        }
    }
}

#[test]
fn nothing_is_sent_again_until_the_ledger_has_been_written_without_an_error() {
    let (world, folder) = (World::new(), TempDir::new().unwrap());
    let (_, [_, duty]) = world.setup(1);
    FAULT.set(Some(Fault { after: 2, lands: true }));
    assert!(world.send(&mut world.start(&folder), 1, &duty).is_none());

    let mut party = world.start(&folder);
    FAULT.set(Some(Fault { after: 0, lands: true }));
    assert!(world.send(&mut party, 1, &duty).is_none());
    assert_eq!(world.send(&mut party, 1, &duty).unwrap().vector.len(), 32);
}

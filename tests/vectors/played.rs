//! The traced round as the library's parties play it, with a record of all that they send.

use std::collections::BTreeMap;

use curve25519_dalek::Scalar;
use lisa_protocol::internal::{Body, Dealing, Ticket, encode};
use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::{Digest, Fixed, Protocol, Reply, Step, Tensors, Values};
use lisa_tests::world::World;
use rand::rngs::ChaCha20Rng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::honest::Script;
use crate::valid::{RECOVERED, model, tensor};
use crate::wire::Receipt;

/// Two blocks, from few values: a scalar holds only two of these lanes.
const IN_BLOCKS: Script = Script {
    options: |options| {
        (RECOVERED.options)(options);
        (options.bits, options.range, options.max_weight) = (44, 20.0, MAX_WEIGHT);
    },
    ranges: Some(&[7.5, 16.0]),
    input: |user| {
        let model = model(user);
        let short = model.iter().map(|(it, values)| tensor(&it.name, &it.shape, values.clone()));
        let long = Values::Integer((0..1028).map(|at| (at * at + i64::from(user)) % 7).collect());
        let mut tensors: Vec<_> = short.collect();
        tensors.insert(1, tensor("long", &[1028], long));
        Tensors::new(tensors).unwrap()
    },
    ..RECOVERED
};

pub struct Played {
    pub script: Script,
    pub world: World,
    pub replies: BTreeMap<(Step, u32), Reply>,
    pub receipt: Receipt,
}

impl Played {
    /// Also returns every duty and answer, and the published bytes.
    pub fn new(protocol: Protocol) -> (Self, Value, Vec<u8>) {
        let script = if protocol == Protocol::V1 { RECOVERED } else { IN_BLOCKS };
        let mut world = script.world(protocol);
        let roles = world.selection(script.round);
        let mut round = world.open(script.round, &script.task());
        let (mut replies, mut turns) = (BTreeMap::new(), Vec::new());
        while let Some(step) = round.coordinator.step().ok().filter(|&step| step != Step::Publish) {
            let (mut duties, mut answers) = (Vec::<(Vec<u32>, _)>::new(), Vec::new());
            for user in round.coordinator.waiting().clone() {
                let duty = round.duty(user);
                match duties.last_mut() {
                    Some((users, same)) if *same == duty => users.push(user),
                    _ => duties.push((vec![user], duty.clone())),
                }
                if script.answers(&roles, step, user) {
                    world.rng = randomness(step, user);
                    let reply = world.ask(user, &duty).unwrap();
                    round.receive(user, &reply).unwrap();
                    answers.push(json!({ "from": user, "answer": encoded(&reply.answer) }));
                    replies.insert((step, user), reply);
                }
            }
            let duties: Value = duties
                .iter()
                .map(|(to, duty)| json!({ "to": to, "duty": encoded(duty) }))
                .collect();
            let turn = round.coordinator.turn();
            turns.push(json!({ "turn": turn, "step": step, "duties": duties, "answers": answers }));
            round.close();
        }
        let bytes = round.publish().unwrap();
        (Self { script, world, replies, receipt: Receipt::from_bytes(&bytes) }, turns.into(), bytes)
    }

    /// A member's polynomial, constant term first, and its X25519 secret.
    pub fn polynomial(&self, member: u32) -> (Vec<Scalar>, [u8; 32]) {
        let (mut rng, mut exchange) = (randomness(Step::Deal, member), [0; 32]);
        let terms = 0..self.world.federation.plan().threshold;
        let polynomial = terms.map(|_| Scalar::random(&mut rng)).collect();
        rng.fill_bytes(&mut exchange);
        (polynomial, exchange)
    }

    pub fn sign(&self, user: u32, digest: &Digest) -> Fixed<64> {
        self.world.keys[user as usize].sign(digest)
    }

    pub fn answered(&self, step: Step) -> impl Iterator<Item = u32> {
        self.replies.range((step, 0)..(step, u32::MAX)).map(|(&(_, user), _)| user)
    }

    pub fn roster(&self) -> impl Iterator<Item = u32> {
        self.answered(Step::Deal)
    }

    pub fn users(&self) -> impl Iterator<Item = u32> {
        self.answered(Step::Submit)
    }

    /// Version 1's round is short and has one block, so its files abridge nothing.
    pub fn is_first(&self) -> bool {
        self.receipt.protocol == Protocol::V1
    }

    pub fn scalars(&self) -> usize {
        self.receipt.sum.len() / 32
    }

    pub fn body(&self, step: Step, user: u32) -> &Body {
        &self.replies[&(step, user)].answer.body
    }

    pub fn dealing(&self, member: u32) -> &Dealing {
        let Body::Dealing(dealing) = self.body(Step::Deal, member) else { unreachable!() };
        dealing
    }

    pub fn ticket(&self, user: u32) -> &Ticket {
        let Body::Ticket(ticket) = self.body(Step::Submit, user) else { unreachable!() };
        ticket
    }
}

/// Each answer has a generator of its own, so that its secrets can be drawn a second time.
fn randomness(step: Step, user: u32) -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64((step as u64 + 1) << 32 | u64::from(user))
}

/// The secrets behind a user's round key and its proof's nonce.
pub fn user_secrets(user: u32) -> [Scalar; 2] {
    let mut rng = randomness(Step::Submit, user);
    [(); 2].map(|()| Scalar::random(&mut rng))
}

pub fn encoded(value: &impl serde::Serialize) -> String {
    hex::encode(encode(value))
}

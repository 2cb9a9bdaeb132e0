//! Honest users inside the test, which hold a round by withholding their answers.
//!
//! A step waits for a puppet that it asks, except that `Endorse` and `Release`
//! end at the threshold: to hold those, fewer backups than that may be processes.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use lisa_net::message::{self, Request, Response, Wanted};
use lisa_protocol::{Duty, Federation, Input, Ledger, Participant, SecretKey, Step, Tensors};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::site::Site;
use super::waiting::wait_until;
use super::wire::{Wire, runtime};

/// They answer nothing until [`hold_at`](Self::hold_at) or [`release`](Self::release).
pub struct Puppets {
    script: watch::Sender<Script>,
    _tasks: JoinSet<()>,
}

#[derive(Default)]
struct Script {
    /// They answer the steps before this one.
    held: Option<Step>,
    /// These users answer the held step too.
    let_through: BTreeSet<u32>,
    declined: BTreeSet<(Step, u32)>,
    /// The steps whose duties are being withheld, by user.
    withheld: BTreeSet<(Step, u32)>,
    acknowledged: BTreeSet<(Step, u32)>,
}

impl Puppets {
    /// `addresses` are separated by commas; user `i` starts at the `i`th, and moves on if it fails.
    pub fn new(site: &Site, addresses: &str, users: impl IntoIterator<Item = u32>) -> Self {
        let (script, mut tasks) = (watch::Sender::default(), JoinSet::new());
        for user in users {
            let puppet = Puppet {
                federation: site.federation.clone(),
                key: site.key(&format!("user-{user}")),
                addresses: addresses.split(',').map(Into::into).collect(),
                attempt: user as usize,
                wire: None,
            };
            tasks.spawn_on(puppet.run(site.input(user), script.clone()), runtime().handle());
        }
        Self { script, _tasks: tasks }
    }

    /// Makes a member decline to unmask, so that the round recovers it without a deadline.
    pub fn silent(self, member: u32) -> Self {
        self.declining(member, Step::Unmask)
    }

    /// Makes a user decline a step, which has the effect of silence without the wait.
    pub fn declining(self, user: u32, step: Step) -> Self {
        self.script.send_modify(|script| _ = script.declined.insert((step, user)));
        self
    }

    /// Answers all before `step`, and returns once a puppet has been asked for it.
    #[track_caller]
    pub fn hold_at(&self, step: Step) {
        self.answer_before(step);
        wait_until(&format!("step {step}"), || {
            self.script.borrow().withheld.iter().any(|&(at, _)| at == step)
        });
    }

    /// Answers all before `step`, without waiting.
    pub fn answer_before(&self, step: Step) {
        self.script.send_modify(|script| {
            script.held = Some(step);
            script.let_through.clear();
            script.acknowledged.retain(|&(at, _)| at < step);
        });
    }

    /// Lets one user answer the held step, and returns once the server has acknowledged that.
    #[track_caller]
    pub fn let_through(&self, user: u32) {
        self.script.send_modify(|script| _ = script.let_through.insert(user));
        let step = self.script.borrow().held.unwrap();
        wait_until("an acknowledgement", || self.acknowledged(step).contains(&user));
    }

    /// Answers everything from now on, round after round.
    pub fn release(&self) {
        self.answer_before(Step::Publish);
    }

    /// The users whose answers to `step` a server has acknowledged. They never send those again.
    pub fn acknowledged(&self, step: Step) -> Vec<u32> {
        let script = self.script.borrow();
        script.acknowledged.iter().filter(|(at, _)| *at == step).map(|&(_, user)| user).collect()
    }
}

struct Puppet {
    federation: Arc<Federation>,
    key: Arc<SecretKey>,
    addresses: Vec<String>,
    attempt: usize,
    wire: Option<Wire>,
}

impl Puppet {
    async fn run(mut self, input: Tensors, script: watch::Sender<Script>) {
        let (Response::Membership(proof), _) = self.ask(Request::Membership, Bytes::new()).await
        else {
            panic!("a puppet is not a user");
        };
        let (federation, key) = (self.federation.clone(), self.key.clone());
        let mut party = Participant::new(federation, key, &proof, Ledger::default()).unwrap();
        let (user, mut wanted) = (party.index(), Wanted { submit: true, ..Wanted::default() });
        loop {
            let duty = self.ask(Request::Duty(wanted), Bytes::new()).await.1;
            let duty = Duty::from_bytes(&duty).unwrap();
            let step = duty.step();
            wanted.after = Some((duty.round, duty.turn));

            script.send_modify(|script| _ = script.withheld.insert((step, user)));
            let may = |script: &Script| {
                script.held > Some(step)
                    || script.held == Some(step) && script.let_through.contains(&user)
            };
            drop(script.subscribe().wait_for(may).await);
            script.send_modify(|script| _ = script.withheld.remove(&(step, user)));

            party.offer(Some(Input::new(input.clone())));
            let reply = match script.borrow().declined.contains(&(step, user)) {
                true => party.decline(&duty),
                false => party.answer(&duty, &mut Ledger::default()).unwrap(),
            };
            let post = Request::Post(Box::new(reply.answer));
            if let (Response::Accepted, _) = self.ask(post, message::shared(reply.vector)).await {
                script.send_modify(|script| _ = script.acknowledged.insert((step, user)));
            }
        }
    }

    async fn ask(&mut self, request: Request, body: Bytes) -> (Response, Vec<u8>) {
        loop {
            if self.wire.is_none() {
                let address = &self.addresses[self.attempt % self.addresses.len()];
                self.attempt += 1;
                // Its frequent keep-alives find a restarted server soon.
                let config = Wire::config(&self.federation, &self.key, Duration::from_secs(5));
                self.wire = Wire::connect_with(&self.federation, config, address).await;
            }
            let response = match &self.wire {
                Some(wire) => wire.ask(request.clone(), body.clone()).await,
                None => None,
            };
            match response {
                Some((Response::Pending, _)) => {}
                None | Some((Response::Unavailable(_), _)) => self.wire = None,
                Some(response) => return response,
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}

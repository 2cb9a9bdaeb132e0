//! Rounds among honest parties, each with the verdict that its script implies.

use lisa_protocol::*;
use lisa_tests::world::{World, floats, options};
use serde_json::{Value, json};

use crate::folder::Folder;

/// A federation that several vectors share.
#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    pub users: u32,
    pub mode: &'static str,
    pub layout: &'static str,
    /// Both the corrupt and the dropout fraction.
    pub rate: &'static str,
    /// Changes the world that the fields above give.
    pub amend: fn(&mut World),
}

impl Kind {
    pub const SEED: u64 = 1;
    /// Five members, a loss budget of two, five of seven backups, and eight users in a sum.
    pub const SHARED: Self = Self {
        name: "shared",
        users: 10,
        mode: "verifiable",
        layout: "shared",
        rate: "0.2",
        amend: |_| (),
    };

    pub fn world(&self, protocol: Protocol) -> World {
        let options = options(self.mode, self.layout, self.rate, self.rate);
        let mut world = World::new(protocol, Self::SEED, self.users, options).unwrap();
        (self.amend)(&mut world);
        (0..self.users).for_each(|user| world.restart(user));
        world
    }
}

/// What happens in one round. Members are given by their position in the committee.
#[derive(Clone, Copy)]
pub struct Script {
    pub kind: Kind,
    pub round: u64,
    /// They never appear.
    pub offline: &'static [usize],
    /// They submit, and then vanish.
    pub silent: &'static [usize],
    /// They do all their duties, and submit no input.
    pub abstaining: &'static [usize],
    pub options: fn(&mut TaskOptions),
    /// Instead of the one that the library would choose.
    pub scale: Option<f64>,
    /// One for each float tensor, instead of the options' range for all. Not in version 1.
    pub ranges: Option<&'static [f64]>,
    pub input: fn(u32) -> Tensors,
    pub weight: fn(u32) -> u64,
    /// The sum does not fit its type.
    pub overflows: bool,
}

/// A finished round.
pub struct Honest {
    pub kind: Kind,
    pub world: World,
    pub receipt: Vec<u8>,
    /// What a verifier should find in it.
    pub contents: Value,
}

impl Script {
    pub fn run(&self, protocol: Protocol) -> Honest {
        let mut world = self.world(protocol);
        let roles = world.selection(self.round);
        let round = world.open(self.round, &self.task());
        let receipt = world.finish(round, |step, user| self.answers(&roles, step, user)).unwrap();
        let contents = self.contents(&world, &receipt);
        Honest { kind: self.kind, world, receipt, contents }
    }

    /// The federation, with every user's input on offer.
    pub fn world(&self, protocol: Protocol) -> World {
        let mut world = self.kind.world(protocol);
        for user in 0..world.users() {
            let mut input = Input::new((self.input)(user));
            input.weight = (self.weight)(user);
            world.offer(user, input);
        }
        world
    }

    pub fn task(&self) -> Task {
        let (layout, mut options) = ((self.input)(0).layout().clone(), TaskOptions::default());
        (self.options)(&mut options);
        match (self.scale, self.ranges) {
            (Some(scale), _) => Task::try_from((layout, options, scale)).unwrap(),
            (None, Some(ranges)) => Task::with_ranges(layout, options, ranges).unwrap(),
            (None, None) => Task::new(layout, options).unwrap(),
        }
    }

    pub fn answers(&self, roles: &Selection, step: Step, user: u32) -> bool {
        let among = |positions: &[usize]| positions.iter().any(|&at| roles.committee()[at] == user);
        !(among(self.offline)
            || among(self.silent) && step > Step::Submit
            || among(self.abstaining) && step == Step::Submit)
    }

    /// Everything but the values comes from the script. They must be near the plain result.
    pub fn contents(&self, world: &World, receipt: &[u8]) -> Value {
        let roles = world.selection(self.round);
        let users: Vec<_> =
            (0..world.users()).filter(|&user| self.answers(&roles, Step::Submit, user)).collect();
        let weight: u64 = users.iter().map(|&user| (self.weight)(user)).sum();
        let output = open_result(&world.federation, receipt).unwrap().output().ok();
        assert_eq!(output.is_none(), self.overflows);
        let options = *self.task().options();
        let divisor = if options.average { weight as f64 } else { 1.0 };
        if let Some(output) = &output {
            let input = |&user| (floats(&(self.input)(user)), (self.weight)(user) as f64);
            let inputs: Vec<_> = users.iter().map(input).collect();
            for (at, value) in floats(&output.tensors).into_iter().enumerate() {
                let terms = inputs.iter().map(|(values, weight)| values[at] * weight);
                let plain = terms.sum::<f64>() / divisor;
                assert!((value - plain).abs() <= output.error_bound, "{value} is not {plain}");
            }
        }
        json!({
            "round": self.round,
            "context": options.context,
            "users": users,
            "recovered": self.silent.iter().map(|&at| roles.committee()[at]).collect::<Vec<_>>(),
            "total_weight": weight,
            "result": result(output.as_ref()),
        })
    }
}

impl Honest {
    /// Adds a receipt that has this round's contents.
    pub fn accept(&self, folder: &mut Folder, name: &str, about: &str, receipt: &[u8]) {
        let mut verdict = json!({ "valid": true, "reason": null, "about": about });
        extend(&mut verdict, self.contents.clone());
        self.add(folder, name, receipt, verdict);
    }

    /// Adds a receipt that this round's federation refuses at the numbered check.
    /// `about` becomes its name.
    pub fn refuse(&self, folder: &mut Folder, at: (u32, &str), about: &str, receipt: &[u8]) {
        let (check, reason) = at;
        let words = about.to_lowercase().replace('\'', "");
        let words = words.split(|c: char| !c.is_ascii_alphanumeric()).filter(|w| !w.is_empty());
        let name = format!("{check:02}-{}", words.collect::<Vec<_>>().join("-"));
        let verdict = json!({ "valid": false, "reason": reason, "check": check });
        self.add(folder, &name, receipt, verdict);
    }

    fn add(&self, folder: &mut Folder, name: &str, receipt: &[u8], verdict: Value) {
        let Kind { name: kind, users, mode, layout, .. } = self.kind;
        let federation = format!("federations/{kind}.toml");
        crate::federations::accept(
            folder,
            kind,
            &format!("{users} users in {mode} mode, with {layout} backups"),
            &self.world.federation.to_toml(),
            self.world.federation.fingerprint(),
        );
        let mut case = json!({ "federation": federation });
        extend(&mut case, verdict);
        folder.add(&format!("receipts/{name}.lisa"), receipt);
        folder.add_json(&format!("receipts/{name}.json"), &case);
    }
}

/// The decoded values, or the reason that there are none.
pub fn result(output: Option<&Output>) -> Value {
    let Some(output) = output else { return json!({ "reason": "overflow" }) };
    json!({
        "reason": null,
        "error_bound": output.error_bound,
        "rows": output.tensors.layout().rows(),
        "tensors": tensors(&output.tensors),
    })
}

pub fn tensors(tensors: &Tensors) -> Value {
    let tensor = |(spec, values): (&TensorSpec, &Values)| {
        let (kind, values): (_, Value) = match values {
            Values::Float32(values) => ("float32", values.iter().copied().map(f64::from).collect()),
            Values::Float64(values) => ("float64", json!(values)),
            Values::Integer(values) => ("int64", json!(values)),
        };
        json!({ "name": spec.name, "shape": spec.shape, "type": kind, "values": values })
    };
    tensors.iter().map(tensor).collect()
}

pub fn extend(object: &mut Value, more: Value) {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
}

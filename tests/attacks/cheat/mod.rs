//! The adversary: a server that follows no rule, and the users that it controls.

pub mod recovery;
pub mod server;
pub mod user;

use std::fmt::Debug;

use lisa_protocol::*;
use lisa_tests::world::{World, integers, options, task};

pub use self::server::{Host, Server};
pub(crate) use crate::PROTOCOL;

pub const USERS: u32 = 10;

/// What ended an attack.
#[derive(Debug, PartialEq)]
pub enum Thwarted {
    /// An honest party or the verifier refused.
    Refused(Violation),
    /// An honest user had no input on offer.
    NoInput,
    /// An honest user's input did not fit the task.
    Misfit,
    /// Nobody refused, but a mask that the adversary cannot compute remains.
    Masked,
}

impl From<Violation> for Thwarted {
    fn from(violation: Violation) -> Self {
        Self::Refused(violation)
    }
}

/// Asserts that `defence` kept an attack from its `prize`.
#[track_caller]
pub fn foiled<T: Debug + PartialEq>(
    outcome: Result<T, Thwarted>,
    prize: T,
    defence: impl Into<Thwarted>,
) {
    assert_ne!(outcome, Ok(prize), "the attack succeeded");
    assert_eq!(outcome, Err(defence.into()));
}

/// Ten users, of whom two may be corrupt and two lost: five members with a loss
/// budget of two, and eight users in a sum. Outside semi-honest mode, five of seven backups.
pub fn world(mode: &str, layout: &str) -> World {
    world_of(PROTOCOL, mode, layout)
}

/// The keys are the same in every protocol.
pub fn world_of(protocol: Protocol, mode: &str, layout: &str) -> World {
    World::new(protocol, 1, USERS, options(mode, layout, "0.2", "0.2")).unwrap()
}

/// Servers that meet every pair of mode, layout and host that promises privacy against them.
pub fn servers() -> impl Iterator<Item = Server> {
    let variants = [
        ("verifiable", "shared", Host::Steady),
        ("verifiable", "per-member", Host::Restarting),
        ("malicious", "shared", Host::Restarting),
        ("malicious", "per-member", Host::Steady),
    ];
    variants.into_iter().map(|(mode, layout, host)| Server::new(world(mode, layout), host))
}

pub fn verifiable() -> Server {
    Server::new(world("verifiable", "shared"), Host::Steady)
}

/// An honest user's private values.
pub fn values(user: u32) -> Vec<i64> {
    vec![1000 + 17 * i64::from(user * user), -3 - i64::from(user)]
}

pub fn input(user: u32) -> Input {
    Input::new(integers(&values(user)))
}

pub fn sum_of(users: impl IntoIterator<Item = u32>) -> Vec<i64> {
    users.into_iter().fold(vec![0, 0], |sum, user| plus(&sum, &values(user), 1))
}

/// `a + factor·b`.
pub fn plus(a: &[i64], b: &[i64], factor: i64) -> Vec<i64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

pub fn everyone() -> Vec<u32> {
    (0..USERS).collect()
}

pub fn without(users: &[u32], left_out: &[u32]) -> Vec<u32> {
    users.iter().copied().filter(|user| !left_out.contains(user)).collect()
}

/// The task of every test, as `change` leaves it.
pub fn task_with(change: impl FnOnce(&mut TaskOptions)) -> Task {
    let task = task(&integers(&[0, 0]), |options| {
        options.max_weight = 4;
        change(options);
    });
    task.for_protocol(PROTOCOL).unwrap()
}

/// The sum that an auditor takes from a receipt.
pub fn audit(world: &World, receipt: &[u8]) -> Result<Vec<i64>, Thwarted> {
    Ok(whole(&verify(&world.federation, receipt)?))
}

pub fn whole(aggregate: &Aggregate) -> Vec<i64> {
    let floats = lisa_tests::world::floats(&aggregate.output().unwrap().tensors);
    floats.into_iter().map(|value| value as i64).collect()
}

//! A federation of real `lisa` processes on loopback, for the tests of `lisa-cli`.
//!
//! Include it with `#[path = "../harness/mod.rs"] mod harness;`. A round's
//! number fixes its roles, so a test opens the round first, and then decides
//! which users are processes and which are [`Puppets`] that hold a step:
//!
//! ```ignore
//! let site = Site::new(5);
//! let mut server = site.serve();
//! let mut collect = site.collect(&server.address).spawn();
//! let roles = site.roles(collect.round());
//! let puppets = Puppets::new(&site, &server.address, 0..5).silent(roles.members[0]);
//! puppets.hold_at(Step::Release);
//! server.kill();
//! server.restart();
//! puppets.release();
//! site.check_sum(&collect.succeeds(), 0..5);
//! ```

#![allow(dead_code, unused_imports, reason = "each suite uses a part")]
#![allow(clippy::unwrap_used, reason = "a panic fails the test")]

mod process;
mod puppets;
mod site;
mod waiting;
mod wire;

pub use self::process::{Ended, Launch, Process};
pub use self::puppets::Puppets;
pub use self::site::{Roles, Server, Site};
pub use self::waiting::{PATIENCE, free_address, wait_for, wait_until};
pub use self::wire::{Wire, runtime};

//! One round: its messages, and a state machine for each role.

pub mod backup;
pub mod certificate;
pub mod coordinator;
pub mod dealing;
pub mod ledger;
pub mod member;
pub mod message;
pub mod participant;
pub mod setup;
pub mod step;
pub mod ticket;
pub mod user;

//! A cheating server and cheating users against our honest parties.
//!
//! An attack is a function that runs its strategy to the end and returns the
//! stolen input or the forged result. [`cheat::foiled`] then names the check
//! that stopped it, so a test fails with "the attack succeeded" once that check is gone.

mod cheat;

// `version_1.rs` runs these too.
mod anchors;
mod checks;
mod committee;
mod crashes;
mod dropouts;
mod privacy;
mod progress;
mod result;
mod signatures;

mod blocks;
mod versions;

const PROTOCOL: lisa_protocol::Protocol = lisa_protocol::Protocol::V2;

//! What every host of `lisa-protocol` needs from the operating system: the
//! time, private folders, and the files of keys and federations.
//!
//! It serves this project's other crates; its interface is not stable.

pub mod clock;
pub mod folder;
pub mod load;

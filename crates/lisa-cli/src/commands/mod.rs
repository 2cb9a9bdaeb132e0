//! One module a command.

pub mod bench;
pub mod collect;
pub mod federation;
pub mod fetch;
pub mod keygen;
pub mod plan;
pub mod run;
pub mod serve;
pub mod simulate;
pub mod status;
pub mod submit;

//! How `lisa` and `lisa-verify` speak at a terminal. Its interface is not stable.

pub use crate::exit::{CommandError, FAILED, UNUSABLE, bound, note, print, shown, usage};
pub use crate::flags::flag;

mod exit;
mod flags;

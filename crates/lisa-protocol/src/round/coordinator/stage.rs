//! Where a round stands at the server.

use std::sync::Arc;

use super::failure::Failure;
use super::tally::{Losses, Unmasking, Uploads};
use crate::round::certificate::Certificate;
use crate::round::setup::{Round, Setup};

/// A step, with all that was fixed before it.
#[derive(Clone)]
pub(super) enum Stage {
    RollCall,
    Deal(Arc<Round>),
    Submit(Arc<Setup>),
    Unmask(Arc<Uploads>),
    Endorse(Arc<Losses>),
    Release(Arc<Losses>, Option<Arc<Certificate>>),
    Publish(Arc<Unmasking>),
    Failed(Failure),
}

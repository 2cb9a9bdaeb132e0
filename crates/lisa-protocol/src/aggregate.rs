//! A result that has passed its checks.

use std::fmt;

use crate::fixed::Digest;
use crate::round::ledger::Submitted;
use crate::round::setup::Setup;
use crate::vector::error::InputError;
use crate::vector::quantise;
use crate::vector::task::Task;
use crate::vector::tensors::Tensors;

/// The checked result of a round. Users are given by their index in the registry.
#[derive(Clone)]
pub struct Aggregate {
    pub(crate) setup: Setup,
    pub(crate) users: Vec<u32>,
    pub(crate) recovered: Vec<u32>,
    pub(crate) weight: u64,
    pub(crate) sum: Vec<u8>,
}

/// A result as tensors.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// The weighted sum or mean, with the task's names and shapes.
    pub tensors: Tensors,
    /// No value is further than this from the exact result of the inputs.
    pub error_bound: f64,
}

impl Aggregate {
    /// The round's number.
    pub fn round(&self) -> u64 {
        self.setup.round.number()
    }

    /// What was summed.
    pub fn task(&self) -> &Task {
        self.setup.round.task()
    }

    /// The setup digest. With the users and the sum, it identifies the result.
    pub fn setup(&self) -> Digest {
        *self.setup.digest
    }

    /// Whether a receipt proves the sum. Only the federation's mode decides that.
    pub fn is_verified(&self) -> bool {
        self.setup.federation().is_verifiable()
    }

    /// The users whose inputs are in the sum, in increasing order.
    pub fn users(&self) -> &[u32] {
        &self.users
    }

    /// Whether the sum holds the very input that `user` submitted. Unless the
    /// result [is verified](Self::is_verified), this is only the server's word.
    pub fn includes(&self, user: u32, submitted: &Submitted) -> bool {
        self.setup() == submitted.setup && self.users.binary_search(&user).is_ok()
    }

    /// The members that fell silent and were rebuilt by their backups.
    pub fn recovered(&self) -> &[u32] {
        &self.recovered
    }

    /// The sum of the included users' weights.
    pub fn total_weight(&self) -> u64 {
        self.weight
    }

    /// The values. Fails if a sum is too large for its type.
    pub fn output(&self) -> Result<Output, InputError> {
        let (tensors, error_bound) = quantise::decode(
            self.task(),
            &self.setup.round.lanes,
            self.sum.as_chunks().0,
            self.weight,
        )?;
        Ok(Output { tensors, error_bound })
    }
}

impl fmt::Debug for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Aggregate");
        shown
            .field("round", &self.round())
            .field("users", &self.users.len())
            .finish_non_exhaustive()
    }
}

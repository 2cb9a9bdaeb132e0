//! The options of a task as an operator gives them, and the defaults for the rest.

use lisa_protocol::{Digest, TaskOptions};

/// The task options that were given by name.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "they are the fields of `TaskOptions`")]
pub struct GivenOptions {
    pub average: bool,
    pub bits: Option<u8>,
    pub range: Option<f64>,
    pub max_weight: Option<u64>,
    pub context: Option<Digest>,
}

impl GivenOptions {
    /// These options, with `defaults` for the rest.
    pub fn or(&self, mut defaults: TaskOptions) -> TaskOptions {
        defaults.average = self.average;
        defaults.bits = self.bits.unwrap_or(defaults.bits);
        defaults.range = self.range.unwrap_or(defaults.range);
        defaults.max_weight = self.max_weight.unwrap_or(defaults.max_weight);
        defaults.context = self.context.unwrap_or(defaults.context);
        defaults
    }

    /// The options of an operator, who cannot see the weights that a mean will be given.
    pub fn for_operator(&self) -> TaskOptions {
        let mut defaults = TaskOptions::default();
        if self.average {
            defaults.max_weight = 1_000_000;
        }
        self.or(defaults)
    }
}

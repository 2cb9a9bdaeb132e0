//! What a round sums, and how values become integers.

use serde::{Deserialize, Serialize};

use super::error::InputError;
use super::layout::Layout;
use crate::fixed::Digest;
use crate::limits::MAX_WEIGHT;
use crate::violation::require;

/// The operator's choices for a round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TaskOptions {
    /// Publish the weighted mean instead of the weighted sum.
    pub average: bool,
    /// Bits in a quantised value, from 2 to 64.
    pub bits: u8,
    /// Floats lie within plus or minus this.
    pub range: f64,
    /// Each user's weight lies in `1..=max_weight`.
    pub max_weight: u64,
    /// What the application binds the round to, such as the hash of a model.
    pub context: Digest,
}

impl Default for TaskOptions {
    fn default() -> Self {
        Self { average: false, bits: 24, range: 8.0, max_weight: 1, context: Digest::default() }
    }
}

impl TaskOptions {
    /// Checks that every option is within its limits.
    pub fn check(&self) -> Result<(), InputError> {
        let option = |holds, option, value: &dyn std::fmt::Debug, allowed| {
            require(holds, InputError::Option { option, value: format!("{value:?}"), allowed })
        };
        let Self { bits, range, max_weight, .. } = self;
        option((2..=64).contains(bits), "bits", bits, "from 2 to 64")?;
        option((1e-100..=1e100).contains(range), "range", range, "from 1e-100 to 1e100")?;
        option((1..=MAX_WEIGHT).contains(max_weight), "max_weight", max_weight, "from 1 to 2^40")
    }
}

/// A layout and its encoding. All of it is public, and the receipt binds it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(Layout, TaskOptions, f64)")]
pub struct Task {
    layout: Layout,
    options: TaskOptions,
    /// Quantisation steps in one unit.
    scale: f64,
}

impl Task {
    /// Checks the options and chooses the quantisation step.
    pub fn new(layout: Layout, options: TaskOptions) -> Result<Self, InputError> {
        options.check()?;
        // Four significant digits cost at most 0.1% of the precision, and make
        // round values, such as 0.5 or 19.99, whole numbers of steps.
        let finest = largest(options.bits) as f64 / options.range;
        let exponent = finest.log10().floor() as i32 - 3;
        let digits = (finest / 10f64.powi(exponent)).round() as u32;
        let scale = (1..=digits)
            .rev()
            .filter_map(|digits| format!("{digits}e{exponent}").parse().ok())
            .find(|&scale| scale <= finest && fits(&options, scale));
        Self::try_from((layout, options, scale.unwrap_or(0.0)))
    }

    /// The tensors' names, shapes and types.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The operator's choices.
    pub fn options(&self) -> &TaskOptions {
        &self.options
    }

    /// The distance between neighbouring quantised floats.
    pub fn step(&self) -> f64 {
        self.scale.recip()
    }

    pub(crate) fn scale(&self) -> f64 {
        self.scale
    }

    /// The quantised form of zero.
    pub(crate) fn offset(&self) -> u64 {
        1 << (self.options.bits - 1)
    }
}

impl TryFrom<(Layout, TaskOptions, f64)> for Task {
    type Error = InputError;

    fn try_from((layout, options, scale): (Layout, TaskOptions, f64)) -> Result<Self, InputError> {
        options.check()?;
        let allowed = "such that the range fits the bits";
        let error = InputError::Option { option: "the scale", value: scale.to_string(), allowed };
        require(fits(&options, scale), error)?;
        Ok(Self { layout, options, scale })
    }
}

/// The largest signed integer of `bits` bits.
pub(super) fn largest(bits: u8) -> i64 {
    i64::MAX >> (64 - bits)
}

fn fits(options: &TaskOptions, scale: f64) -> bool {
    // The cast turns NaN and negative products into zero.
    let steps = (options.range * scale + 0.5) as u128;
    (1..=largest(options.bits) as u128).contains(&steps)
}

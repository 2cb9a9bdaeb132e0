//! How the floats of one tensor become whole steps.

use serde::{Deserialize, Serialize};

use super::error::InputError;
use crate::violation::require;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scaling {
    /// Values lie within plus or minus this.
    pub range: f64,
    /// Steps in one unit.
    pub scale: f64,
}

impl Scaling {
    /// The finest steps that `bits` allow for `range`. Both are within their limits.
    pub fn choose(bits: u8, range: f64) -> Self {
        // Four significant digits cost at most 0.1% of the precision, and make
        // round values, such as 0.5 or 19.99, whole numbers of steps.
        let finest = largest(bits) as f64 / range;
        let exponent = finest.log10().floor() as i32 - 3;
        let digits = (finest / 10f64.powi(exponent)).round() as u32;
        let scale = (1..=digits)
            .rev()
            .filter_map(|digits| format!("{digits}e{exponent}").parse().ok())
            .find(|&scale| scale <= finest && Self { range, scale }.fits(bits));
        Self { range, scale: scale.unwrap_or(0.0) }
    }

    pub fn check(self, bits: u8) -> Result<(), InputError> {
        let allowed = "such that the range fits the bits";
        let value = self.scale.to_string();
        require(self.fits(bits), InputError::Option { option: "the scale", value, allowed })
    }

    fn fits(self, bits: u8) -> bool {
        // The cast turns NaN and negative products into zero.
        let steps = (self.range * self.scale + 0.5) as u128;
        (1..=largest(bits) as u128).contains(&steps)
    }
}

/// The largest signed integer of `bits` bits.
pub(super) fn largest(bits: u8) -> i64 {
    i64::MAX >> (64 - bits)
}

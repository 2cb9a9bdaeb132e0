//! Exact decimal fractions, so that 7% of 100 users is 7 and not 8.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const DIGITS: usize = 18;
const ONE: u128 = 10u128.pow(DIGITS as u32);

/// A decimal fraction of the users, at least 0 and below 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Fraction(u64);

impl Fraction {
    pub(super) const FIFTH: Self = Self((ONE / 5) as u64);

    pub(super) fn ceil_of(self, users: u32) -> u32 {
        (u128::from(self.0) * u128::from(users)).div_ceil(ONE) as u32
    }

    pub(super) fn floor_of(self, users: u32) -> u32 {
        (u128::from(self.0) * u128::from(users) / ONE) as u32
    }
}

/// Text that is not a [`Fraction`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a fraction from 0 to below 1 with at most {DIGITS} decimals, such as 0.2")]
#[non_exhaustive]
pub struct FractionError;

impl FromStr for Fraction {
    type Err = FractionError;

    fn from_str(text: &str) -> Result<Self, FractionError> {
        let (whole, decimals) = text.split_once('.').unwrap_or((text, ""));
        let whole_is_zero = whole == "0" || (whole.is_empty() && !decimals.is_empty());
        let digits = decimals.len() <= DIGITS && decimals.bytes().all(|b| b.is_ascii_digit());
        match format!("{decimals:0<DIGITS$}").parse() {
            Ok(parts) if whole_is_zero && digits => Ok(Self(parts)),
            _ => Err(FractionError),
        }
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(format!("0.{:0DIGITS$}", self.0).trim_end_matches('0').trim_end_matches('.'))
    }
}

impl From<Fraction> for String {
    fn from(fraction: Fraction) -> Self {
        fraction.to_string()
    }
}

impl TryFrom<String> for Fraction {
    type Error = FractionError;

    fn try_from(text: String) -> Result<Self, FractionError> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_are_exact_and_print_shortest() {
        let parsed = |text: &str| text.parse::<Fraction>();
        assert_eq!(parsed("0.07").unwrap().ceil_of(100), 7);
        assert_eq!(parsed(".29").unwrap().floor_of(100), 29);
        assert_eq!(parsed("0.250").unwrap().to_string(), "0.25");
        assert_eq!(parsed("0.0").unwrap().to_string(), "0");
        for text in ["", ".", "1", "-0.1", "0.+1", "20%", "NaN", "0.1234567890123456789"] {
            assert_eq!(parsed(text), Err(FractionError), "{text}");
        }
    }
}

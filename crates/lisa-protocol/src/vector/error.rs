//! Why an input or a task cannot be used.

use crate::text::Escaped;

/// The caller's tensors, weight or task cannot be used. The message may quote a
/// value of the input: show it to the input's owner, and keep it out of logs.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum InputError {
    #[error("it holds no values")]
    Empty,
    #[error("it has {found} {what}, and the limit is {limit}")]
    Limit { what: &'static str, found: u64, limit: u64 },
    #[error("the name \"{}\" appears twice", Escaped(.0))]
    Doubled(String),
    #[error("it lacks the {what} \"{}\"", Escaped(name))]
    Missing { what: &'static str, name: String },
    #[error("it has the {what} \"{}\", which this round does not", Escaped(name))]
    Unexpected { what: &'static str, name: String },
    #[error("{}", if *found {
        "it is a table with row labels, and this round is not for one"
    } else {
        "it has no row labels, and this round is for a table that has them"
    })]
    RowLabels { found: bool },
    #[error(
        "{} has shape {found:?}, not {expected:?}",
        Escaped(if tensor.is_empty() { "the array" } else { tensor })
    )]
    Shape { tensor: String, found: Vec<u64>, expected: Vec<u64> },
    #[error("{position} is {value}, and only finite values can be summed")]
    NotFinite { position: String, value: f64 },
    #[error("{position} is {value}, outside this round's range of ±{range}")]
    OutOfRange { position: String, value: String, range: f64 },
    #[error("{position} is {value}, which does not fit this round's {bits} bits")]
    TooWide { position: String, value: String, bits: u8 },
    #[error("{position} is {value}, and this round takes whole numbers there")]
    NotWhole { position: String, value: String },
    #[error("the weight is {weight}, and must lie in 1..={max}")]
    Weight { weight: u64, max: u64 },
    #[error("the sum at {position} is {value}, which {kind} cannot hold")]
    Overflow { position: String, value: String, kind: &'static str },
    #[error("{position} is {found}, not {wanted}")]
    Differs { position: String, found: String, wanted: String },
    #[error("{option} is {value}, and must be {allowed}")]
    Option { option: &'static str, value: String, allowed: &'static str },
}

impl InputError {
    /// The way out, where the message does not make it plain.
    pub fn help(&self) -> Option<&'static str> {
        Some(match self {
            Self::OutOfRange { .. } => {
                "the round needs a wider range; clip limits the value instead"
            }
            Self::TooWide { .. } => "the round needs more bits; clip limits the value instead",
            Self::NotWhole { .. } => "the operator's `like` must have a decimal there",
            Self::Weight { weight: 0, .. } => "a user with nothing to add sits the round out",
            Self::Weight { .. } => "the round needs a larger max_weight",
            Self::Overflow { .. } => "ask for the average, or scale the inputs down",
            _ => return None,
        })
    }

    pub(crate) fn limit<T: TryInto<u64>>(
        what: &'static str,
        found: T,
        limit: T,
    ) -> Result<(), Self> {
        let [found, limit] = [found, limit].map(|count| count.try_into().unwrap_or(u64::MAX));
        match found <= limit {
            true => Ok(()),
            false => Err(Self::Limit { what, found, limit }),
        }
    }
}

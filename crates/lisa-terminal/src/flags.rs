//! The command line's words for the core's options.

use lisa_protocol::{InputError, PlanError, PlanOptions};

use crate::exit::CommandError;

/// The flag that sets an option.
pub fn flag(option: &'static str) -> &'static str {
    match option {
        "beacons" => "--beacons",
        "bits" => "--bits",
        "correctness_bits" => "--correctness-bits",
        "corrupt" => "--corrupt",
        "dropout" => "--dropout",
        "max_weight" => "--max-weight",
        "range" => "--range",
        "security_bits" => "--security-bits",
        other => other,
    }
}

impl CommandError {
    /// No plan meets `options`.
    pub fn no_plan(error: PlanError, options: &PlanOptions) -> Self {
        Self::unusable(error.spelled(options, flag))
    }
}

impl From<InputError> for CommandError {
    fn from(mut error: InputError) -> Self {
        if let InputError::Option { option, .. } = &mut error {
            *option = flag(option);
        }
        Self { help: help(&error).map(Into::into), ..Self::unusable(error) }
    }
}

fn help(error: &InputError) -> Option<&'static str> {
    Some(match error {
        InputError::OutOfRange { .. } => {
            "the round needs a wider --range; --clip limits the value instead"
        }
        InputError::TooWide { .. } => {
            "the round needs more --bits; --clip limits the value instead"
        }
        InputError::NotWhole { .. } => "the operator's --like file must have a decimal there",
        InputError::Weight { weight: 1.., .. } => "the round needs a larger --max-weight",
        InputError::Overflow { .. } => "ask for the --average, or scale the inputs down",
        _ => return error.help(),
    })
}

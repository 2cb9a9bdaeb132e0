//! What can go wrong for a node or a server.

use std::io;

use lisa_protocol::{Escaped, Failure, InputError, Malformed, Mode, Violation};

/// Why a call failed. A node may tell the server the text of a [`Refusal`], and no other.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Error {
    #[error(transparent)]
    Refused(#[from] Refusal),

    #[error("the federation's mode is {0}, and nodes need receipts to check a model")]
    NoReceipts(Mode),
    #[error(
        "the Flower strategy makes its own beacons, and this federation takes another's; \
         create it with `--beacon server`"
    )]
    ForeignBeacon,
    #[error("this key is not the federation's server's")]
    NotTheServer,
    #[error("this key is not a user of the federation")]
    NotAUser,
    #[error("the suspended round secret cannot be used: {0}")]
    Secret(Violation),
    #[error("the round cannot be opened: {0}")]
    Unopened(Violation),

    #[error("the node's state cannot be used: {0}")]
    Storage(io::Error),
    #[error("{name} in the node's state folder cannot be used: {cause}")]
    Unreadable { name: String, cause: Malformed },

    #[error("the name \"{}\" is reserved", Escaped(.0))]
    ReservedName(String),
    /// The model and the metrics make no task.
    #[error(transparent)]
    Task(InputError),
    /// The app's update does not fit the round. The text quotes none of its values.
    #[error("{0}")]
    Unfit(String),
    #[error("the update is the same as the last one sent, and lisa-refuse-repeats is set")]
    Repeated,

    #[error("round {round} failed: {cause}")]
    Failed { round: u64, cause: Failure },
    #[error("round {round} is not at a step that allows this")]
    WrongStep { round: u64 },
    #[error("uploads cannot be kept in the temporary folder, TMPDIR: {0}")]
    Spill(io::Error),
}

/// Why a peer's message is refused. It depends on nothing that is private.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message is its documentation")]
pub enum Refusal {
    #[error("the server's request is refused: {0}")]
    Duty(Violation),
    #[error("the answer is refused: {0}")]
    Answer(Violation),

    #[error("the receipt is refused: {0}")]
    Receipt(Violation),
    #[error("the receipt is refused: {0}")]
    NoModel(InputError),
    #[error("the receipt is refused: it is not for a round of training")]
    NotTraining,

    #[error("the model is refused: it has no receipt, and is not the agreed first model")]
    NoReceipt,
    #[error("the model is refused: it does not descend from the agreed first model")]
    OtherLine,
    #[error("the model is refused: it is not the model that its receipt proves")]
    NotProven,
    #[error(
        "the model is refused: it is {}, and this node has seen that of round {seen}",
        model(*made_in)
    )]
    OlderThanSeen { made_in: u64, seen: u64 },
    #[error(
        "the model is refused: it is {}, and this node has since trained in round {trained_in}; \
         training on it again can reveal an update, so only the node's own lisa-retries allows that",
        model(*made_in)
    )]
    OlderThanTraining { made_in: u64, trained_in: u64 },

    #[error("round {round} does not follow round {last}")]
    NotLater { round: u64, last: u64 },
    #[error(
        "round {round} is more than a day ahead of this node's clock; \
         check the clocks of the server and the node"
    )]
    NotDue { round: u64 },
    #[error("the round asks for an update without a model, or for none with one")]
    WrongStep,
    #[error("the round is refused: it is for another model than the one that this node was shown")]
    OtherModel,
    #[error(
        "the round is refused: it is for other settings or tensors than those that this node was shown"
    )]
    OtherSettings,
    #[error(
        "the round is refused: this node takes part only in an average with bits={bits}, \
         range={range} and max_weight={max_weight}"
    )]
    OtherEncoding { bits: u8, range: f64, max_weight: u64 },
}

impl Error {
    /// The error in words that a node's log may hold.
    pub(crate) fn unfit(error: InputError) -> Self {
        Self::Unfit(match error {
            InputError::NotFinite { position, .. } => format!("{position} is not finite"),
            InputError::NotWhole { position, .. } => format!("{position} is not a whole number"),
            InputError::OutOfRange { position, range, .. } => {
                format!("{position} is outside lisa-range, ±{range}")
            }
            InputError::TooWide { position, bits, .. } => {
                format!("{position} does not fit lisa-bits, {bits}")
            }
            InputError::Weight { max, .. } => {
                format!("num-examples is above lisa-max-weight, {max}")
            }
            InputError::Missing { .. }
            | InputError::Unexpected { .. }
            | InputError::Shape { .. } => format!("the update does not match the model: {error}"),
            _ => "the update cannot be used".into(),
        })
    }
}

fn model(made_in: u64) -> String {
    match made_in {
        0 => "the first model".into(),
        round => format!("the model of round {round}"),
    }
}

//! A node, for the length of one message.

use std::io;
use std::path::PathBuf;

use lisa_client::State;
use lisa_host::load;
use lisa_protocol::internal::Work;
use lisa_protocol::{
    Digest, Duty, DutyError, Input, InputError, Journal, Ledger, Participant, Reply, Step, Task,
    Tensors,
};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::history::History;
use super::model::{Terms, Trained, hash};
use super::refused_model;
use crate::arrays::{self, Incoming};
use crate::federation::Federation;
use crate::{errors, executor, options};

/// Holds the lock on its state folder until it is closed.
#[pyclass(module = "lisa_agg._native")]
pub struct Node(Option<Open>);

struct Open {
    federation: Federation,
    terms: Terms,
    participant: Participant,
    journal: LedgerOnly,
    history: History,
    /// The settings of the training that has been allowed, until its update is offered.
    admitted: Option<Digest>,
}

/// Flower asks for no reply twice, so an upload is not worth storing.
struct LedgerOnly(State);

impl Journal for LedgerOnly {
    fn record(&mut self, ledger: &Ledger, _: Option<&Reply>) -> io::Result<()> {
        self.0.record(ledger, None)
    }
}

#[pymethods]
impl Node {
    #[new]
    fn new(
        federation: &Federation,
        key: PathBuf,
        state: Option<PathBuf>,
        terms: &Terms,
        secret: Option<&[u8]>,
    ) -> PyResult<Self> {
        super::require_receipts(federation)?;
        let secret_key = load::secret_key(&key).map_err(errors::file)?;
        let membership = federation.require_registry()?.membership(&secret_key.user().signing_key);
        let membership =
            membership.ok_or_else(|| errors::config("this key is not a user of the federation"))?;
        let folder = state.map_or_else(|| State::beside(&key), Ok).map_err(errors::client)?;
        let state = State::open(&folder, &federation.inner).map_err(errors::client)?;
        let own = folder.join(federation.inner.fingerprint().to_string());
        let history = History::open(own.join(format!("training-{}", terms.first)))?;
        let mut participant = Participant::new(
            federation.inner.clone(),
            secret_key,
            &membership,
            state.ledger().clone(),
        )
        .map_err(errors::config)?;
        secret.map(|secret| participant.resume(secret)).transpose().map_err(errors::config)?;
        Ok(Self(Some(Open {
            federation: federation.clone(),
            terms: terms.clone(),
            participant,
            journal: LedgerOnly(state),
            history,
            admitted: None,
        })))
    }

    #[getter]
    fn index(&mut self) -> PyResult<u32> {
        Ok(self.open()?.participant.index())
    }

    #[staticmethod]
    fn asks_for_input(duty: &[u8]) -> PyResult<bool> {
        Ok(decode(duty)?.step() == Step::Submit)
    }

    /// Checks a global model that is not for training.
    fn check(
        &mut self,
        py: Python<'_>,
        model: Incoming<'_>,
        receipt: Option<&[u8]>,
    ) -> PyResult<()> {
        let (node, model) = (self.open()?, arrays::read(py, model)?);
        py.detach(|| node.check(&model, receipt))
    }

    /// Checks a global model and the round that wants it trained, and records the training.
    fn admit(
        &mut self,
        model: Incoming<'_>,
        receipt: Option<&[u8]>,
        duty: &Bound<'_, PyBytes>,
        settings: &[u8],
        metrics: Vec<String>,
        retries: u64,
    ) -> PyResult<()> {
        let (py, duty) = (duty.py(), decode(duty.as_bytes())?);
        let (node, model) = (self.open()?, arrays::read(py, model)?);
        let settings = options::digest("the settings' hash", settings)?;
        py.detach(|| {
            node.check(&model, receipt)?;
            check_task(&duty, &node.terms.task(&model, settings, &metrics)?)?;
            node.history.train(duty.round(), retries)?;
            node.admitted = Some(settings);
            Ok(())
        })
    }

    /// Offers the update of the training that was admitted.
    fn offer(
        &mut self,
        update: Incoming<'_>,
        metrics: Vec<(String, f64)>,
        weight: u64,
        clip: bool,
    ) -> PyResult<()> {
        let node = self.open()?;
        let settings =
            node.admitted.take().ok_or_else(|| errors::config("nothing was admitted"))?;
        let mut tensors = arrays::copy(update)?;
        let metrics = metrics.iter().map(|(name, value)| (name.as_str(), *value));
        tensors.extend(node.terms.extras(settings, metrics));
        let mut input = Input::new(Tensors::new(tensors).map_err(without_values)?);
        (input.weight, input.clip) = (weight, clip);
        node.participant.offer(Some(input));
        Ok(())
    }

    /// The signed answer and its vector. The ledger is on disk before this returns.
    fn answer(&mut self, py: Python<'_>, duty: &[u8]) -> PyResult<(Vec<u8>, Vec<u8>)> {
        let (node, duty) = (self.open()?, decode(duty)?);
        match py.detach(|| node.participant.answer(&duty, &mut node.journal)) {
            Ok(reply) => Ok((reply.answer.to_bytes(), reply.vector.to_vec())),
            Err(DutyError::Input(error)) => Err(without_values(error)),
            Err(error @ DutyError::Violation(_)) => Err(errors::refused(error)),
            Err(error) => Err(errors::config(error)),
        }
    }

    /// Unlocks the state folder, and returns the round secret if one is unspent.
    fn close<'py>(&mut self, py: Python<'py>) -> Option<Bound<'py, PyBytes>> {
        Some(PyBytes::new(py, &self.0.take()?.participant.suspend()?))
    }
}

impl Node {
    fn open(&mut self) -> PyResult<&mut Open> {
        self.0.as_mut().ok_or_else(executor::closed)
    }
}

impl Open {
    fn check(&mut self, model: &Tensors, receipt: Option<&[u8]>) -> PyResult<()> {
        let made_in = self.date(model, receipt)?;
        self.history.see(made_in)
    }

    /// The round that made `model`.
    fn date(&self, model: &Tensors, receipt: Option<&[u8]>) -> PyResult<u64> {
        let Some(receipt) = receipt else {
            return match hash(model) == self.terms.first {
                true => Ok(0),
                false => Err(refused_model("it has no receipt, and is not the agreed first model")),
            };
        };
        let trained = Trained::verify(&self.federation, receipt)?;
        if trained.first != self.terms.first {
            return Err(refused_model("it does not descend from the agreed first model"));
        }
        match hash(model) == hash(&trained.model) {
            true => Ok(trained.round),
            false => Err(refused_model("it is not the model that its receipt proves")),
        }
    }
}

/// A server that chose the encoding could round every update to zero, and have a
/// valid receipt for that. One that chose each node's settings could tell all but
/// one not to learn.
fn check_task(duty: &Duty, expected: &Task) -> PyResult<()> {
    let Work::Submit { setup, .. } = &duty.work else {
        return Err(errors::refused("the round does not ask for an input"));
    };
    let task: &Task = &setup.announcement.task;
    let options = expected.options();
    let cause = if task == expected {
        return Ok(());
    } else if task.options().context != options.context {
        "it is for another model than the one that this node was shown".into()
    } else if task.layout() != expected.layout() {
        "it is for other settings or tensors than those that this node was shown".into()
    } else {
        format!(
            "this node takes part only in an average with bits={}, range={} and max_weight={}",
            options.bits, options.range, options.max_weight
        )
    };
    Err(errors::refused(format_args!("the round is refused: {cause}")))
}

fn decode(duty: &[u8]) -> PyResult<Duty> {
    Duty::from_bytes(duty).map_err(|cause| errors::refused(DutyError::Violation(cause.into())))
}

/// The error in words that a node's log may hold.
fn without_values(error: InputError) -> PyErr {
    errors::InputError::new_err(match error {
        InputError::NotFinite { position, .. } => format!("{position} is not finite"),
        InputError::NotWhole { position, .. } => format!("{position} is not a whole number"),
        InputError::OutOfRange { position, range, .. } => {
            format!("{position} is outside lisa-range, ±{range}")
        }
        InputError::TooWide { position, bits, .. } => {
            format!("{position} does not fit lisa-bits, {bits}")
        }
        InputError::Weight { max, .. } => format!("num-examples is above lisa-max-weight, {max}"),
        InputError::Missing { .. } | InputError::Unexpected { .. } | InputError::Shape { .. } => {
            format!("the update does not match the model: {error}")
        }
        _ => "the update cannot be used".into(),
    })
}

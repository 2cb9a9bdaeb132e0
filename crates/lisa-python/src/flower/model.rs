//! How a model, its training settings and its metrics make a task, and a result a model.
//!
//! Beside the model's tensors, a task has one for each metric and two empty ones
//! whose names hold a hash. Every user of a sum signs for the same task, so those
//! names bind a round to its first model and to the settings that were trained with.

use lisa_protocol::{
    Aggregate, Digest, Escaped, Fixed, Kind, Layout, Task, TaskOptions, Tensor, TensorSpec,
    Tensors, Values,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sha2::{Digest as _, Sha256};

use crate::arrays::{self, Incoming, Outgoing};
use crate::executor::refuse_fork;
use crate::federation::Federation;
use crate::{errors, options};

const RESERVED: &str = "lisa:";
const FIRST: &str = "lisa:first-model:";
const SETTINGS: &str = "lisa:settings:";
const METRIC: &str = "lisa:metric:";

/// What the server and every node agree on before training starts.
#[pyclass(frozen, module = "lisa_agg._native")]
#[derive(Clone)]
pub struct Terms {
    pub first: Digest,
    options: TaskOptions,
}

#[pymethods]
impl Terms {
    #[new]
    fn new(first_model: &[u8], encoding: &Bound<'_, PyDict>) -> PyResult<Self> {
        // Wide enough for batch-norm statistics and losses, in steps of 5e-7.
        let mut defaults = TaskOptions::default();
        (defaults.bits, defaults.range, defaults.max_weight) = (32, 1024.0, 1_000_000);
        let mut options = options::given(encoding)?.or(defaults);
        options.average = true;
        Ok(Self { first: options::digest("the first model's hash", first_model)?, options })
    }
}

impl Terms {
    /// The only task in which `model` is trained with these settings and metrics.
    pub fn task(&self, model: &Tensors, settings: Digest, metrics: &[String]) -> PyResult<Task> {
        let mut specs = model.layout().tensors().to_vec();
        if let Some(spec) = specs.iter().find(|spec| spec.name.starts_with(RESERVED)) {
            let name = Escaped(&spec.name);
            return Err(errors::InputError::new_err(format!("the name \"{name}\" is reserved")));
        }
        let extras = self.extras(settings, metrics.iter().map(|name| (name.as_str(), 0.0)));
        let spec = |Tensor { name, shape, values }| TensorSpec { name, shape, kind: values.kind() };
        specs.extend(extras.into_iter().map(spec));
        let mut options = self.options;
        options.context = hash(model);
        Layout::new(specs, None).and_then(|it| Task::new(it, options)).map_err(errors::input)
    }

    /// The tensors that follow the model's.
    pub fn extras<'a>(
        &self,
        settings: Digest,
        metrics: impl Iterator<Item = (&'a str, f64)>,
    ) -> Vec<Tensor> {
        let label = |name| Tensor { name, shape: vec![0], values: Values::Float64(Vec::new()) };
        let metric = |(name, value)| Tensor {
            name: format!("{METRIC}{name}"),
            shape: Vec::new(),
            values: Values::Float64(vec![value]),
        };
        let labels = [format!("{FIRST}{}", self.first), format!("{SETTINGS}{settings}")];
        metrics.map(metric).chain(labels.map(label)).collect()
    }
}

/// What a verified round made.
pub struct Trained {
    pub round: u64,
    pub first: Digest,
    pub model: Tensors,
    pub metrics: Vec<(String, f64)>,
}

impl Trained {
    pub fn verify(federation: &Federation, receipt: &[u8]) -> PyResult<Self> {
        Self::of(&lisa_protocol::verify(&federation.inner, receipt).map_err(errors::receipt)?)
    }

    fn of(aggregate: &Aggregate) -> PyResult<Self> {
        let output = aggregate.output().map_err(errors::receipt)?.tensors;
        let (mut first, mut model, mut metrics) = (None, Vec::new(), Vec::new());
        for (spec, (_, values)) in aggregate.task().layout().tensors().iter().zip(output.iter()) {
            let TensorSpec { name, shape, kind } = spec.clone();
            match (name.strip_prefix(METRIC), values) {
                (Some(name), Values::Float64(mean)) if mean.len() == 1 => {
                    metrics.push((name.to_owned(), mean[0]))
                }
                _ if name.starts_with(FIRST) => first = name[FIRST.len()..].parse().ok(),
                _ if name.starts_with(RESERVED) => {}
                // As a float, a counter would have to fit the range in the next round.
                (_, Values::Float64(means)) if kind == Kind::Integer => {
                    let whole = means.iter().map(|mean| mean.round() as i64).collect();
                    model.push(Tensor { name, shape, values: Values::Integer(whole) })
                }
                _ => model.push(Tensor { name, shape, values: values.clone() }),
            }
        }
        let first = first.ok_or_else(|| errors::receipt("it is not for a round of training"))?;
        let model = Tensors::new(model).map_err(errors::receipt)?;
        Ok(Self { round: aggregate.round(), first, model, metrics })
    }
}

/// Covers the order too, since an app may take a model's arrays by position.
pub fn hash(model: &Tensors) -> Digest {
    let mut hash = Sha256::new_with_prefix(b"lisa/1 model");
    for (TensorSpec { name, shape, .. }, values) in model.iter() {
        hash.update((name.len() as u64).to_le_bytes());
        hash.update(name);
        hash.update((shape.len() as u64).to_le_bytes());
        shape.iter().for_each(|side| hash.update(side.to_le_bytes()));
        match values {
            Values::Float32(values) => absorb(&mut hash, b"f4", values, f32::to_le_bytes),
            Values::Float64(values) => absorb(&mut hash, b"f8", values, f64::to_le_bytes),
            Values::Integer(values) => absorb(&mut hash, b"i8", values, i64::to_le_bytes),
        }
    }
    Fixed(hash.finalize().into())
}

fn absorb<T: Copy, const N: usize>(
    hash: &mut Sha256,
    kind: &[u8],
    values: &[T],
    encode: impl Fn(T) -> [u8; N],
) {
    hash.update(kind);
    for values in values.chunks(4096) {
        hash.update(values.iter().map(|&value| encode(value)).collect::<Vec<_>>().as_flattened());
    }
}

#[pyfunction]
pub fn model_hash(py: Python<'_>, model: Incoming<'_>) -> PyResult<String> {
    let model = arrays::read(py, model)?;
    Ok(py.detach(|| hash(&model)).to_string())
}

/// A receipt's round, first model's hash, model and metrics.
type Contents<'py> = (u64, String, Outgoing<'py>, Vec<(String, f64)>);

#[pyfunction]
pub fn model_of<'py>(
    py: Python<'py>,
    receipt: &[u8],
    federation: &Federation,
) -> PyResult<Contents<'py>> {
    refuse_fork()?;
    let trained = py.detach(|| Trained::verify(federation, receipt))?;
    let model = arrays::write(py, &trained.model)?;
    Ok((trained.round, trained.first.to_string(), model, trained.metrics))
}

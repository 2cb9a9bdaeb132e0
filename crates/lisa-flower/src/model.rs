//! How a model, its training settings and its metrics make a task, and a result a model.
//!
//! Beside the model's tensors, a task has one for each metric and two empty ones
//! whose names hold a hash. Every user of a sum signs for the same task, so those
//! names bind a round to its first model and to the settings that were trained with.

use std::sync::Arc;

use lisa_protocol::{
    Digest, Federation, Fixed, Kind, Layout, Mode, Task, TaskOptions, Tensor, TensorSpec, Tensors,
    Values,
};
use sha2::{Digest as _, Sha256};
use zeroize::Zeroizing;

use crate::error::{Error, Refusal};

const RESERVED: &str = "lisa:";
const FIRST: &str = "lisa:first-model:";
const SETTINGS: &str = "lisa:settings:";
const METRIC: &str = "lisa:metric:";

/// What the server and every node agree on before training starts.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// The [`model_hash`] of the one model that needs no receipt.
    pub first: Digest,
    /// The bits, the range and the largest weight. The other options are the round's.
    pub encoding: TaskOptions,
}

/// What a verified round made.
#[derive(Debug)]
pub struct Trained {
    /// The round's number.
    pub round: u64,
    /// The hash of the model that its line of training began with.
    pub first: Digest,
    /// The mean of the updates.
    pub model: Tensors,
    /// The mean of each metric.
    pub metrics: Vec<(String, f64)>,
}

impl Terms {
    /// Terms whose encoding is wide enough for batch-norm statistics and losses, in steps of 5e-7.
    pub fn new(first: Digest) -> Self {
        let mut encoding = TaskOptions::default();
        (encoding.bits, encoding.range, encoding.max_weight) = (32, 1024.0, 1_000_000);
        Self { first, encoding }
    }

    /// The only task in which `model` is trained with these settings and metrics.
    pub fn task(
        &self,
        model: &Tensors,
        settings: Digest,
        metrics: &[String],
    ) -> Result<Task, Error> {
        let mut specs = model.layout().tensors().to_vec();
        if let Some(spec) = specs.iter().find(|spec| spec.name.starts_with(RESERVED)) {
            return Err(Error::ReservedName(spec.name.clone()));
        }
        let extras = self.extras(settings, metrics.iter().map(|name| (name.as_str(), 0.0)));
        let spec = |Tensor { name, shape, values }| TensorSpec { name, shape, kind: values.kind() };
        specs.extend(extras.into_iter().map(spec));
        let mut options = self.encoding;
        (options.average, options.context) = (true, model_hash(model));
        Layout::new(specs, None).and_then(|layout| Task::new(layout, options)).map_err(Error::Task)
    }

    /// The tensors that follow the model's.
    pub(crate) fn extras<'a>(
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

impl Trained {
    /// Verifies the receipt of a round of training.
    pub fn verify(federation: &Arc<Federation>, receipt: &[u8]) -> Result<Self, Refusal> {
        let aggregate = lisa_protocol::verify(federation, receipt).map_err(Refusal::Receipt)?;
        let output = aggregate.output().map_err(Refusal::NoModel)?.tensors;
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
        let first = first.ok_or(Refusal::NotTraining)?;
        let model = Tensors::new(model).map_err(Refusal::NoModel)?;
        Ok(Self { round: aggregate.round(), first, model, metrics })
    }
}

/// A model's hash. It covers the order too, since an app may take the arrays by position.
pub fn model_hash(model: &Tensors) -> Digest {
    let tensors = model.iter().map(|(spec, values)| (&*spec.name, &*spec.shape, values));
    hash_tensors(Sha256::new_with_prefix(b"lisa/1 model"), tensors)
}

pub(crate) fn hash_tensors<'a>(
    mut hash: Sha256,
    tensors: impl Iterator<Item = (&'a str, &'a [u64], &'a Values)>,
) -> Digest {
    for (name, shape, values) in tensors {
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

pub(crate) fn require_receipts(federation: &Federation) -> Result<(), Error> {
    match federation.mode() {
        Mode::Verifiable => Ok(()),
        mode => Err(Error::NoReceipts(mode)),
    }
}

fn absorb<T: Copy, const N: usize>(
    hash: &mut Sha256,
    kind: &[u8],
    values: &[T],
    encode: impl Fn(T) -> [u8; N],
) {
    hash.update(kind);
    let mut buffer = Zeroizing::new([[0; N]; 512]);
    for values in values.chunks(buffer.len()) {
        buffer.iter_mut().zip(values).for_each(|(bytes, &value)| *bytes = encode(value));
        hash.update(buffer[..values.len()].as_flattened());
    }
}

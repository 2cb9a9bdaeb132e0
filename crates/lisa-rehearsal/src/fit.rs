//! Choosing a task that fits every input, which only a rehearsal can see.

use lisa_client::GivenOptions;
use lisa_protocol::limits::MAX_WEIGHT;
use lisa_protocol::{Input, InputError, Kind, Layout, Quantised, Task, TaskOptions, Values};

use crate::Error;

/// A task that every input has been checked against.
#[derive(Debug)]
pub struct Fitted {
    /// The task.
    pub task: Task,
    /// The options that were widened, each with its value.
    pub widened: Vec<(&'static str, String)>,
    /// What quantising does to each input.
    pub quantised: Vec<Quantised>,
}

/// Fits a task to `inputs`, with the first one's names, shapes and order.
/// The options that were not `given` are widened.
pub fn fit(inputs: &[Input], given: &GivenOptions) -> Result<Fitted, Error> {
    let of = |user| move |error| Error::Input { user, error };
    let mut layout = inputs.first().ok_or(InputError::Empty)?.tensors.layout().clone();
    for (user, input) in inputs.iter().enumerate() {
        layout = layout.widened(input.tensors.layout()).map_err(of(user))?;
    }
    let (mut float, mut integer_bits) = (0f64, 0);
    for (user, input) in inputs.iter().enumerate() {
        let (input_float, input_bits) = extent(input, &layout).map_err(of(user))?;
        (float, integer_bits) = (float.max(input_float), integer_bits.max(input_bits));
    }

    let (defaults, mut fitting) = (TaskOptions::default(), TaskOptions::default());
    // Each doubling of the range gets one more bit, so the step stays as fine.
    while given.range.is_none() && fitting.range < float.min(1e99) {
        fitting.range *= 2.0;
        fitting.bits = (fitting.bits + 1).min(64);
    }
    fitting.bits = fitting.bits.max(integer_bits);
    fitting.max_weight = inputs.iter().map(|input| input.weight).fold(1, u64::max).min(MAX_WEIGHT);

    let (options, plain) = (given.or(fitting), given.or(defaults));
    let widened = [
        (options.bits != plain.bits).then(|| ("bits", options.bits.to_string())),
        (options.range != plain.range).then(|| ("range", options.range.to_string())),
        (options.max_weight != plain.max_weight)
            .then(|| ("max_weight", options.max_weight.to_string())),
    ];
    let task = Task::new(layout, options)?;
    let quantised =
        inputs.iter().enumerate().map(|(user, input)| input.check(&task).map_err(of(user)));
    Ok(Fitted {
        quantised: quantised.collect::<Result<_, _>>()?,
        widened: widened.into_iter().flatten().collect(),
        task,
    })
}

/// The largest magnitude among an input's floats, and the bits that its integers need.
fn extent(input: &Input, layout: &Layout) -> Result<(f64, u8), InputError> {
    let (mut float, mut bits) = (0f64, 0);
    for (spec, values) in layout.tensors().iter().zip(input.tensors.arranged(layout)?) {
        match (&*values, spec.kind) {
            (Values::Integer(values), Kind::Integer) => {
                let needed = |&value: &i64| 65 - value.max(!value).leading_zeros() as u8;
                bits = values.iter().map(needed).fold(bits, u8::max);
            }
            (Values::Integer(values), _) => {
                float = values.iter().map(|&value| (value as f64).abs()).fold(float, f64::max)
            }
            (Values::Float32(values), _) => {
                float = values.iter().map(|&value| f64::from(value).abs()).fold(float, f64::max)
            }
            (Values::Float64(values), _) => {
                float = values.iter().map(|value| value.abs()).fold(float, f64::max)
            }
        }
    }
    Ok((float, bits))
}

//! Values to lanes, and summed lanes back to values.

use zeroize::Zeroizing;

use super::error::InputError;
use super::lanes::Lanes;
use super::layout::Kind;
use super::packed::Packed;
use super::scalars::{SCALAR_BYTES, Scalars};
use super::scaling::{Scaling, largest};
use super::task::Task;
use super::tensors::{Tensors, Values};
use crate::fixed::Digest;
use crate::spelling::{FIELDS, Spelling};
use crate::violation::require;

/// Covers the rounding of the few `f64` operations on the way in and out, relative to the range.
const ARITHMETIC: f64 = 4.0 * f64::EPSILON;

/// What a user contributes to one round.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Input {
    /// The private values.
    pub tensors: Tensors,
    /// How many times they count. It is as private as they are.
    pub weight: u64,
    /// Limit values to the round's range instead of refusing them.
    pub clip: bool,
    /// Join only a round with this context.
    pub context: Option<Digest>,
}

impl Input {
    /// An input of weight 1, for a round with any context.
    pub fn new(tensors: Tensors) -> Self {
        Self { tensors, weight: 1, clip: false, context: None }
    }

    /// Checks that this input fits `task`, and reports what quantising would do to it.
    pub fn check(&self, task: &Task) -> Result<Quantised, InputError> {
        self.quantise(task, |_| ())
    }

    #[doc(hidden)]
    pub fn pack(&self, task: &Task, lanes: &Lanes) -> Result<(Packed, Quantised), InputError> {
        let mut unweighted = Zeroizing::new(Scalars::zero(lanes.scalars()));
        let mut packer = lanes.packer(&mut unweighted);
        let report = self.quantise(task, |lane| packer.push(lane.into()))?;
        packer.finish();
        Ok((Packed { unweighted, weight: Zeroizing::new(self.weight), lanes: *lanes }, report))
    }

    /// Emits the lanes, without the weight.
    fn quantise(&self, task: &Task, mut emit: impl FnMut(u64)) -> Result<Quantised, InputError> {
        let (weight, max) = (self.weight, task.options().max_weight);
        let tensors = self.tensors.arranged(task.layout())?;
        require((1..=max).contains(&weight), InputError::Weight { weight, max })?;
        emit(1);
        let mut report = Quantised::default();
        let offset = task.offset();
        for (index, (spec, values)) in task.layout().tensors().iter().zip(&tensors).enumerate() {
            let tensor = Quantiser { task, index, kind: spec.kind, clip: self.clip };
            let emit = |steps: i64| emit(offset.wrapping_add_signed(steps));
            match &**values {
                Values::Float32(values) => tensor.run(values, &mut report, emit),
                Values::Float64(values) => tensor.run(values, &mut report, emit),
                Values::Integer(values) => tensor.run(values, &mut report, emit),
            }?;
        }
        Ok(report)
    }
}

/// What quantising did to an input. These counts are about a secret: tell its owner alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Quantised {
    /// Values that were limited to the range.
    pub clipped: u64,
    /// Floats that were not zero.
    pub non_zero: u64,
    /// Floats that were not zero and became zero.
    pub erased: u64,
}

impl Quantised {
    /// What the owner should hear about: clipping, and an input that is mostly lost.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings_spelled(FIELDS)
    }

    #[doc(hidden)]
    pub fn warnings_spelled(&self, spelling: Spelling) -> Vec<String> {
        let [bits, range] = ["bits", "range"].map(spelling);
        let Self { clipped, non_zero, erased } = self;
        let clipping = (*clipped > 0).then(|| {
            format!(
                "clipped {clipped} value{} to the round's range",
                if *clipped == 1 { "" } else { "s" }
            )
        });
        let erasing = (2 * erased > *non_zero).then(|| {
            format!(
                "quantising turns {erased} of {non_zero} non-zero values into zero; \
                 the round needs more {bits} or a narrower {range}"
            )
        });
        clipping.into_iter().chain(erasing).collect()
    }
}

/// A value of any input type.
trait Number: Copy + std::fmt::Debug {
    fn float(self) -> f64;
    /// Towards zero, and saturating far outside any task's range.
    fn whole(self) -> i128;
    fn is_whole(self) -> bool;
}

impl Number for i64 {
    fn float(self) -> f64 {
        self as f64
    }
    fn whole(self) -> i128 {
        self.into()
    }
    fn is_whole(self) -> bool {
        true
    }
}

macro_rules! float_is_number {
    ($type:ty) => {
        impl Number for $type {
            fn float(self) -> f64 {
                self.into()
            }
            fn whole(self) -> i128 {
                // A cast to i128 branches on the value; casts to i64 do not.
                let high = (f64::from(self) / 4_294_967_296.0) as i64;
                let low = (f64::from(self) - high as f64 * 4_294_967_296.0) as i64;
                (i128::from(high) << 32) + i128::from(low)
            }
            fn is_whole(self) -> bool {
                let value = f64::from(self);
                (value as i64 as f64 == value) | (value.abs() >= 1e18)
            }
        }
    };
}

float_is_number!(f32);
float_is_number!(f64);

/// Turns one tensor into signed steps. The loops branch on no value; only a
/// refusal, which the owner alone sees, goes looking for its position.
struct Quantiser<'a> {
    task: &'a Task,
    index: usize,
    kind: Kind,
    clip: bool,
}

impl Quantiser<'_> {
    fn run<T: Number>(
        &self,
        values: &[T],
        report: &mut Quantised,
        emit: impl FnMut(i64),
    ) -> Result<(), InputError> {
        match self.kind {
            Kind::Integer => self.integers(values, report, emit),
            Kind::Float32 | Kind::Float64 => self.floats(values, report, emit),
        }
    }

    fn floats<T: Number>(
        &self,
        values: &[T],
        report: &mut Quantised,
        mut emit: impl FnMut(i64),
    ) -> Result<(), InputError> {
        let Scaling { range, scale } = self.task.scaling(self.index);
        let outside = |value: T| value.float().abs() > range;
        report.clipped += self.count(values, self.clip, outside, |position, value| {
            InputError::OutOfRange { position, value, range }
        })?;
        for value in values.iter().map(|value| value.float()) {
            let steps = (value.abs().min(range) * scale + 0.5).copysign(value) as i64;
            report.non_zero += u64::from(value != 0.0);
            report.erased += u64::from((value != 0.0) & (steps == 0));
            emit(steps);
        }
        Ok(())
    }

    fn integers<T: Number>(
        &self,
        values: &[T],
        report: &mut Quantised,
        mut emit: impl FnMut(i64),
    ) -> Result<(), InputError> {
        let bits = self.task.options().bits;
        let max = i128::from(largest(bits));
        let limited = |value: T| value.whole().min(max).max(-max - 1);
        self.count(
            values,
            false,
            |value| !value.is_whole(),
            |position, value| InputError::NotWhole { position, value },
        )?;
        let outside = |value| limited(value) != value.whole();
        report.clipped += self.count(values, self.clip, outside, |position, value| {
            InputError::TooWide { position, value, bits }
        })?;
        values.iter().for_each(|&value| emit(limited(value) as i64));
        Ok(())
    }

    /// Counts the `odd` values if they are `allowed`, and otherwise refuses the first.
    fn count<T: Number>(
        &self,
        values: &[T],
        allowed: bool,
        odd: impl Fn(T) -> bool,
        refusal: impl Fn(String, String) -> InputError,
    ) -> Result<u64, InputError> {
        let count = values.iter().map(|&value| u64::from(odd(value))).sum();
        if allowed || count == 0 {
            return Ok(count);
        }
        let offset = values.iter().position(|&value| odd(value)).unwrap_or(0);
        Err(refusal(
            self.task.layout().position(self.index, offset),
            format!("{:?}", values[offset]),
        ))
    }
}

/// The tensors of a checked sum of total weight `weight`, and a bound on every value's error.
pub(crate) fn decode(
    task: &Task,
    lanes: &Lanes,
    sum: &[[u8; SCALAR_BYTES]],
    weight: u64,
) -> Result<(Tensors, f64), InputError> {
    let zero = i128::from(weight) * i128::from(task.offset());
    let mut steps = lanes.unpack(sum).skip(1).map(|lane| lane as i128 - zero);
    let average = task.options().average;
    let divisor = if average { weight as f64 } else { 1.0 };

    let mut bound = 0f64;
    let mut tensors = Vec::new();
    for (index, spec) in task.layout().tensors().iter().enumerate() {
        let steps = steps.by_ref().take(spec.len());
        let Scaling { range, scale } = task.scaling(index);
        let quantising = (scale.recip() / 2.0 + range * ARITHMETIC) * (weight as f64 / divisor);
        let to_float = |steps: i128| steps as f64 / (divisor * scale);
        let overflow = |offset, value: &dyn ToString, kind| InputError::Overflow {
            position: task.layout().position(index, offset),
            value: value.to_string(),
            kind,
        };
        let (values, error) = match spec.kind {
            Kind::Integer if !average => {
                let narrow =
                    |(offset, sum)| i64::try_from(sum).map_err(|_| overflow(offset, &sum, "int64"));
                (Values::Integer(steps.enumerate().map(narrow).collect::<Result<_, _>>()?), 0.0)
            }
            Kind::Integer => {
                let values: Vec<_> = steps.map(|sum| sum as f64 / divisor).collect();
                let error = magnitude(&values) * 2.0 * f64::EPSILON;
                (Values::Float64(values), error)
            }
            Kind::Float64 => (Values::Float64(steps.map(to_float).collect()), quantising),
            Kind::Float32 => {
                let narrow = |(offset, value): (usize, f64)| match value as f32 {
                    narrow if narrow.is_finite() => Ok(narrow),
                    _ => Err(overflow(offset, &value, "float32")),
                };
                let values =
                    steps.map(to_float).enumerate().map(narrow).collect::<Result<Vec<_>, _>>()?;
                let largest = magnitude(&values).max(f32::MIN_POSITIVE.into());
                (Values::Float32(values), quantising + largest * f64::from(f32::EPSILON) / 2.0)
            }
        };
        bound = bound.max(error);
        tensors.push(values);
    }
    Ok((Tensors::like(task.layout(), tensors)?, bound))
}

fn magnitude<T: Number>(values: &[T]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.float().abs().max(largest))
}

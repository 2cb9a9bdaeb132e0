//! What a round sums, and how values become integers.

use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::error::InputError;
use super::layout::{Kind, Layout, Unchecked};
use super::scaling::Scaling;
use crate::codec::at_most;
use crate::extension::Extensions;
use crate::fixed::Digest;
use crate::limits::{MAX_LAYOUT_BYTES, MAX_TENSORS, MAX_WEIGHT};
use crate::protocol::Protocol;
use crate::violation::{Violation, require};

const NARROWEST: f64 = 1e-100;

/// The operator's choices for a round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TaskOptions {
    /// Publish the weighted mean instead of the weighted sum.
    pub average: bool,
    /// Bits in a quantised value, from 2 to 64.
    pub bits: u8,
    /// Floats lie within plus or minus this.
    pub range: f64,
    /// Each user's weight lies in `1..=max_weight`.
    pub max_weight: u64,
    /// What the application binds the round to, such as the hash of a model.
    pub context: Digest,
}

impl Default for TaskOptions {
    fn default() -> Self {
        Self { average: false, bits: 24, range: 8.0, max_weight: 1, context: Digest::default() }
    }
}

impl TaskOptions {
    /// Checks that every option is within its limits.
    pub fn check(&self) -> Result<(), InputError> {
        let option = |holds, option, value: &dyn std::fmt::Debug, allowed| {
            require(holds, InputError::Option { option, value: format!("{value:?}"), allowed })
        };
        let Self { bits, range, max_weight, .. } = self;
        option((2..=64).contains(bits), "bits", bits, "from 2 to 64")?;
        option((NARROWEST..=1e100).contains(range), "range", range, "from 1e-100 to 1e100")?;
        option((1..=MAX_WEIGHT).contains(max_weight), "max_weight", max_weight, "from 1 to 2^40")
    }
}

/// A layout and its encoding. All of it is public, and the receipt binds it.
///
/// A task serves a federation of any protocol. Two are equal if they mean the same.
#[derive(Clone, Debug)]
pub struct Task {
    /// The form in which it is encoded.
    protocol: Protocol,
    layout: Layout,
    options: TaskOptions,
    /// One for each tensor, though integers use none. In version 1 all are the same.
    scalings: Vec<Scaling>,
    extensions: Extensions,
}

impl Task {
    /// Checks the options and chooses the quantisation step.
    pub fn new(layout: Layout, options: TaskOptions) -> Result<Self, InputError> {
        options.check()?;
        Self::try_from((layout, options, Scaling::choose(options.bits, options.range).scale))
    }

    /// A task of version 2, with a range for each float tensor. None is above the options' range.
    #[doc(hidden)]
    pub fn with_ranges(
        layout: Layout,
        options: TaskOptions,
        ranges: &[f64],
    ) -> Result<Self, InputError> {
        options.check()?;
        ranges.iter().try_for_each(|&range| check_range(range, &options))?;
        let floats = ranges.iter().map(|&range| Scaling::choose(options.bits, range)).collect();
        Self::from_second(layout, options, floats, Extensions::default())
    }

    /// The tensors' names, shapes and types.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The operator's choices.
    pub fn options(&self) -> &TaskOptions {
        &self.options
    }

    /// The distance between neighbouring quantised floats, in the tensor where it is largest.
    pub fn step(&self) -> f64 {
        let coarsest = self.floats().map(|scaling| scaling.scale).reduce(f64::min);
        coarsest.unwrap_or(self.scalings[0].scale).recip()
    }

    /// The range of each tensor of floats, in the layout's order. In version 2 the
    /// server may make any of them narrower than the options' range.
    pub fn ranges(&self) -> impl Iterator<Item = f64> {
        self.floats().map(|scaling| scaling.range)
    }

    /// The same task as a federation of `protocol` announces it.
    #[doc(hidden)]
    pub fn for_protocol(&self, protocol: Protocol) -> Result<Self, Violation> {
        self.extensions.check_known()?;
        let mut task = Self { protocol, ..self.clone() };
        if protocol == Protocol::V1 {
            let scale = self.floats().next().unwrap_or(self.scalings[0]).scale;
            task.scalings.fill(Scaling { range: self.options.range, scale });
            require(task == *self, self.wrong_protocol(protocol))?;
        }
        Ok(task)
    }

    /// Checks that a federation of `protocol` may announce it as it stands.
    pub(crate) fn check_for(&self, protocol: Protocol) -> Result<(), Violation> {
        require(self.protocol == protocol, self.wrong_protocol(protocol))?;
        Ok(self.extensions.check_known()?)
    }

    /// The longest encoding, less the few bytes of the options.
    pub(crate) fn max_bytes(protocol: Protocol) -> usize {
        match protocol {
            Protocol::V1 => MAX_LAYOUT_BYTES,
            Protocol::V2 => {
                MAX_LAYOUT_BYTES + MAX_TENSORS * size_of::<Scaling>() + Extensions::MAX_BYTES
            }
        }
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// How the floats of the tensor at this place in the layout become steps.
    pub(crate) fn scaling(&self, tensor: usize) -> Scaling {
        self.scalings[tensor]
    }

    /// The quantised form of zero.
    pub(crate) fn offset(&self) -> u64 {
        1 << (self.options.bits - 1)
    }

    fn floats(&self) -> impl Iterator<Item = Scaling> {
        let tensors = self.layout.tensors().iter().zip(&self.scalings);
        tensors.filter(|(spec, _)| spec.kind != Kind::Integer).map(|(_, scaling)| *scaling)
    }

    fn wrong_protocol(&self, expected: Protocol) -> Violation {
        Violation::WrongProtocol { what: "task", found: self.protocol, expected }
    }

    fn from_second(
        layout: Layout,
        options: TaskOptions,
        floats: Vec<Scaling>,
        extensions: Extensions,
    ) -> Result<Self, InputError> {
        let mut task = Self { protocol: Protocol::V2, extensions, ..Self::new(layout, options)? };
        let (value, allowed) = (floats.len().to_string(), "one for each tensor of floats");
        let miscounted = InputError::Option { option: "the number of ranges", value, allowed };
        require(floats.len() == task.floats().count(), miscounted)?;
        let tensors = task.layout.tensors().iter().zip(&mut task.scalings);
        for ((_, place), scaling) in tensors.filter(|(it, _)| it.kind != Kind::Integer).zip(floats)
        {
            check_range(scaling.range, &options)?;
            scaling.check(options.bits)?;
            *place = scaling;
        }
        Ok(task)
    }
}

fn check_range(range: f64, options: &TaskOptions) -> Result<(), InputError> {
    let (value, allowed) = (format!("{range:?}"), "from 1e-100 to the task's range");
    let error = InputError::Option { option: "a tensor's range", value, allowed };
    require((NARROWEST..=options.range).contains(&range), error)
}

impl TryFrom<(Layout, TaskOptions, f64)> for Task {
    type Error = InputError;

    fn try_from((layout, options, scale): (Layout, TaskOptions, f64)) -> Result<Self, InputError> {
        options.check()?;
        let scaling = Scaling { range: options.range, scale };
        scaling.check(options.bits)?;
        let scalings = vec![scaling; layout.tensors().len()];
        let extensions = Extensions::default();
        Ok(Self { protocol: Protocol::V1, layout, options, scalings, extensions })
    }
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        (&self.layout, &self.options, &self.extensions)
            == (&other.layout, &other.options, &other.extensions)
            && self.floats().eq(other.floats())
    }
}

/// A duty is decoded without its federation, so a task tells its own version: after
/// the first, each begins with an empty layout, which the first forbids, and its number.
impl Serialize for Task {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(rename = "Task")]
        struct First<'a> {
            layout: &'a Layout,
            options: &'a TaskOptions,
            scale: f64,
        }

        let Self { protocol, layout, options, scalings, extensions } = self;
        match protocol {
            Protocol::V1 => {
                First { layout, options, scale: scalings[0].scale }.serialize(serializer)
            }
            Protocol::V2 => {
                let floats: Vec<_> = self.floats().collect();
                (Unchecked::default(), protocol.number(), layout, options, floats, extensions)
                    .serialize(serializer)
            }
        }
    }
}

impl<'de> Deserialize<'de> for Task {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_tuple(6, TaskVisitor)
    }
}

struct TaskVisitor;

impl<'de> Visitor<'de> for TaskVisitor {
    type Value = Task;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a task")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut fields: A) -> Result<Task, A::Error> {
        #[derive(Deserialize)]
        struct Floats(#[serde(deserialize_with = "at_most::<_, _, MAX_TENSORS>")] Vec<Scaling>);

        fn next<'de, T: Deserialize<'de>, A: SeqAccess<'de>>(from: &mut A) -> Result<T, A::Error> {
            from.next_element()?.ok_or_else(|| de::Error::custom("the task lacks a field"))
        }

        let (first, fields) = (next::<Unchecked, _>(&mut fields)?, &mut fields);
        if first != Unchecked::default() {
            let layout = Layout::try_from(first).map_err(de::Error::custom)?;
            return Task::try_from((layout, next(fields)?, next(fields)?))
                .map_err(de::Error::custom);
        }
        if next::<u8, _>(fields)? != Protocol::V2.number() {
            return Err(de::Error::custom("the task has an unknown version"));
        }
        let (layout, options, Floats(floats)) = (next(fields)?, next(fields)?, next(fields)?);
        Task::from_second(layout, options, floats, next(fields)?).map_err(de::Error::custom)
    }
}

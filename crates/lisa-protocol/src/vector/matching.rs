//! Matching an input's tensors and rows to a task's, by name.

use std::borrow::Cow;
use std::collections::HashMap;

use super::error::InputError;
use super::layout::{Kind, Layout};
use super::tensors::{Tensors, Values};

/// The form in which a table's labels are compared: without letter case, and
/// with each run of white space as one space, and none at the ends.
pub fn fold_label(label: &str) -> String {
    label.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

impl Tensors {
    /// This input's values, in the order of `layout`'s tensors and rows.
    /// Types may differ; names and shapes may not.
    pub fn arranged(&self, layout: &Layout) -> Result<Vec<Cow<'_, Values>>, InputError> {
        let Matching { tensors, rows } = Matching::of(&self.layout, layout)?;
        let arrange = |index: usize| match &rows {
            None => Cow::Borrowed(&self.values[index]),
            Some(rows) => Cow::Owned(match &self.values[index] {
                Values::Float32(values) => Values::Float32(pick(values, rows)),
                Values::Float64(values) => Values::Float64(pick(values, rows)),
                Values::Integer(values) => Values::Integer(pick(values, rows)),
            }),
        };
        Ok(tensors.into_iter().map(arrange).collect())
    }

    /// Checks that these are the same numbers as `expected`'s, under the same
    /// names, whatever their order and types. For results: it is not constant-time.
    pub fn check_equal(&self, expected: &Self) -> Result<(), InputError> {
        for (index, (found, wanted)) in
            self.arranged(&expected.layout)?.iter().zip(&expected.values).enumerate()
        {
            if let Some(offset) =
                (0..wanted.len()).find(|&at| Exact::of(found, at) != Exact::of(wanted, at))
            {
                let [found, wanted] =
                    [found, wanted].map(|values| Exact::of(values, offset).to_string());
                return Err(InputError::Differs {
                    position: expected.layout.position(index, offset),
                    found,
                    wanted,
                });
            }
        }
        Ok(())
    }
}

/// A number in a form that does not depend on the type it came in.
#[derive(PartialEq)]
enum Exact {
    Whole(i64),
    Other(f64),
}

impl Exact {
    fn of(values: &Values, offset: usize) -> Self {
        let value = match values {
            Values::Integer(values) => return Self::Whole(values[offset]),
            Values::Float32(values) => values[offset].into(),
            Values::Float64(values) => values[offset],
        };
        match (i64::MIN as f64..-(i64::MIN as f64)).contains(&value) && value as i64 as f64 == value
        {
            true => Self::Whole(value as i64),
            false => Self::Other(value),
        }
    }
}

impl std::fmt::Display for Exact {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Whole(value) => write!(f, "{value}"),
            Self::Other(value) => write!(f, "{value:?}"),
        }
    }
}

impl Layout {
    /// This layout, with each type widened to hold `other`'s values as well.
    pub fn widened(&self, other: &Self) -> Result<Self, InputError> {
        let matching = Matching::of(other, self)?;
        let mut tensors = self.tensors().to_vec();
        for (tensor, index) in tensors.iter_mut().zip(matching.tensors) {
            if tensor.kind != other.tensors()[index].kind {
                tensor.kind = Kind::Float64;
            }
        }
        Self::new(tensors, self.rows().cloned())
    }
}

/// For each tensor and row that is expected, where the input has it.
struct Matching {
    tensors: Vec<usize>,
    rows: Option<Vec<usize>>,
}

impl Matching {
    fn of(found: &Layout, expected: &Layout) -> Result<Self, InputError> {
        let (have, want) = (names(found), names(expected));
        let matching = match (found.rows(), expected.rows()) {
            (Some(found), Some(expected)) => Self {
                tensors: locate("column", &have, &want, fold_label)?,
                rows: Some(locate("row", &found.labels, &expected.labels, fold_label)?),
            },
            (None, None) => Self {
                tensors: match (&have[..], &want[..]) {
                    // A format without names can only mean the one tensor there is.
                    ([""], [_]) | ([_], [""]) => vec![0],
                    _ => locate("tensor", &have, &want, str::to_owned)?,
                },
                rows: None,
            },
            (found, _) => return Err(InputError::RowLabels { found: found.is_some() }),
        };
        for (wanted, &index) in expected.tensors().iter().zip(&matching.tensors) {
            let tensor = &found.tensors()[index];
            if tensor.shape != wanted.shape {
                return Err(InputError::Shape {
                    tensor: tensor.name.clone(),
                    found: tensor.shape.clone(),
                    expected: wanted.shape.clone(),
                });
            }
        }
        Ok(matching)
    }
}

fn names(layout: &Layout) -> Vec<&str> {
    layout.tensors().iter().map(|tensor| tensor.name.as_str()).collect()
}

fn locate(
    what: &'static str,
    found: &[impl AsRef<str>],
    expected: &[impl AsRef<str>],
    key: fn(&str) -> String,
) -> Result<Vec<usize>, InputError> {
    let mut unused = HashMap::new();
    for (index, name) in found.iter().map(AsRef::as_ref).enumerate() {
        if unused.insert(key(name), index).is_some() {
            return Err(InputError::Doubled(name.to_owned()));
        }
    }
    let take = |name: &str| {
        let missing = || InputError::Missing { what, name: name.to_owned() };
        unused.remove(&key(name)).ok_or_else(missing)
    };
    let order = expected.iter().map(AsRef::as_ref).map(take).collect::<Result<_, _>>()?;
    match unused.into_values().min() {
        None => Ok(order),
        Some(index) => Err(InputError::Unexpected { what, name: found[index].as_ref().to_owned() }),
    }
}

fn pick<T: Copy>(values: &[T], order: &[usize]) -> Vec<T> {
    order.iter().map(|&index| values[index]).collect()
}

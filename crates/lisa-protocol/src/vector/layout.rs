//! The public description of an input: names, shapes and types.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::error::InputError;
use crate::codec::{self, at_most};
use crate::limits::{
    MAX_DIMENSIONS, MAX_LABEL_BYTES, MAX_LAYOUT_BYTES, MAX_ROWS, MAX_TENSORS, MAX_VALUES,
};
use crate::text::Escaped;

/// The type of a tensor's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Floats of 32 bits or fewer.
    Float32,
    /// Floats of 64 bits.
    Float64,
    /// Integers and booleans. They are never scaled.
    Integer,
}

/// One tensor's description.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TensorSpec {
    /// Empty for the single array of a file that has no names.
    pub name: String,
    /// Empty for a 0-d tensor.
    #[serde(deserialize_with = "at_most::<_, _, MAX_DIMENSIONS>")]
    pub shape: Vec<u64>,
    /// The type of its values.
    pub kind: Kind,
}

/// The row labels of a table. Each of the table's tensors is one column.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rows {
    /// The heading above the labels.
    pub heading: String,
    /// One label a row.
    #[serde(deserialize_with = "at_most::<_, _, MAX_ROWS>")]
    pub labels: Vec<String>,
}

/// The tensors of an input, in order. All of it is public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Layout {
    tensors: Vec<TensorSpec>,
    rows: Option<Rows>,
}

impl Layout {
    /// Checks that names are distinct and that every size is within the limits.
    pub fn new(tensors: Vec<TensorSpec>, rows: Option<Rows>) -> Result<Self, InputError> {
        let layout = Self { tensors, rows };
        InputError::limit("tensors", layout.tensors.len(), MAX_TENSORS)?;
        distinct(layout.tensors.iter().map(|tensor| &tensor.name))?;
        let mut values = 0u64;
        for tensor in &layout.tensors {
            InputError::limit("dimensions", tensor.shape.len(), MAX_DIMENSIONS)?;
            // An empty tensor's other dimensions are bounded too: readers multiply them.
            let sides = tensor.shape.iter().filter(|&&side| side > 0);
            let extent = sides.fold(1u64, |product, &side| product.saturating_mul(side));
            InputError::limit("values", extent, MAX_VALUES)?;
            values += tensor.len() as u64;
        }
        InputError::limit("values", values, MAX_VALUES)?;
        if values == 0 {
            return Err(InputError::Empty);
        }
        if let Some(rows) = &layout.rows {
            InputError::limit("rows", rows.labels.len(), MAX_ROWS)?;
            InputError::limit("bytes in a name", rows.heading.len(), MAX_LABEL_BYTES)?;
            distinct(&rows.labels)?;
            let column = [rows.labels.len() as u64];
            if let Some(tensor) = layout.tensors.iter().find(|tensor| tensor.shape != column) {
                return Err(InputError::Shape {
                    tensor: tensor.name.clone(),
                    found: tensor.shape.clone(),
                    expected: column.to_vec(),
                });
            }
        }
        let bytes = codec::encoded_len(&layout);
        InputError::limit("bytes of names and shapes", bytes, MAX_LAYOUT_BYTES)?;
        Ok(layout)
    }

    /// The tensors, in the order in which their values are packed.
    pub fn tensors(&self) -> &[TensorSpec] {
        &self.tensors
    }

    /// The row labels, if this is a table.
    pub fn rows(&self) -> Option<&Rows> {
        self.rows.as_ref()
    }

    /// The number of values in all tensors.
    pub fn values(&self) -> usize {
        self.tensors.iter().map(TensorSpec::len).sum()
    }

    /// Names the value at `offset` of a tensor, as in `hidden.weight[3, 12]`.
    pub(crate) fn position(&self, tensor: usize, mut offset: usize) -> String {
        let TensorSpec { name, shape, .. } = &self.tensors[tensor];
        if let Some(rows) = &self.rows {
            return format!("{}[{}]", Escaped(name), Escaped(&rows.labels[offset]));
        }
        let name = Escaped(if name.is_empty() { "array" } else { name });
        let mut index = vec![0; shape.len()];
        for (at, &side) in index.iter_mut().zip(shape).rev() {
            *at = offset % side as usize;
            offset /= side as usize;
        }
        match index.is_empty() {
            true => name.to_string(),
            false => format!("{name}{index:?}"),
        }
    }
}

impl TensorSpec {
    /// The number of values, for a tensor of a checked layout.
    pub(crate) fn len(&self) -> usize {
        self.shape.iter().product::<u64>() as usize
    }
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Unchecked {
    #[serde(deserialize_with = "at_most::<_, _, MAX_TENSORS>")]
    tensors: Vec<TensorSpec>,
    rows: Option<Rows>,
}

impl TryFrom<Unchecked> for Layout {
    type Error = InputError;

    fn try_from(layout: Unchecked) -> Result<Self, InputError> {
        Self::new(layout.tensors, layout.rows)
    }
}

fn distinct<'a>(names: impl IntoIterator<Item = &'a String>) -> Result<(), InputError> {
    let mut seen = HashSet::new();
    for name in names {
        InputError::limit("bytes in a name", name.len(), MAX_LABEL_BYTES)?;
        if !seen.insert(name) {
            return Err(InputError::Doubled(name.clone()));
        }
    }
    Ok(())
}

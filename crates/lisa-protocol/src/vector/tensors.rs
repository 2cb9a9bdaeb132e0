//! Named tensors with their values: a user's input, or a round's result.

use std::fmt;

use zeroize::{Zeroize, ZeroizeOnDrop};

use super::error::InputError;
use super::layout::{Kind, Layout, Rows, TensorSpec};

/// One tensor's values, in row-major order. Erased when dropped.
#[derive(Clone, PartialEq, Zeroize, ZeroizeOnDrop)]
pub enum Values {
    /// Floats of 32 bits or fewer.
    Float32(Vec<f32>),
    /// Floats of 64 bits.
    Float64(Vec<f64>),
    /// Integers and booleans.
    Integer(Vec<i64>),
}

impl Values {
    /// The type of the values.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Float32(_) => Kind::Float32,
            Self::Float64(_) => Kind::Float64,
            Self::Integer(_) => Kind::Integer,
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Float32(values) => values.len(),
            Self::Float64(values) => values.len(),
            Self::Integer(values) => values.len(),
        }
    }

    /// The first value that is NaN or infinite, with its offset.
    fn first_not_finite(&self) -> Option<(usize, f64)> {
        let not_finite = |(_, value): &(usize, f64)| !value.is_finite();
        match self {
            Self::Float32(values) => values.iter().map(|&v| v.into()).enumerate().find(not_finite),
            Self::Float64(values) => values.iter().copied().enumerate().find(not_finite),
            Self::Integer(_) => None,
        }
    }
}

impl fmt::Debug for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?} values", self.len(), self.kind())
    }
}

/// A named array.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    /// Empty for the single array of a file that has no names.
    pub name: String,
    /// Empty for a 0-d tensor.
    pub shape: Vec<u64>,
    /// As many values as the shape holds.
    pub values: Values,
}

/// Tensors with distinct names and finite values.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensors {
    pub(super) layout: Layout,
    pub(super) values: Vec<Values>,
}

impl Tensors {
    /// Checks names, sizes and that every value is finite.
    pub fn new(tensors: Vec<Tensor>) -> Result<Self, InputError> {
        Self::checked(tensors, None)
    }

    /// The same for a table: each tensor is a column, with one value a row.
    pub fn table(columns: Vec<Tensor>, rows: Rows) -> Result<Self, InputError> {
        Self::checked(columns, Some(rows))
    }

    /// Names, shapes and types.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Each tensor's description and values, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&TensorSpec, &Values)> {
        self.layout.tensors().iter().zip(&self.values)
    }

    /// Tensors with the names and shapes of `layout`, and the types of `values`.
    pub(super) fn like(layout: &Layout, values: Vec<Values>) -> Result<Self, InputError> {
        let tensor = |(spec, values): (&TensorSpec, _)| Tensor {
            name: spec.name.clone(),
            shape: spec.shape.clone(),
            values,
        };
        Self::checked(
            layout.tensors().iter().zip(values).map(tensor).collect(),
            layout.rows().cloned(),
        )
    }

    fn checked(tensors: Vec<Tensor>, rows: Option<Rows>) -> Result<Self, InputError> {
        let split = |Tensor { name, shape, values }| {
            (TensorSpec { name, shape, kind: values.kind() }, values)
        };
        let (specs, values) = tensors.into_iter().map(split).unzip();
        let tensors = Self { layout: Layout::new(specs, rows)?, values };
        for (index, (spec, values)) in tensors.iter().enumerate() {
            if values.len() != spec.len() {
                return Err(InputError::Shape {
                    tensor: spec.name.clone(),
                    found: vec![values.len() as u64],
                    expected: spec.shape.clone(),
                });
            }
            if let Some((offset, value)) = values.first_not_finite() {
                let position = tensors.layout.position(index, offset);
                return Err(InputError::NotFinite { position, value });
            }
        }
        Ok(tensors)
    }
}

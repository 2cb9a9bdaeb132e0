//! One tensor as a file lays it out.

use std::io::{self, Read};
use std::mem;

use lisa_protocol::{Layout, Tensor, TensorSpec, Values};
use zeroize::Zeroize;

use super::element::{ByteOrder, Element};
use crate::error::Error;
use crate::file::with_room;

pub(super) struct Stored {
    pub(super) name: String,
    pub(super) shape: Vec<u64>,
    pub(super) element: Element,
    pub(super) byte_order: ByteOrder,
    pub(super) column_major: bool,
}

impl Stored {
    /// Checks the names and sizes of a file's tensors. Call it before [`Self::read`].
    pub(super) fn check<'a>(all: impl IntoIterator<Item = &'a Self>) -> Result<(), Error> {
        let spec = |stored: &Self| TensorSpec {
            name: stored.name.clone(),
            shape: stored.shape.clone(),
            kind: stored.element.kind(),
        };
        Layout::new(all.into_iter().map(spec).collect(), None)?;
        Ok(())
    }

    pub(super) fn read(&self, source: &mut dyn Read) -> Result<Tensor, Error> {
        let count = count(&self.shape) as usize;
        let mut values = self.element.read(source, self.byte_order, count)?;
        if self.column_major && count > 0 {
            values = match &values {
                Values::Float32(values) => Values::Float32(row_major(values, &self.shape)?),
                Values::Float64(values) => Values::Float64(row_major(values, &self.shape)?),
                Values::Integer(values) => Values::Integer(row_major(values, &self.shape)?),
            };
        }
        Ok(Tensor { name: self.name.clone(), shape: self.shape.clone(), values })
    }
}

/// The number of values in a shape that is within the limits.
pub(super) fn count(shape: &[u64]) -> u64 {
    shape.iter().product()
}

fn row_major<T: Copy + Zeroize>(values: &[T], shape: &[u64]) -> io::Result<Vec<T>> {
    struct Axis {
        side: usize,
        stride: usize,
        index: usize,
    }

    let mut axes = Vec::new();
    let mut stride = 1;
    for side in shape.iter().map(|&side| side as usize).filter(|&side| side > 1) {
        axes.push(Axis { side, stride, index: 0 });
        stride *= side;
    }

    let mut ordered = with_room(values.len())?;
    let mut offset = 0;
    for _ in values {
        ordered.push(values[offset]);
        for axis in axes.iter_mut().rev() {
            axis.index += 1;
            offset += axis.stride;
            if axis.index < axis.side {
                break;
            }
            axis.index = 0;
            offset -= axis.side * axis.stride;
        }
    }
    Ok(mem::take(&mut ordered))
}

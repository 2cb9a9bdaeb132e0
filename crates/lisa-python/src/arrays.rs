//! Tensors to and from the flat buffers that `_arrays.py` exchanges.

use lisa_protocol::{InputError, Tensor, Tensors, Values};
use pyo3::buffer::PyUntypedBuffer;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

use crate::errors;

/// Names, shapes, and flat buffers of float32, float64 or int64.
pub type Incoming<'py> = Vec<(String, Vec<u64>, Bound<'py, PyAny>)>;
/// Names, shapes, NumPy's names for the types, and the values in native byte order.
pub type Outgoing<'py> = Vec<(String, Vec<u64>, &'static str, Bound<'py, PyByteArray>)>;

/// Copies the values, so that the caller may change its arrays while a round runs.
pub fn copy(arrays: Incoming<'_>) -> PyResult<Vec<Tensor>> {
    let tensor = |(name, shape, array)| Ok(Tensor { name, shape, values: values(&array)? });
    arrays.into_iter().map(tensor).collect()
}

pub fn read(py: Python<'_>, arrays: Incoming<'_>) -> PyResult<Tensors> {
    let tensors = copy(arrays)?;
    py.detach(|| Tensors::new(tensors)).map_err(errors::input)
}

pub fn write<'py>(py: Python<'py>, tensors: &Tensors) -> PyResult<Outgoing<'py>> {
    let mut arrays = Vec::new();
    for (spec, values) in tensors.iter() {
        let (dtype, bytes) = match values {
            Values::Float32(values) => ("float32", bytes(py, values, f32::to_ne_bytes)?),
            Values::Float64(values) => ("float64", bytes(py, values, f64::to_ne_bytes)?),
            Values::Integer(values) => ("int64", bytes(py, values, i64::to_ne_bytes)?),
        };
        arrays.push((spec.name.clone(), spec.shape.clone(), dtype, bytes));
    }
    Ok(arrays)
}

/// An error about the input at position `user` of a list.
pub fn error_of(user: usize, error: &InputError) -> PyErr {
    let message = errors::with_help(error, error.help());
    errors::InputError::new_err(format!("inputs[{user}]: {message}"))
}

fn values(array: &Bound<'_, PyAny>) -> PyResult<Values> {
    let (py, buffer) = (array.py(), PyUntypedBuffer::get(array)?);
    Ok(match (buffer.as_typed::<f32>(), buffer.as_typed::<f64>()) {
        (Ok(floats), _) => Values::Float32(floats.to_vec(py)?),
        (_, Ok(doubles)) => Values::Float64(doubles.to_vec(py)?),
        _ => Values::Integer(buffer.as_typed::<i64>()?.to_vec(py)?),
    })
}

fn bytes<'py, T: Copy, const N: usize>(
    py: Python<'py>,
    values: &[T],
    encode: impl Fn(T) -> [u8; N],
) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, values.len() * N, |bytes| {
        for (bytes, &value) in bytes.as_chunks_mut().0.iter_mut().zip(values) {
            *bytes = encode(value);
        }
        Ok(())
    })
}

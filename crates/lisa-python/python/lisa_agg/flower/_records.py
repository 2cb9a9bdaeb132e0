"""Models in Flower's records, and the adapter's log."""

import logging

from flwr.app import Array, ArrayRecord

from .. import _native
from .._arrays import Flat, flatten
from ..errors import InputError

# Flower's handlers show what its children log.
log = logging.getLogger("flwr.lisa")


def model_hash(arrays: ArrayRecord) -> str:
    """The hash, in hexadecimal, by which a node's `lisa-first-model` names the first model.

    It covers names, order, shapes and values, after widening to float32, float64 or int64.
    """
    return _native.model_hash(flat(arrays))


def flat(arrays: ArrayRecord) -> Flat:
    try:
        return flatten({name: array.numpy() for name, array in arrays.items()})
    except InputError:
        raise
    except (TypeError, ValueError, EOFError, MemoryError) as error:
        raise InputError("an array is not in NumPy's format") from error


def record_of(arrays: Flat) -> ArrayRecord:
    return ArrayRecord({name: Array(values.reshape(shape)) for name, shape, values in arrays})

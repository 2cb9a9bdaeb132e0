"""What the strategy and the mod put in Flower's records.

The protocol travels in one `ConfigRecord`, named "lisa":

| request | its entries | the reply's |
| --- | --- | --- |
| greeting | `hello` | `federation`, `user`, `run` |
| duty | `duty` | `answer`, `vector` |
| training | `duty`, `metrics`, `receipt` unless the model is the first | `answer`, `vector` |
| evaluation | `receipt` unless the model is the first | none |
"""

import hashlib
import json
import logging
from collections.abc import Mapping
from typing import Any, TypeVar

from flwr.app import Array, ArrayRecord, RecordDict

from .. import _native
from .._arrays import Flat, flatten
from ..errors import InputError, VerificationError

RECORD = "lisa"
WEIGHT = "num-examples"

# Flower's handlers show what its children log.
log = logging.getLogger("flwr.lisa")

T = TypeVar("T")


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


def entry(record: Mapping[str, object], name: str, kind: type[T]) -> T:
    """An entry of a peer's record."""
    value = record.get(name)
    if not isinstance(value, kind):
        raise VerificationError(f"the message's {name} is missing or of the wrong type")
    return value


def settings_hash(message_type: str, content: RecordDict, run: bytes) -> bytes:
    """Covers what the server tells a training function besides the model.

    `run` is the `digest` of the run's configuration.
    """
    records: dict[str, Mapping[str, object]] = {**content.config_records, **content.metric_records}
    settings = {name: dict(record) for name, record in records.items() if name != RECORD}
    return digest([message_type, list(content.array_records), settings, run])


def digest(value: Any) -> bytes:
    text = json.dumps(value, sort_keys=True, default=lambda data: {"bytes": data.hex()})
    return hashlib.sha256(text.encode()).digest()

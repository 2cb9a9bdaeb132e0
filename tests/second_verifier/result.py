"""Decoding a verified sum into values, with their error bound."""

import struct
from collections.abc import Sequence
from dataclasses import asdict
from itertools import islice

from .task import Task, Tensor


def _decode(
    task: Task, tensor: Tensor, sums: list[int], weight: int
) -> tuple[str, Sequence[float], float]:
    """One tensor's type, values and error. Raises `OverflowError` if a value does not fit."""
    kind = tensor.kind
    if kind == "integer" and not task.average:
        if not all(-(2**63) <= value < 2**63 for value in sums):
            raise OverflowError
        return "int64", sums, 0.0
    divisor = float(weight) if task.average else 1.0
    if kind == "integer":
        values = [float(value) / divisor for value in sums]
        return "float64", values, max(map(abs, values), default=0.0) * 2.0**-51
    scaling = task.scalings[tensor.name]
    values = [float(value) / (divisor * scaling.scale) for value in sums]
    error = (1 / scaling.scale / 2 + scaling.range * 2.0**-50) * (float(weight) / divisor)
    if kind == "float32":
        # Packing rounds to nearest, and raises OverflowError in place of an infinity.
        values = [struct.unpack("<f", struct.pack("<f", value))[0] for value in values]
        error += max([2.0**-126, *map(abs, values)]) * 2.0**-24
    return kind, values, error


def decode_result(task: Task, lanes: Sequence[int]) -> dict[str, object]:
    """The `result` object that spec/vectors/README.md describes."""
    weight = lanes[0]
    sums = (lane - weight * 2 ** (task.bits - 1) for lane in lanes[1:])
    tensors, bound = [], 0.0
    for tensor in task.tensors:
        own = list(islice(sums, tensor.size))
        try:
            kind, values, error = _decode(task, tensor, own, weight)
        except OverflowError:
            return {"reason": "overflow"}
        bound = max(bound, error)
        tensors.append({"name": tensor.name, "shape": tensor.shape, "type": kind, "values": values})
    rows = None if task.rows is None else asdict(task.rows)
    return {"reason": None, "error_bound": bound, "rows": rows, "tensors": tensors}

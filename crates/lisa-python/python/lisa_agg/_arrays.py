"""Arrays, lists and dicts of them, to and from the extension's named, flat buffers."""

import operator
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Tensors: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]
"""One input: an array, a list of arrays, or a dict of them such as a PyTorch state dict."""

Flat: TypeAlias = list[tuple[str, tuple[int, ...], NDArray[Any]]]
Buffers: TypeAlias = list[tuple[str, list[int], str, bytearray]]


def flatten(tensors: Tensors) -> Flat:
    """Gives every array a name, and one of the three types that can be summed."""
    arrays = ((name, _array(name, value)) for name, value in _named(tensors))
    return [(name, array.shape, array.reshape(-1)) for name, array in arrays]


def unflatten(buffers: Buffers) -> dict[str, NDArray[Any]]:
    return {name: np.frombuffer(data, dtype).reshape(shape) for name, shape, dtype, data in buffers}


def weight_of(weight: Any, name: str = "the weight") -> int:
    """Takes 12.0 for 12, as counts often come in floats, but never rounds."""
    try:
        whole = isinstance(weight, float | np.floating) and float(weight).is_integer()
        count = int(weight) if whole else operator.index(weight)
    except TypeError:
        raise InputError(f"{name} must be a whole number") from None
    if not 1 <= count <= 2**40:
        raise InputError(f"{name} must lie between 1 and 2^40")
    return count


@dataclass(frozen=True)
class Structure:
    """How an input held its arrays, so that a result can hold its own alike."""

    container: type | None
    names: tuple[str, ...]
    torch: frozenset[str] = frozenset()

    @classmethod
    def of(cls, tensors: Tensors) -> Self:
        named = _named(tensors)
        torch = frozenset(name for name, value in named if _is_torch(value))
        return cls(_container(tensors), tuple(name for name, _ in named), torch)

    @classmethod
    def implied_by(cls, names: Iterable[str]) -> Self:
        names = tuple(names)
        if names == ("",):
            return cls(None, names)
        listed = all(name == _list_name(index) for index, name in enumerate(names))
        return cls(list if listed else dict, names)

    def arrange(self, arrays: dict[str, NDArray[Any]]) -> Any:
        # As in the protocol, a lone array without a name matches one of any name.
        if len(arrays) == len(self.names) == 1 and "" in (*arrays, *self.names):
            arrays = dict(zip(self.names, arrays.values(), strict=True))
        if set(arrays) != set(self.names):
            raise InputError(f"the result has the tensors {list(arrays)}, not {list(self.names)}")
        values = [
            sys.modules["torch"].from_numpy(arrays[name]) if name in self.torch else arrays[name]
            for name in self.names
        ]
        if self.container is dict:
            return dict(zip(self.names, values, strict=True))
        return self.container(values) if self.container else values[0]


def _container(tensors: Any) -> type | None:
    if isinstance(tensors, Mapping):
        return dict
    if isinstance(tensors, list | tuple) and not all(isinstance(it, Number) for it in tensors):
        return list if isinstance(tensors, list) else tuple
    return None


def _named(tensors: Any) -> list[tuple[str, Any]]:
    container = _container(tensors)
    if container is None:
        return [("", tensors)]
    if container is not dict:
        return [(_list_name(index), value) for index, value in enumerate(tensors)]
    for name in tensors:
        if not isinstance(name, str):
            raise InputError(f"the name {name!r} is not a string")
    return list(tensors.items())


def _list_name(index: int) -> str:
    """The name that `numpy.savez` gives, so that a list can join a round of such files."""
    return f"arr_{index}"


def _is_torch(value: object) -> bool:
    # Whoever has a tensor has imported PyTorch already.
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def _array(name: str, value: Any) -> NDArray[Any]:
    what = repr(name) if name else "the array"
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{what} has masked values; fill them first")
    try:
        if _is_torch(value):
            # NumPy has no bfloat16 or float8.
            narrow = value.is_floating_point() and value.element_size() < 4
            value = (value.float() if narrow else value).numpy(force=True)
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not an array of numbers: {error}") from None
    kind, size = array.dtype.kind, array.dtype.itemsize
    if kind not in "biuf" or size > 8:
        raise InputError(f"{what} has the type {array.dtype}, which cannot be summed")
    if kind == "u" and size == 8 and array.max(initial=0) >= 2**63:
        raise InputError(f"{what} has a value that int64 cannot hold")
    dtype = np.int64 if kind != "f" else np.float64 if size == 8 else np.float32
    return np.require(array, dtype, ["C", "A"])

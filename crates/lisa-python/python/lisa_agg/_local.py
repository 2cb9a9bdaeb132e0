"""What needs no server."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Literal, SupportsFloat

from . import _native
from ._arrays import Structure, Tensors, flatten, weight_of
from ._federation import Federation, StrPath, federation_of, rates
from ._result import Result, result_of
from .errors import InputError, InputWarning


def run(
    inputs: Iterable[Tensors],
    weights: Iterable[SupportsFloat] | None = None,
    average: bool = False,
    *,
    names: Iterable[str] | None = None,
    bits: int | None = None,
    range: float | None = None,
    max_weight: int | None = None,
    clip: bool = False,
    context: bytes | None = None,
    corrupt: float = 0.2,
    dropout: float = 0.2,
    mode: Literal["verifiable", "malicious", "semi-honest"] = "verifiable",
    backups: Literal["shared", "per-member"] = "shared",
    protocol: Literal[1, 2] = 2,
    faults: Mapping[Literal["offline", "silent", "absent", "tamper"], int] | None = None,
) -> Result:
    """Rehearses a round over QUIC on loopback, with one user for each entry of `inputs`.

    This process holds every key and input, so a rehearsal protects nothing. The options are
    those of `lisa run`; `bits`, `range` and `max_weight` widen to fit unless they are given.
    """
    if isinstance(inputs, Mapping):
        raise InputError("inputs must be a list with one entry a user, and is a dict")
    inputs = list(inputs)
    if not inputs:
        raise InputError("there are no inputs")
    weights = [1] * len(inputs) if weights is None else list(weights)
    names = [f"user-{user}" for user, _ in enumerate(inputs)] if names is None else list(names)
    for what, given in (("weights", weights), ("names", names)):
        if len(given) != len(inputs):
            raise InputError(f"there are {len(inputs)} inputs and {len(given)} {what}")
    users = []
    for user, tensors in enumerate(inputs):
        try:
            users.append((names[user], flatten(tensors), weight_of(weights[user])))
        except InputError as error:
            raise InputError(f"inputs[{user}]: {error}") from None
    options = {
        "average": average,
        "bits": bits,
        "range": range,
        "max_weight": max_weight,
        "context": context,
        "mode": mode,
        "backups": backups,
        "protocol": protocol,
        **rates(corrupt, dropout),
    }
    staged = [f"{kind}={count}" for kind, count in (faults or {}).items()]
    outcome, federation, notes = _native.run(users, clip, staged, options)
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    return result_of(outcome, Federation(federation), Structure.of(inputs[0]))


def verify(
    receipt: bytes | bytearray | memoryview,
    federation: Federation | StrPath,
    *,
    round: int | None = None,
    context: bytes | None = None,
    like: Tensors | None = None,
) -> Result:
    """Checks a receipt offline, and its `round` and `context` if they are given.

    The aggregate takes the structure of `like`, or else the one that its names imply.
    Raises `VerificationError` if the receipt is refused.
    """
    federation = federation_of(federation)
    outcome = _native.verify(memoryview(receipt).tobytes(), federation._native, round, context)
    return result_of(outcome, federation, None if like is None else Structure.of(like))

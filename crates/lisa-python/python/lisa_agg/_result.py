"""A round's checked result."""

from dataclasses import dataclass, field
from typing import Any

from . import _native
from ._arrays import Structure, unflatten
from ._federation import Federation


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A round's result, checked as far as its federation's mode allows."""

    aggregate: Any = field(repr=False)
    """The weighted sum or mean, in the inputs' structure."""
    included: list[int] = field(repr=False)
    """The users in the sum, by index: in `federation.names`, and in the inputs of `run`."""
    receipt: bytes = field(repr=False)
    """What the server published, for `verify` and `lisa-verify`."""
    federation: Federation
    round: int
    recovered: list[int] = field(repr=False)
    """The members that fell silent and were rebuilt by their backups."""
    total_weight: int
    average: bool
    """Whether `aggregate` is the mean."""
    context: bytes = field(repr=False)
    error_bound: float
    """No value is further than this from the exact result."""
    verified: bool
    """Whether the receipt proves the sum, as it does in verifiable mode alone."""
    rows: list[str] | None = field(repr=False)
    """The row labels, if the round summed tables."""


def result_of(outcome: _native.Outcome, federation: Federation, like: Structure | None) -> Result:
    arrays = unflatten(outcome.arrays())
    return Result(
        aggregate=(like or Structure.implied_by(arrays)).arrange(arrays),
        included=outcome.included,
        receipt=outcome.receipt,
        federation=federation,
        round=outcome.round,
        recovered=outcome.recovered,
        total_weight=outcome.total_weight,
        average=outcome.average,
        context=outcome.context,
        error_bound=outcome.error_bound,
        verified=outcome.verified,
        rows=outcome.rows,
    )

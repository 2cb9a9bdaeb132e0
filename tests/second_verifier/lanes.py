"""Packing lanes into scalars, and taking them out again."""

from collections.abc import Sequence

from .encoding import integer
from .task import Task


def split(vector: bytes) -> list[int]:
    return [integer(vector[at : at + 32]) for at in range(0, len(vector), 32)]


class Packing:
    """Where the lanes of a task lie, in a federation of `n` users."""

    def __init__(self, task: Task, n: int) -> None:
        self.lanes = task.size + 1
        self.width = (n * task.max_weight * (2**task.bits - 1)).bit_length()
        self.per_scalar = 252 // self.width
        self.scalars = -(-self.lanes // self.per_scalar)

    def pack(self, lanes: Sequence[int]) -> list[int]:
        scalars = [0] * self.scalars
        for i, lane in enumerate(lanes):
            scalars[i // self.per_scalar] |= lane << (i % self.per_scalar * self.width)
        return scalars

    def unpack(self, scalars: Sequence[int]) -> list[int]:
        places = (divmod(i, self.per_scalar) for i in range(self.lanes))
        mask = 2**self.width - 1
        return [scalars[at] >> (place * self.width) & mask for at, place in places]

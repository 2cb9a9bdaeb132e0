"""Commitments to vectors, with a point for each block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from . import ristretto
from .edwards import BASE, Point, product
from .encoding import Reader, many, well_formed
from .transcript import Protocol, num


@dataclass(frozen=True)
class Commitment:
    blocks: list[bytes]
    randomness: bytes

    @staticmethod
    def read(reader: Reader, version: int) -> "Commitment":
        """A receipt's commitment, which is a `OneBlock` in version 1."""
        blocks = [reader.fixed(32)] if version == 1 else reader.arrays(32)
        well_formed(len(blocks) <= 513, "a commitment has too many blocks")
        return Commitment(blocks, reader.fixed(32))

    def encode(self, *, one_block: bool) -> bytes:
        return (self.blocks[0] if one_block else many(self.blocks)) + self.randomness

    @property
    def fields(self) -> tuple[bytes, bytes]:
        """`blocks, commitment.randomness`, as a transcript takes them."""
        return b"".join(self.blocks), self.randomness


@cache
def _point(protocol: Protocol, label: str, index: int) -> Point:
    return ristretto.from_uniform_bytes(protocol.transcript(label, num(index)).output(64))


class Blocks:
    """How a vector of `scalars` scalars is cut into `count` blocks of `length`."""

    def __init__(self, protocol: Protocol, scalars: int) -> None:
        self.protocol = protocol
        self.length = scalars
        if protocol.version == 2:
            power = next(2**i for i in range(64) if 4**i >= 256 * scalars)
            self.length = min(power, scalars)
        self.count = -(-scalars // self.length)

    def generators(self) -> list[Point]:
        """Every `G(a)`."""
        first = 1 if self.protocol.version == 1 else 0
        return [_point(self.protocol, "generator", first + a) for a in range(self.length)]

    def blinding_generators(self) -> list[Point]:
        """Every `H(b)`."""
        label = "generator" if self.protocol.version == 1 else "blinding generator"
        return [_point(self.protocol, label, b) for b in range(self.count)]

    def cut(self, vector: Sequence[int]) -> list[list[int]]:
        filled = [*vector, *[0] * (self.count * self.length - len(vector))]
        return [filled[at : at + self.length] for at in range(0, len(filled), self.length)]

    def commit(self, vector: Sequence[int], blinding: int) -> Commitment:
        """`Com(vector, blinding)`, each block by itself."""
        generators = self.generators()
        blocks = [
            ristretto.encode(product([blinding, *block], [own, *generators]))
            for block, own in zip(self.cut(vector), self.blinding_generators(), strict=True)
        ]
        return Commitment(blocks, ristretto.encode(blinding * BASE))

"""A task, and the rules that are part of decoding one."""

import math
from dataclasses import dataclass
from itertools import pairwise

from .encoding import Reader, well_formed

KINDS = ("float32", "float64", "integer")


def _text(reader: Reader) -> str:
    text = reader.string()
    well_formed(len(text.encode()) <= 1024, "a name, label or heading is too long")
    return text


@dataclass(frozen=True)
class Tensor:
    name: str
    shape: list[int]
    kind: str

    @staticmethod
    def read(reader: Reader) -> "Tensor":
        name, shape, kind = _text(reader), reader.many(Reader.varint), reader.varint(32)
        well_formed(kind < len(KINDS), "a tensor's kind is unknown")
        well_formed(len(shape) <= 64, "a tensor has too many sides")
        well_formed(math.prod(filter(None, shape)) <= 2**28, "a tensor is too large")
        return Tensor(name, shape, KINDS[kind])

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Rows:
    heading: str
    labels: list[str]

    @staticmethod
    def read(reader: Reader) -> "Rows":
        heading, labels = _text(reader), reader.many(_text)
        well_formed(len(labels) <= 2**20, "a table has too many rows")
        well_formed(len(set(labels)) == len(labels), "two rows have one label")
        return Rows(heading, labels)


@dataclass(frozen=True)
class Scaling:
    range: float
    scale: float

    @staticmethod
    def read(reader: Reader) -> "Scaling":
        return Scaling(reader.f64(), reader.f64())


def _extension(reader: Reader) -> str:
    tag, body = reader.string(), reader.blob()
    well_formed(1 <= len(tag.encode()) <= 32, "an extension's tag has a bad length")
    well_formed(len(body) <= 4096, "an extension's body is too long")
    return tag


def _extensions(reader: Reader) -> list[str]:
    """The tags alone, since none is defined that would give a body its meaning."""
    tags = reader.many(_extension)
    well_formed(len(tags) <= 16, "there are too many extensions")
    rising = all(a.encode() < b.encode() for a, b in pairwise(tags))
    well_formed(rising, "the extensions' tags do not increase")
    return tags


@dataclass(frozen=True)
class Task:
    """`scalings` has an entry for each float tensor, by its name."""

    tensors: list[Tensor]
    rows: Rows | None
    average: bool
    bits: int
    range: float
    max_weight: int
    context: bytes
    scalings: dict[str, Scaling]
    extensions: list[str]

    @staticmethod
    def read(reader: Reader, version: int) -> "Task":
        if version == 2:
            well_formed(reader.fixed(3) == b"\x00\x00\x02", "the task is not of version 2")
        start = reader.position
        tensors, rows = reader.many(Tensor.read), reader.option(Rows.read)
        well_formed(reader.position - start <= 2**25, "the layout is too long")
        average, bits, bound = reader.boolean(), reader.u8(), reader.f64()
        max_weight, context = reader.varint(), reader.fixed(32)
        floats = [tensor.name for tensor in tensors if tensor.kind != "integer"]
        if version == 1:
            stated, extensions = [Scaling(bound, reader.f64())], []
            scalings = dict.fromkeys(floats, stated[0])
        else:
            stated, extensions = reader.many(Scaling.read), _extensions(reader)
            well_formed(len(stated) == len(floats), "the scalings do not match the float tensors")
            scalings = dict(zip(floats, stated, strict=True))
        task = Task(tensors, rows, average, bits, bound, max_weight, context, scalings, extensions)
        task._check(stated)
        return task

    @property
    def size(self) -> int:
        return sum(tensor.size for tensor in self.tensors)

    def _check(self, stated: list[Scaling]) -> None:
        names = {tensor.name for tensor in self.tensors}
        well_formed(len(self.tensors) <= 2**17, "there are too many tensors")
        well_formed(len(names) == len(self.tensors), "two tensors have one name")
        well_formed(1 <= self.size <= 2**28, "the number of values is out of range")
        if self.rows is not None:
            fit = all(t.shape == [len(self.rows.labels)] for t in self.tensors)
            well_formed(fit, "a column does not match the rows")
        well_formed(2 <= self.bits <= 64, "bits is out of range")
        well_formed(1e-100 <= self.range <= 1e100, "range is out of range")
        well_formed(1 <= self.max_weight <= 2**40, "max_weight is out of range")
        for scaling in stated:
            steps = scaling.range * scaling.scale + 0.5
            fit = math.isfinite(steps) and 1 <= math.floor(steps) < 2 ** (self.bits - 1)
            well_formed(fit, "scale does not suit range and bits")
            well_formed(1e-100 <= scaling.range <= self.range, "a tensor's range is out of range")

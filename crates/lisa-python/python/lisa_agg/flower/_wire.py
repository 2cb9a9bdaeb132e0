"""How the protocol's entries lie in a Flower message. `spec/flower.md` lists them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from ..errors import VerificationError

RECORD = "lisa"
_BYTES_RECORD = "lisa:bytes"

PLAIN = 1
"""The form that every party knows: one `ConfigRecord`, which Flower sends as one request."""
CHUNKED = 2
"""Bytes travel as arrays, which Flower sends in chunks that each have their own time-out."""

T = TypeVar("T")


def pack(entries: Mapping[str, Any], form: int, beside: RecordDict | None = None) -> RecordDict:
    content = RecordDict(dict(beside or {}))
    if form == CHUNKED:
        large = {name: data for name, data in entries.items() if isinstance(data, bytes)}
        entries = {name: it for name, it in entries.items() if name not in large} | {"form": form}
        arrays = {name: Array("uint8", (len(it),), "bytes", it) for name, it in large.items()}
        content[_BYTES_RECORD] = ArrayRecord(arrays)
    content[RECORD] = ConfigRecord(dict(entries))
    return content


@dataclass(frozen=True)
class Envelope:
    """A peer's message, taken apart."""

    form: int
    entries: Mapping[str, object]
    beside: RecordDict
    """The records that are not the protocol's."""

    @classmethod
    def open(cls, content: RecordDict) -> Self:
        beside = RecordDict(dict(content))
        record = beside.pop(RECORD, None)
        entries: dict[str, object] = dict(record) if isinstance(record, ConfigRecord) else {}
        form = entries.get("form", PLAIN)
        if form == CHUNKED:
            arrays = beside.pop(_BYTES_RECORD, None)
            if not isinstance(arrays, ArrayRecord):
                raise VerificationError(f"the message lacks the arrays {_BYTES_RECORD}")
            return cls(CHUNKED, entries | {name: it.data for name, it in arrays.items()}, beside)
        if form != PLAIN:
            raise VerificationError(
                f"the message has form {form!r:.20}, and only 1 and 2 are known"
            )
        return cls(PLAIN, entries, beside)

    def get(self, name: str, kind: type[T]) -> T | None:
        return self.require(name, kind) if name in self.entries else None

    def require(self, name: str, kind: type[T]) -> T:
        value = self.entries.get(name)
        if not isinstance(value, kind):
            raise VerificationError(f"the message's {name} is missing or of the wrong type")
        return value

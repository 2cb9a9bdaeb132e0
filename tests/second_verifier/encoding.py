"""The binary encoding of formats.md."""

import struct
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

from .errors import Refusal

T = TypeVar("T")


def well_formed(condition: bool, message: str) -> None:
    if not condition:
        raise Refusal("malformed", message, 1)


class Reader:
    """Takes values off the front of a byte string, each in its one permitted form."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def fixed(self, length: int) -> bytes:
        well_formed(length <= len(self.data) - self.position, "the input ends early")
        self.position += length
        return self.data[self.position - length : self.position]

    def u8(self) -> int:
        return self.fixed(1)[0]

    def boolean(self) -> bool:
        byte = self.u8()
        well_formed(byte <= 1, "a flag is neither 0 nor 1")
        return byte == 1

    def varint(self, bits: int = 64) -> int:
        value = 0
        for shift in range(0, bits, 7):
            byte = self.u8()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                well_formed(byte != 0 or shift == 0, "a number is padded")
                well_formed(value < 2**bits, f"a number exceeds {bits} bits")
                return value
        raise Refusal("malformed", f"a number exceeds {bits} bits", 1)

    def f64(self) -> float:
        return float(struct.unpack("<d", self.fixed(8))[0])

    def blob(self) -> bytes:
        return self.fixed(self.varint())

    def string(self) -> str:
        try:
            return self.blob().decode()
        except UnicodeDecodeError:
            raise Refusal("malformed", "a string is not UTF-8", 1) from None

    def many(self, item: Callable[["Reader"], T]) -> list[T]:
        # Every item takes at least a byte, so a false count runs out of input.
        return [item(self) for _ in range(self.varint())]

    def arrays(self, length: int) -> list[bytes]:
        return self.many(lambda reader: reader.fixed(length))

    def option(self, item: Callable[["Reader"], T]) -> T | None:
        return item(self) if self.boolean() else None

    def since(self, start: int) -> bytes:
        """The bytes read since `start`, which are the only encoding of their values."""
        return self.data[start : self.position]


def read_file(data: bytes, mark: bytes, version: int, item: Callable[[Reader], T]) -> T:
    well_formed(len(data) >= 9 and data[:8] == mark, "the file has the wrong mark")
    if data[8] != version:
        raise Refusal("unknown-version", f"the file has version {data[8]}, not {version}", 1)
    reader = Reader(data[9:])
    value = item(reader)
    well_formed(reader.position == len(reader.data), "bytes follow the value")
    return value


def varint(value: int) -> bytes:
    out = bytearray()
    while value >= 0x80:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])


def blob(data: bytes) -> bytes:
    return varint(len(data)) + data


def many(items: Sequence[bytes]) -> bytes:
    return varint(len(items)) + b"".join(items)


def integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


@dataclass(frozen=True)
class Bitmap:
    """A subset of `0..size`, with its elements in increasing order."""

    size: int
    elements: Collection[int]

    @staticmethod
    def read(reader: Reader) -> "Bitmap":
        size, bits = reader.varint(32), reader.blob()
        well_formed(len(bits) == (size + 7) // 8, "a bitmap has the wrong length")
        well_formed(integer(bits) >> size == 0, "a bitmap has a bit past its size")
        return Bitmap(size, [i for i in range(size) if bits[i // 8] >> (i % 8) & 1])

    def encode(self) -> bytes:
        bits = bytearray((self.size + 7) // 8)
        for element in self.elements:
            bits[element // 8] |= 1 << (element % 8)
        return varint(self.size) + blob(bytes(bits))

"""Merlin transcripts, over the STROBE operations that cryptography.md spells out."""

import hashlib
import struct
from dataclasses import dataclass

_RATE = 166
_MASK = 2**64 - 1


def _rotate(lane: int, by: int) -> int:
    return (lane << by | lane >> (64 - by)) & _MASK


def _keccak(state: bytearray) -> None:
    """Keccak-f[1600] of FIPS 202, which hash libraries do not expose."""
    lanes = list(struct.unpack("<25Q", state))
    register = 1
    for _ in range(24):
        parity = [a ^ b ^ c ^ d ^ e for a, b, c, d, e in (lanes[x::5] for x in range(5))]
        theta = [parity[x - 1] ^ _rotate(parity[(x + 1) % 5], 1) for x in range(5)]
        lanes = [lane ^ theta[i % 5] for i, lane in enumerate(lanes)]
        x, y, moving = 1, 0, lanes[1]
        for t in range(24):
            x, y = y, (2 * x + 3 * y) % 5
            rotated = _rotate(moving, (t + 1) * (t + 2) // 2 % 64)
            moving, lanes[x + 5 * y] = lanes[x + 5 * y], rotated
        lanes = [
            lanes[row + x] ^ (~lanes[row + (x + 1) % 5] & lanes[row + (x + 2) % 5])
            for row in range(0, 25, 5)
            for x in range(5)
        ]
        for j in range(7):
            lanes[0] ^= (register & 1) << (2**j - 1)
            register = (register << 1 ^ (register >> 7) * 0x71) & 0xFF
    state[:] = struct.pack("<25Q", *lanes)


class Transcript:
    """`T(label, fields...)`."""

    def __init__(self, label: str, *fields: bytes) -> None:
        self._state = bytearray([1, 168, 1, 0, 1, 96]) + b"STROBEv1.0.2" + bytes(182)
        _keccak(self._state)
        self._position = self._begin = 0
        self._operate(0x12, b"Merlin v1.0")
        self._append(b"dom-sep", label.encode())
        for field in fields:
            self._append(b"field", field)

    def output(self, length: int) -> bytes:
        self._operate(0x12, b"output" + struct.pack("<I", length))
        self._operate(0x07, b"")
        if self._position != 0:
            self._run()
        out = bytearray()
        for _ in range(length):
            out.append(self._state[self._position])
            self._state[self._position] = 0
            self._advance()
        return bytes(out)

    def _append(self, name: bytes, data: bytes) -> None:
        self._operate(0x12, name + struct.pack("<I", len(data)))
        self._operate(0x02, data)

    def _operate(self, flags: int, data: bytes) -> None:
        old, self._begin = self._begin, self._position + 1
        for byte in bytes([old, flags]) + data:
            self._state[self._position] ^= byte
            self._advance()

    def _advance(self) -> None:
        self._position += 1
        if self._position == _RATE:
            self._run()

    def _run(self) -> None:
        self._state[self._position] ^= self._begin
        self._state[self._position + 1] ^= 0x04
        self._state[_RATE + 1] ^= 0x80
        _keccak(self._state)
        self._position = self._begin = 0


@dataclass(frozen=True)
class Protocol:
    """A federation's version, which is the `v` in the labels `lisa/v ...`."""

    version: int

    def transcript(self, label: str, *fields: bytes) -> Transcript:
        return Transcript(f"lisa/{self.version} {label}", *fields)

    def digest(self, label: str, *fields: bytes) -> bytes:
        return self.transcript(label, *fields).output(32)


def num(value: int) -> bytes:
    return value.to_bytes(8, "little")


def sha(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()

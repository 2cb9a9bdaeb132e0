"""Drawing the committee and the backups from a beacon."""

import struct
from collections.abc import Iterator

from .federation import Federation
from .receipt import Beacon
from .transcript import Transcript, num

_LARGEST = 2**64 - 1


def _words(transcript: Transcript) -> Iterator[int]:
    while True:
        yield from struct.unpack("<16Q", transcript.output(128))


def _draw(transcript: Transcript, population: int, size: int) -> list[int]:
    words = _words(transcript)
    moved: dict[int, int] = {}
    for step in range(size):
        bound = population - step
        word = next(words)
        while word >= _LARGEST - _LARGEST % bound:
            word = next(words)
        other = step + word % bound
        moved[step], moved[other] = moved.get(other, other), moved.get(step, step)
    return sorted(moved[step] for step in range(size))


def seed(federation: Federation, beacon: Beacon) -> tuple[bytes, ...]:
    return federation.fingerprint, num(beacon.round), beacon.signature


def draw_committee(federation: Federation, beacon: Beacon) -> list[int]:
    transcript = federation.protocol.transcript("committee", *seed(federation, beacon))
    return _draw(transcript, federation.n, federation.committee)


def draw_backups(federation: Federation, beacon: Beacon) -> list[list[int]]:
    """Every set of backups: one if they are shared, or else one for each member."""
    fields, pool, size = seed(federation, beacon), federation.pool, federation.backups
    transcript = federation.protocol.transcript
    if federation.layout == "shared":
        return [_draw(transcript("backups", *fields), pool, size)]
    sets = []
    for member in draw_committee(federation, beacon):
        drawn = _draw(transcript("backups", *fields, num(member)), pool, size)
        sets.append([user + 1 if user >= member else user for user in drawn])
    return sets

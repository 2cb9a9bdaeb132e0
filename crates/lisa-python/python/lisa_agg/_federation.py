"""The trust anchor."""

import os
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from . import _native

StrPath: TypeAlias = str | os.PathLike[str]


class Federation:
    """Who takes part, under which plan and beacon: the contents of a `federation.toml`.

    Make one with `load` or `from_toml`. A function that takes one also takes its path.
    """

    def __init__(self, native: _native.Federation) -> None:
        self._native = native

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Reads a federation file, or the one in a folder."""
        return cls(_native.Federation.load(path))

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Reads the text of a federation file."""
        return cls(_native.Federation.from_toml(text))

    def to_toml(self) -> str:
        """The text of its file."""
        return self._native.to_toml()

    def save(self, folder: StrPath) -> None:
        """Writes `federation.toml` and the registry, but never over another federation."""
        self._native.save(folder)

    @property
    def fingerprint(self) -> str:
        """Parties that have the same fingerprint have the same federation."""
        return self._native.fingerprint

    @property
    def protocol(self) -> int:
        """The version of the protocol that its rounds run."""
        return self._native.protocol

    @property
    def users(self) -> int:
        """The number of registered users."""
        return self._native.users

    @property
    def min_users(self) -> int:
        """The fewest inputs that a sum may hold."""
        return self._native.min_users

    @cached_property
    def names(self) -> list[str] | None:
        """The users' names by index. Above 256 users, None without `registry.bin`."""
        return self._native.names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Federation) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Federation of {self.users} users, {self.fingerprint}>"


def federation_of(given: Federation | StrPath) -> Federation:
    return given if isinstance(given, Federation) else Federation.load(given)


def rates(corrupt: float, dropout: float) -> dict[str, object]:
    """Plans are exact, so 0.1 has to arrive as the decimal that was typed."""
    given = {"corrupt": corrupt, "dropout": dropout}
    return {name: np.format_float_positional(rate, trim="-") for name, rate in given.items()}

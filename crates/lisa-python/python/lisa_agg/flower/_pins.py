"""The only training settings that a node's owner allows."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..errors import ConfigError, VerificationError
from ._settings import Settings, spell

_DEFAULTS: dict[str, object] = {
    "message-type": "train",
    "arrays": "arrays",
    "metrics": [],
    "run": {},
    "records": {},
}


@dataclass(frozen=True)
class Pins:
    """They list everything: a setting that is added or left out can stop an app learning too."""

    allowed: Mapping[str, Any]

    @classmethod
    def load(cls, path: str) -> Self:
        try:
            with open(path, "rb") as file:
                given = tomllib.load(file)
            for name in given.keys() - _DEFAULTS.keys():
                raise ValueError(f"{name!r} is unknown; there are {', '.join(_DEFAULTS)}")
            # TOML has dates, which no setting can equal.
            json.dumps(given)
        except (OSError, TypeError, ValueError) as error:
            raise ConfigError(f"the node's lisa-settings, {path!r}: {error}") from None
        return cls(_DEFAULTS | given)

    def check(self, settings: Settings, run: Mapping[str, object], metrics: list[str]) -> None:
        _check(self.allowed, settings.outline() | {"run": run, "metrics": metrics}, [])


def _check(allowed: Any, given: Any, path: list[str]) -> None:
    if isinstance(allowed, dict) and isinstance(given, dict):
        for name in sorted(allowed.keys() ^ given.keys()):
            raise _refusal([*path, name], "is missing" if name in allowed else "is not listed")
        for name in allowed:
            _check(allowed[name], given[name], [*path, name])
    elif not _allows(allowed, given):
        raise _refusal(path, "has a value that is not allowed")


def _allows(allowed: Any, given: Any) -> bool:
    if isinstance(allowed, dict) and allowed.keys() == {"min", "max"}:
        low, high = allowed["min"], allowed["max"]
        return type(low) is type(given) is type(high) and bool(low <= given <= high)
    return spell(allowed) == spell(given)


def _refusal(path: list[str], cause: str) -> VerificationError:
    name = ".".join(path)
    return VerificationError(f"this node's lisa-settings refuse the round: {name!r:.100} {cause}")

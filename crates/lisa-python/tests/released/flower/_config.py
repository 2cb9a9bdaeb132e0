"""A node's own configuration. Nothing here comes from the server."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .. import _native
from ..errors import ConfigError
from ._trial import Trial

_TYPES: dict[str, tuple[type, ...]] = {
    "lisa-federation": (str,),
    "lisa-key": (str,),
    "lisa-first-model": (str,),
    "lisa-state": (str,),
    "lisa-bits": (int,),
    "lisa-range": (float, int),
    "lisa-max-weight": (int,),
    "lisa-clip": (bool,),
    "lisa-retries": (int,),
    "lisa-evaluate": (bool,),
}


@dataclass(frozen=True)
class NodeConfig:
    federation: _native.Federation
    key: str
    state: str | None
    terms: _native.Terms
    clip: bool
    retries: int
    evaluate: bool

    @classmethod
    def read(cls, node_config: Mapping[str, Any]) -> Self:
        given = {name: value for name, value in node_config.items() if name.startswith("lisa-")}
        # A simulated node cannot be configured, and has only its number.
        folder = os.environ.get("LISA_TRIAL")
        if folder and "lisa-key" not in given and "partition-id" in node_config:
            given = Trial(folder).node_config(int(node_config["partition-id"])) | given
        _check(given)
        encoding = {
            "bits": given.get("lisa-bits"),
            "range": given.get("lisa-range"),
            "max_weight": given.get("lisa-max-weight"),
        }
        return cls(
            federation=_native.Federation.load(given["lisa-federation"]),
            key=given["lisa-key"],
            state=given.get("lisa-state"),
            terms=_native.Terms(bytes.fromhex(given["lisa-first-model"]), encoding),
            clip=given.get("lisa-clip", False),
            retries=given.get("lisa-retries", 0),
            evaluate=given.get("lisa-evaluate", True),
        )


def _check(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        if name not in _TYPES:
            raise ConfigError(f"the node's {name} is unknown; there are {', '.join(_TYPES)}")
        if type(value) not in _TYPES[name]:
            raise ConfigError(f"the node's {name} must be of type {_TYPES[name][0].__name__}")
    for name in ("lisa-federation", "lisa-key", "lisa-first-model"):
        if name not in given:
            raise ConfigError(f"the node's --node-config lacks {name}, and no LISA_TRIAL gives it")
    if not re.fullmatch("[0-9a-fA-F]{64}", given["lisa-first-model"]):
        raise ConfigError("the node's lisa-first-model must be the 64 digits of model_hash")
    if given.get("lisa-retries", 0) < 0:
        raise ConfigError("the node's lisa-retries must not be negative")

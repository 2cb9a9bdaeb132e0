"""Keys and a federation for a trial on one machine."""

from pathlib import Path
from typing import Literal

from flwr.app import ArrayRecord

from .. import _native
from .._federation import StrPath, rates
from ..errors import ConfigError
from ._records import model_hash

_FIRST_MODEL = "first-model.txt"


class Trial:
    """A folder that `create_trial` made. It holds every key, so it protects nothing."""

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder).resolve()
        self.federation = self.folder / "federation.toml"
        self.server_key = self.folder / "server.key"

    def node_config(self, node: int) -> dict[str, str]:
        """What the SuperNode with this number, from 0, needs in its `--node-config`."""
        try:
            first_model = (self.folder / _FIRST_MODEL).read_text().strip()
        except OSError as error:
            raise ConfigError(f"{self.folder} is not a trial's folder: {error}") from None
        return {
            "lisa-federation": str(self.federation),
            "lisa-key": str(self.folder / f"node-{node}.key"),
            "lisa-first-model": first_model,
        }


def create_trial(
    folder: StrPath,
    nodes: int,
    first_model: ArrayRecord,
    *,
    corrupt: float = 0.2,
    dropout: float = 0.2,
    protocol: Literal[1, 2] = 2,
) -> Trial:
    """Makes keys for a server and `nodes` nodes, and their federation, in a new folder."""
    trial, agreed = Trial(folder), model_hash(first_model)
    names = [f"node-{node}" for node in range(nodes)]
    _native.create_trial(trial.folder, names, {"protocol": protocol, **rates(corrupt, dropout)})
    (trial.folder / _FIRST_MODEL).write_text(f"{agreed}\n")
    return trial

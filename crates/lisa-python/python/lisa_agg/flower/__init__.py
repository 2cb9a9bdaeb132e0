"""Verified federated averaging for Flower's Message API.

In the server app, `LisaFedAvg` takes the place of `FedAvg`. The client app becomes
`ClientApp(mods=[lisa_mod])`. `create_trial` makes the keys for a trial on one machine.
"""

try:
    import flwr  # noqa: F401
except ModuleNotFoundError as error:
    raise ImportError("lisa_agg.flower needs Flower: pip install 'flwr>=1.42,<2'") from error

from ._mod import lisa_mod
from ._records import model_hash
from ._strategy import LisaFedAvg
from ._trial import Trial, create_trial

__all__ = ["LisaFedAvg", "Trial", "create_trial", "lisa_mod", "model_hash"]

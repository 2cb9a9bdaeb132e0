"""Secure aggregation with a receipt that anyone can verify.

`run` rehearses a round on this machine and `verify` checks a receipt. `Participant` and
`Operator` talk to a running `lisa serve`. `lisa_agg.flower` is for Flower apps.
"""

from . import _native
from ._arrays import Tensors
from ._federation import Federation
from ._local import run, verify
from ._result import Result
from ._service import Operator, Participant, Round, Submission
from .errors import (
    ConfigError,
    InputError,
    InputWarning,
    LisaError,
    RoundError,
    TimedOutError,
    UnreachableError,
    VerificationError,
)

__version__: str = _native.VERSION

__all__ = [
    "ConfigError",
    "Federation",
    "InputError",
    "InputWarning",
    "LisaError",
    "Operator",
    "Participant",
    "Result",
    "Round",
    "RoundError",
    "Submission",
    "Tensors",
    "TimedOutError",
    "UnreachableError",
    "VerificationError",
    "run",
    "verify",
]

"""The package's exceptions. All are in `lisa_agg` too."""


class LisaError(Exception):
    """The base of the others."""

    sent: bool = False
    """From a `Participant` or `LisaFedAvg`: whether an input has gone to a round, or may have."""


class InputError(LisaError, ValueError):
    """An input or its weight cannot be used, and was not sent. The message may quote it."""


class ConfigError(LisaError, ValueError):
    """An option, a key, a federation or a state folder cannot be used."""


class VerificationError(LisaError):
    """A receipt, a model or a server's request is refused."""


class RoundError(LisaError):
    """The round gave no result, or none that includes this input."""


class UnreachableError(LisaError, ConnectionError):
    """No server answered."""


class TimedOutError(LisaError, TimeoutError):
    """The call's `timeout` has passed. The round goes on."""


class InputWarning(UserWarning):
    """An input was clipped, was mostly rounded to zero, or went to an earlier round too."""

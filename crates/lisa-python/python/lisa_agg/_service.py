"""The two sides that talk to a running `lisa serve`."""

import time
import warnings
from collections.abc import Callable, Sequence
from typing import Self, SupportsFloat

from . import _native
from ._arrays import Structure, Tensors, flatten, weight_of
from ._federation import Federation, StrPath, federation_of
from ._result import Result, result_of
from .errors import InputWarning


class Submission:
    """An input that has been sent to one round."""

    round: int
    resumed: bool
    """An earlier process had sent this input, so it went to that round again and no new one."""

    def __init__(self, user: "Participant", native: _native.Submission, like: Structure) -> None:
        self._user, self._native, self._like = user, native, like
        self.round, self.resumed = native.round, native.resumed

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the round to end, and checks that its result holds this very input."""
        with _Call(sent=True):
            outcome = self._user._native.result(self._native, timeout)
            return result_of(outcome, self._user.federation, self._like)


class Participant:
    """A registered user. Until it is closed, threads of its own serve every round that draws
    it as a member or a backup, whatever the caller is doing.

    `server` is `HOST:PORT`, or a list of replicas. `state` is the folder in which the key
    remembers what it has sent, `KEY.state` by default; a key must always use the same one.
    `patience` is how many seconds to keep trying while no server answers. With
    `refuse_repeats`, the input that the key sent last raises `InputError` instead of a warning.
    """

    federation: Federation
    index: int
    """How `Result.included` lists this user."""

    def __init__(
        self,
        server: str | Sequence[str],
        federation: Federation | StrPath,
        key: StrPath,
        *,
        state: StrPath | None = None,
        patience: float = 120,
        refuse_repeats: bool = False,
    ) -> None:
        self.federation = federation_of(federation)
        self._native = _native.Participant(
            _servers(server), self.federation._native, key, state, patience, refuse_repeats
        )
        self.index = self._native.index

    def aggregate(
        self,
        tensors: Tensors,
        weight: SupportsFloat = 1,
        *,
        clip: bool = False,
        context: bytes | None = None,
        timeout: float | None = None,
    ) -> Result:
        """`submit`, and then the submission's `result`."""
        left = _countdown(timeout)
        with _Call() as call:
            return self._submit(call, tensors, weight, clip, context, timeout).result(left())

    def submit(
        self,
        tensors: Tensors,
        weight: SupportsFloat = 1,
        *,
        clip: bool = False,
        context: bytes | None = None,
        timeout: float | None = None,
    ) -> Submission:
        """Waits for a round that takes inputs, and sends this one to that round alone.

        With `context`, it refuses a round that has another. Ctrl-C or the time-out withdraws
        an input that is still waiting.
        """
        with _Call() as call:
            return self._submit(call, tensors, weight, clip, context, timeout)

    def fetch(self, round: int, *, timeout: float | None = None) -> Result:
        """Waits until `round` has ended, however long ago, and checks its result."""
        return result_of(self._native.fetch(round, timeout), self.federation, None)

    def finish_duties(self, timeout: float | None = None) -> None:
        """Waits until no running round has this user as a member or a backup."""
        self._native.finish_duties(timeout)

    def close(self) -> None:
        """Stops serving at once, and unlocks the key and its state folder."""
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit(
        self,
        call: "_Call",
        tensors: Tensors,
        weight: SupportsFloat,
        clip: bool,
        context: bytes | None,
        timeout: float | None,
    ) -> Submission:
        arrays = flatten(tensors)
        sent = self._native.submit(call, arrays, weight_of(weight), clip, context, timeout)
        for note in sent.warnings:
            call.warn(note)
        return Submission(self, sent, Structure.of(tensors))


class Round:
    """A round that has been opened. It goes on without its operator."""

    number: int

    def __init__(self, operator: "Operator", native: _native.Opened, like: Structure) -> None:
        self._operator, self._native, self._like = operator, native, like
        self.number = native.round

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the round to end, and checks that its result is for the task asked for."""
        outcome = self._operator._native.result(self._native, timeout)
        return result_of(outcome, self._operator.federation, self._like)


class Operator:
    """Whoever holds the server's key, and so may open rounds. The first call connects."""

    federation: Federation

    def __init__(
        self,
        server: str | Sequence[str],
        federation: Federation | StrPath,
        key: StrPath,
        *,
        patience: float = 120,
    ) -> None:
        self.federation = federation_of(federation)
        self._native = _native.Operator(_servers(server), self.federation._native, key, patience)

    def collect(
        self,
        like: Tensors,
        average: bool = False,
        *,
        bits: int | None = None,
        range: float | None = None,
        max_weight: int | None = None,
        context: bytes | None = None,
        deadline: float = 60,
        timeout: float | None = None,
    ) -> Result:
        """`open`, and then the round's `result`."""
        left = _countdown(timeout)
        return self.open(
            like,
            average,
            bits=bits,
            range=range,
            max_weight=max_weight,
            context=context,
            deadline=deadline,
            timeout=timeout,
        ).result(left())

    def open(
        self,
        like: Tensors,
        average: bool = False,
        *,
        bits: int | None = None,
        range: float | None = None,
        max_weight: int | None = None,
        context: bytes | None = None,
        deadline: float = 60,
        timeout: float | None = None,
    ) -> Round:
        """Opens a round for inputs with the names, shapes and types of `like`, once no other
        is running. Each step waits at most `deadline` seconds. The options are those of
        `lisa collect`.
        """
        options: dict[str, object] = {
            "average": average,
            "bits": bits,
            "range": range,
            "max_weight": max_weight,
            "context": context,
        }
        opened = self._native.open(flatten(like), options, deadline, timeout)
        return Round(self, opened, Structure.of(like))

    def fetch(self, round: int, *, timeout: float | None = None) -> Result:
        """Waits until `round` has ended, however long ago, and checks its result."""
        return result_of(self._native.fetch(round, timeout), self.federation, None)

    def close(self) -> None:
        """Ends the connection."""
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Call:
    """A call about one input. Whatever it raises, Ctrl-C included, says if the input has left."""

    def __init__(self, sent: bool = False) -> None:
        self.sent = sent

    def warn(self, note: str) -> None:
        warnings.warn(note, InputWarning, stacklevel=4)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error is not None:
            vars(error)["sent"] = self.sent


def _servers(server: str | Sequence[str]) -> list[str]:
    return [server] if isinstance(server, str) else list(server)


def _countdown(timeout: float | None) -> Callable[[], float | None]:
    started = time.monotonic()
    return lambda: None if timeout is None else max(0, timeout - (time.monotonic() - started))

"""The server's side."""

import math
import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import FedAvg, Result

from .. import _native
from .._arrays import unflatten
from .._federation import Federation, StrPath, federation_of
from ..errors import ConfigError, RoundError
from ._exchange import exchange
from ._nodes import Nodes, Step
from ._records import flat, log, model_hash
from ._settings import Settings
from ._wire import PLAIN, pack


class LisaFedAvg(FedAvg):
    """FedAvg in which the server learns only the weighted mean, and nodes verify it.

    `key` is the server's. `train_metrics` names the metrics that are averaged, masked like the
    model; the others stay on the nodes. `bits`, `range` and `max_weight` must equal the nodes'.
    Every step but training waits at most `step_timeout` seconds. After `max_failures` failed
    rounds in a row, the next raises `RoundError`, whose `sent` says whether nodes were asked to
    train in it. `on_receipt` is given each round's number and receipt. `message_type` is "train",
    or "train.ACTION" for a function with that action. Other arguments are `FedAvg`'s, about
    evaluation and the records' names.
    """

    federation: Federation
    receipt: bytes | None
    """The receipt of the current global model, unless that is the first."""

    def __init__(
        self,
        federation: Federation | StrPath,
        key: StrPath,
        *,
        fraction_train: float = 1.0,
        train_metrics: Sequence[str] = (),
        bits: int | None = None,
        range: float | None = None,
        max_weight: int | None = None,
        step_timeout: float = 120,
        max_failures: int = 0,
        on_receipt: Callable[[int, bytes], object] | None = None,
        message_type: str = "train",
        **fedavg: Any,
    ) -> None:
        for name in fedavg.keys() & {"min_train_nodes", "train_metrics_aggr_fn", "weighted_by_key"}:
            raise ConfigError(f"{name} does not apply: the server sees no training reply")
        if message_type.partition(".")[0] != "train":
            raise ConfigError('message_type must be "train" or "train.ACTION"')
        if isinstance(train_metrics, str):
            raise ConfigError("train_metrics must be a list of names")
        self.federation = federation_of(federation)
        self._server = _native.Server(self.federation._native, key)
        self._sample_size = _sample_size(self.federation, fraction_train)
        super().__init__(fraction_train, min_train_nodes=self.federation.min_users, **fedavg)
        self.receipt = None
        self._metrics, self._message_type = list(train_metrics), message_type
        self._encoding: dict[str, object] = {"bits": bits, "range": range, "max_weight": max_weight}
        self._step_timeout, self._on_receipt = step_timeout, on_receipt
        self._max_failures, self._failures = max_failures, 0
        self._first_model: str | None = None
        self._nodes: Nodes | None = None
        self._round: _native.Aggregation | None = None
        self._training: Step | None = None

    def resume(self, receipt: bytes) -> ArrayRecord:
        """Takes up an earlier run. Returns the model of its last receipt, for `start`."""
        return self._adopt(receipt)[0]

    def start(self, grid: Grid, initial_arrays: ArrayRecord, *args: Any, **kwargs: Any) -> Result:
        """As `FedAvg.start`. `initial_arrays` is the agreed first model, or that of `resume`."""
        self._nodes, self._failures = None, 0
        grid = cast(Grid, _Grid(grid, self._send_and_receive))
        try:
            return super().start(grid, initial_arrays, *args, **kwargs)
        finally:
            self._close_round()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Runs the steps before training, and returns the messages that ask for it."""
        self._first_model = self._first_model or model_hash(arrays)
        terms = _native.Terms(bytes.fromhex(self._first_model), self._encoding)
        # Nodes that start together get the time to connect; later rounds go on without them.
        wanted = self.federation.min_users if self._nodes else self.federation.users
        nodes = self._nodes or Nodes(grid, self.federation, self._message_type, self._step_timeout)
        self._nodes = nodes
        self._close_round()
        config["server-round"] = server_round
        content = RecordDict({self.arrayrecord_key: arrays, self.configrecord_key: config})
        try:
            nodes.gather(wanted)
            settings = Settings.of(self._message_type, content, nodes.run_hash())
            self._round = self._server.open(terms, flat(arrays), settings.hash(), self._metrics)
            nodes.carry(self._round, until="submit")
            sampled = self._sample(nodes)
        except RoundError as error:
            self._fail(nodes.explained(error))
            return []
        entries = {"metrics": self._metrics, **self._proof()}
        self._training, messages = nodes.ask(
            self._round, sampled, entries, settings.content(arrays)
        )
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Runs the steps after training, and returns the verified model and metrics."""
        nodes, step = self._nodes, self._training
        if not (nodes and step):
            return None, None
        try:
            nodes.finish(step, replies)
            nodes.carry(step.round, until="publish")
            receipt = step.round.publish()
        except RoundError as error:
            self._fail(nodes.explained(error))
            return None, None
        finally:
            self._close_round()
        self._failures = 0
        if self._on_receipt:
            self._on_receipt(server_round, receipt)
        return self._adopt(receipt)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """As `FedAvg`'s, with the model's receipt, and not for nodes that have fallen silent."""
        messages = []
        # `FedAvg` gives all the same content. Shared, its receipt is hashed once and not per node.
        contents: dict[int, RecordDict] = {}
        for message in super().configure_evaluate(server_round, arrays, config, grid):
            greeting = self._nodes and self._nodes.greeted.get(message.metadata.dst_node_id)
            if greeting or not self._nodes:
                form = greeting.form if greeting else PLAIN
                if form not in contents:
                    contents[form] = pack(self._proof(), form, message.content)
                message.content = contents[form]
                messages.append(message)
        return messages

    def summary(self) -> None:
        """Logs the federation, and `FedAvg`'s summary."""
        log.info("\t├──> LiSA federation: %s", self.federation.fingerprint)
        super().summary()

    def _send_and_receive(self, grid: Grid, messages: list[Message], wait: float) -> list[Message]:
        """Gives each upload to the round as it comes, where Flower would gather them all first."""
        replies = exchange(grid, messages, wait, self._step_timeout)
        nodes, step = self._nodes, self._training
        if not (nodes and step):
            return list(replies)
        emptied = []
        try:
            for reply in replies:
                nodes.receive(step, reply)
                emptied.append(reply)
        except RoundError as error:
            self._fail(nodes.explained(error))
        return emptied

    def _close_round(self) -> None:
        """Frees the uploads' file, which an exception's traceback would keep."""
        if self._round:
            self._round.close()
        self._round = self._training = None

    def _adopt(self, receipt: bytes) -> tuple[ArrayRecord, MetricRecord]:
        round, first_model, buffers, metrics = _native.model_of(receipt, self.federation._native)
        self.receipt, self._first_model = receipt, first_model
        self._server.previous = max(self._server.previous, round)
        model = ArrayRecord({name: Array(array) for name, array in unflatten(buffers).items()})
        return model, MetricRecord(dict(metrics))

    def _proof(self) -> dict[str, bytes]:
        return {"receipt": self.receipt} if self.receipt else {}

    def _sample(self, nodes: Nodes) -> set[int]:
        users, needed = sorted(nodes.users()), self.federation.min_users
        # A node trains once on a model, so it is not asked to in a round that is already lost.
        if len(users) < needed:
            raise RoundError(f"{len(users)} users are left, and min_users is {needed}")
        return set(random.sample(users, min(len(users), self._sample_size)))

    def _fail(self, error: RoundError) -> None:
        error.sent = self._training is not None
        self._close_round()
        self._failures += 1
        if self._failures > self._max_failures:
            raise error from None
        log.error("LiSA: %s", error)


@dataclass(frozen=True)
class _Grid:
    """A grid with another `send_and_receive`, for Flower's own loop over the rounds."""

    inner: Grid
    replace: Callable[[Grid, list[Message], float], list[Message]]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> list[Message]:
        return self.replace(self.inner, list(messages), math.inf if timeout is None else timeout)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)


def _sample_size(federation: Federation, fraction: float) -> int:
    if not 0 <= fraction <= 1:
        raise ConfigError(f"fraction_train is {fraction}, and must lie between 0 and 1")
    # In floats, 0.29 of 100 is just below 29.
    size = math.floor(round(fraction * federation.users, 6))
    if size < federation.min_users:
        raise ConfigError(
            f"fraction_train={fraction} samples {size} of {federation.users} users, and a sum "
            f"needs min_users, {federation.min_users}; sample more, or plan for a larger dropout"
        )
    return size

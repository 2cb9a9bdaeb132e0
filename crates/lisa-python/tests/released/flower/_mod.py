"""The node's side."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from flwr.app import ConfigRecord, Context, Error, Message, RecordDict
from flwr.common.constant import ErrorCode

from .. import _native
from .._arrays import Flat, weight_of
from ..errors import ConfigError, InputError, VerificationError
from ._config import NodeConfig
from ._records import RECORD, WEIGHT, digest, entry, flat, log, record_of, settings_hash

App: TypeAlias = Callable[[Message, Context], Message]

# The same words whatever went wrong after the app had its data, since the cause is private.
_SITS_OUT = "this node sits the round out; its own log says why"


def lisa_mod(message: Message, context: Context, call_next: App) -> Message:
    """Checks each global model before the app sees it, and masks each training reply.

    List it first, as in `ClientApp(mods=[lisa_mod])`: a mod before it is not covered.
    """
    try:
        return _handle(message, context, call_next)
    except VerificationError as error:
        log.error("LiSA: %s", error)
        reason = str(error)
    except ConfigError as error:
        log.error("LiSA: %s", error)
        reason = "this node's LiSA configuration or state cannot be used; its own log says why"
    except InputError as error:
        log.warning("LiSA: sitting the round out: %s", error)
        reason = _SITS_OUT
    except Exception:
        # Flower would send the exception's text to the server, and it may quote the data.
        log.exception("LiSA: sitting the round out")
        reason = _SITS_OUT
    return Message(Error(ErrorCode.MOD_FAILED_PRECONDITION, reason), reply_to=message)


def _handle(message: Message, context: Context, app: App) -> Message:
    config = NodeConfig.read(context.node_config)
    # Flower keeps `context.state` on the node. It holds nothing of ours but this secret.
    kept = context.state.config_records.get(RECORD)
    secret = entry(kept, "secret", bytes) if kept else None
    node = _native.Node(config.federation, config.key, config.state, config.terms, secret)
    try:
        request = message.content.config_records.get(RECORD) or ConfigRecord()
        exchange = _Exchange(node, config, message, request, context, app)
        category = message.metadata.message_type.partition(".")[0]
        content = exchange.train() if category == "train" else exchange.other(category)
        return Message(content, reply_to=message)
    finally:
        context.state.pop(RECORD, None)
        if secret := node.close():
            context.state[RECORD] = ConfigRecord({"secret": secret})


class _AppError(Exception):
    """The app failed. Wrapping keeps its exception from passing for one of ours."""


@dataclass
class _Exchange:
    """One message, and what it takes to answer it."""

    node: _native.Node
    config: NodeConfig
    message: Message
    request: Mapping[str, object]
    context: Context
    app: App

    def train(self) -> RecordDict:
        """Builds the reply anew, so that no part of the app's own can leave unmasked."""
        run = digest(self.context.run_config)
        if "hello" in self.request:
            federation, user = self.config.federation.fingerprint, self.node.index
            reply = ConfigRecord({"federation": federation, "user": user, "run": run})
            return RecordDict({RECORD: reply})
        if "duty" not in self.request:
            raise VerificationError("this node trains only for LisaFedAvg, which masks updates")
        duty = entry(self.request, "duty", bytes)
        if self.node.asks_for_input(duty):
            self._offer_update(duty, run)
        answer, vector = self.node.answer(duty)
        return RecordDict({RECORD: ConfigRecord({"answer": answer, "vector": vector})})

    def other(self, category: str) -> RecordDict:
        """Evaluation and queries. Their replies are not masked, so they may hold no arrays."""
        if category == "evaluate" or self.message.content.array_records:
            if not self.config.evaluate:
                raise VerificationError("this node takes a model for training alone")
            self.node.check(self._model(), self._receipt())
        content = self._call_app()
        if content.array_records:
            raise InputError(f"the app's {category} reply holds arrays, which would be unmasked")
        return content

    def _offer_update(self, duty: bytes, run: bytes) -> None:
        metrics = entry(self.request, "metrics", list)
        if not all(isinstance(name, str) for name in metrics):
            raise VerificationError("the names of the metrics are not text")
        settings = settings_hash(self.message.metadata.message_type, self.message.content, run)
        self.node.admit(
            self._model(), self._receipt(), duty, settings, metrics, self.config.retries
        )

        content = self._call_app()
        if _metric(content, WEIGHT) == 0:
            raise InputError("this node has no examples")
        if len(content.array_records) != 1:
            raise InputError("the training reply must hold exactly one ArrayRecord")
        (update,) = content.array_records.values()
        values = [(name, float(_metric(content, name))) for name in metrics]
        weight = weight_of(_metric(content, WEIGHT), WEIGHT)
        self.node.offer(flat(update), values, weight, self.config.clip)

    def _model(self) -> Flat:
        """Leaves the app the very values that are checked, whatever types they came in."""
        content = self.message.content
        if len(content.array_records) != 1:
            raise VerificationError("the model is refused: it is not exactly one ArrayRecord")
        ((name, record),) = content.array_records.items()
        try:
            model = flat(record)
        except InputError as error:
            raise VerificationError(f"the model is refused: {error}") from None
        content[name] = record_of(model)
        return model

    def _receipt(self) -> bytes | None:
        return entry(self.request, "receipt", bytes) if "receipt" in self.request else None

    def _call_app(self) -> RecordDict:
        # The app gets no record that has not been checked, and may look for its only one.
        records = {name: it for name, it in self.message.content.items() if name != RECORD}
        self.message.content = RecordDict(records)
        try:
            reply = self.app(self.message, self.context)
        except Exception as error:
            raise _AppError from error
        if reply.has_error():
            raise _AppError(reply.error.reason)
        return reply.content


def _metric(content: RecordDict, name: str) -> float:
    values = [record[name] for record in content.metric_records.values() if name in record]
    if len(values) != 1 or isinstance(values[0], list):
        raise InputError(f"the training reply must hold one number as its metric {name!r}")
    return values[0]

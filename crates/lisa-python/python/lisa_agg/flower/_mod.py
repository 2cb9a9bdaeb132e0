"""The node's side."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias, cast

from flwr.app import (
    DEFAULT_TTL,
    ConfigRecord,
    Context,
    Error,
    Message,
    Metadata,
    RecordDict,
)
from flwr.app.message import make_message
from flwr.common.constant import SUPERLINK_NODE_ID, ErrorCode

from .. import _native
from .._arrays import Flat, weight_of
from ..errors import ConfigError, InputError, VerificationError
from ._config import NodeConfig
from ._records import flat, log, record_of
from ._settings import Settings, as_hashed, run_hash
from ._wire import CHUNKED, PLAIN, RECORD, Envelope, pack

App: TypeAlias = Callable[[Message, Context], Message]

_WEIGHT = "num-examples"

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
    node = _native.Node(config, cast(bytes, kept["secret"]) if kept else None)
    try:
        exchange = _Exchange(node, config, message, Envelope.open(message.content), context, app)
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
    request: Envelope
    context: Context
    app: App

    def train(self) -> RecordDict:
        """Builds the reply anew, so that no part of the app's own can leave unmasked."""
        if "hello" in self.request.entries:
            greeting = {
                "federation": self.config.federation.fingerprint,
                "user": self.node.index,
                "run": run_hash(self.context.run_config),
                "newest-form": CHUNKED,
            }
            return pack(greeting, PLAIN)
        duty = self.request.get("duty", bytes)
        if duty is None:
            raise VerificationError("this node trains only for LisaFedAvg, which masks updates")
        answer, vector = (self._submit if self.node.asks_for_update(duty) else self.node.answer)(
            duty
        )
        return pack({"answer": answer, "vector": vector}, self.request.form)

    def other(self, category: str) -> RecordDict:
        """Evaluation and queries. Their replies are not masked, so they may hold no arrays."""
        self.message.content = self.request.beside
        if category == "evaluate" or self.request.beside.array_records:
            if not self.config.evaluate:
                raise VerificationError("this node takes a model for training alone")
            name, model = self._model()
            self.node.check(model, self.request.get("receipt", bytes))
            self.message.content[name] = record_of(model)
        content = self._call_app(self.message)
        if content.array_records:
            raise InputError(f"the app's {category} reply holds arrays, which would be unmasked")
        return content

    def _submit(self, duty: bytes) -> tuple[bytes, bytes]:
        metrics = self.request.require("metrics", list)
        if not all(isinstance(name, str) for name in metrics):
            raise VerificationError("the names of the metrics are not text")

        content = self._call_app(self._admit(duty, metrics))
        if _metric(content, _WEIGHT) == 0:
            raise InputError("this node has no examples")
        if len(content.array_records) != 1:
            raise InputError("the training reply must hold exactly one ArrayRecord")
        (update,) = content.array_records.values()
        values = [(name, float(_metric(content, name))) for name in metrics]
        weight = weight_of(_metric(content, _WEIGHT), _WEIGHT)
        reply, repeated = self.node.submit(flat(update), values, weight)
        if repeated:
            log.warning(
                "LiSA: this update is the same as the last one sent, and two sums with other "
                "nodes can reveal it; with lisa-refuse-repeats the node sits such a round out"
            )
        return reply

    def _admit(self, duty: bytes, metrics: list[str]) -> Message:
        """The message for the app, made anew from what the round's hashes cover."""
        _, model = self._model()
        context, message_type = self.context, self.message.metadata.message_type
        settings = Settings.of(message_type, self.request.beside, run_hash(context.run_config))
        context.run_config = as_hashed(context.run_config)
        if self.config.pins:
            self.config.pins.check(settings, context.run_config, metrics)
        self.node.admit(model, self.request.get("receipt", bytes), duty, settings.hash(), metrics)
        metadata = Metadata(
            run_id=context.run_id,
            message_id="",
            src_node_id=SUPERLINK_NODE_ID,
            dst_node_id=context.node_id,
            reply_to_message_id="",
            group_id="",
            created_at=time.time(),
            ttl=DEFAULT_TTL,
            message_type=message_type,
        )
        return make_message(metadata, settings.content(record_of(model)))

    def _model(self) -> tuple[str, Flat]:
        """The app must get these very values, whatever types they came in."""
        models = self.request.beside.array_records.items()
        if len(models) != 1:
            raise VerificationError("the model is refused: it is not exactly one ArrayRecord")
        ((name, record),) = models
        try:
            return name, flat(record)
        except InputError as error:
            raise VerificationError(f"the model is refused: {error}") from None

    def _call_app(self, message: Message) -> RecordDict:
        try:
            reply = self.app(message, self.context)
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

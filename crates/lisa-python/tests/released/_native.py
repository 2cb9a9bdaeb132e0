"""Today's extension module, under the names that `flower/` calls."""

from types import SimpleNamespace

from lisa_agg import _native
from lisa_agg._native import Aggregation as Round
from lisa_agg._native import Federation, Server, Terms, model_hash, model_of

__all__ = ["Federation", "Node", "Round", "Server", "Terms", "model_hash", "model_of"]


class Node:
    def __init__(self, federation, key, state, terms, secret):
        config = SimpleNamespace(federation=federation, key=key, state=state, terms=terms)
        config.retries, config.clip, config.refuse_repeats = 0, False, False
        node = self._node = _native.Node(config, secret)
        self.index, self.check, self.close = node.index, node.check, node.close
        self.asks_for_input, self._upload = node.asks_for_update, None

    def admit(self, model, receipt, duty, settings, metrics, retries):
        self._node.admit(model, receipt, duty, settings, metrics)

    def offer(self, update, metrics, weight, clip):
        self._upload, _ = self._node.submit(update, metrics, weight)

    def answer(self, duty):
        return self._upload or self._node.answer(duty)

"""A strategy and its nodes in one process, joined by a grid that a test can bend."""

import itertools
from collections import defaultdict

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.common.serde import (
    context_from_proto,
    context_to_proto,
    message_from_proto,
    message_to_proto,
)
from flwr.supercore.task_identity import TaskIdentity
from lisa_agg.flower import LisaFedAvg, create_trial, lisa_mod

# Half a step of the default encoding, and float32's rounding of values below 8.
BOUND = 2.4e-7 + 2.4e-7
FIRST_NODE = 100


def record(arrays):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def arrays_of(record):
    return {name: array.numpy() for name, array in record.items()}


def update(model, user):
    """Depends on the model and the user, so that a mix-up of either shows."""
    return {
        name: it + user if it.dtype.kind == "i" else np.sin(it + user + 1)
        for name, it in model.items()
    }


def fedavg(model, users):
    updates, weights = [update(model, user) for user in users], [10 + user for user in users]
    return {name: np.average([it[name] for it in updates], 0, weights) for name in model}


class World:
    """Serves as the strategy's grid. As in a deployment, a node keeps only its context and disk."""

    def __init__(self, folder, users=5, first=None, **plan):
        TaskIdentity.run_id = TaskIdentity.task_id = TaskIdentity.node_id = 1
        self.first = record(first or {"a": np.float32([0.5, -1]), "b": np.float32([2, 3])})
        self.trial = create_trial(folder, users, self.first, **plan)
        self.contexts = [
            Context(
                1,
                FIRST_NODE + user,
                {"user": user, **self.trial.node_config(user)},
                RecordDict(),
                {},
            )
            for user in range(users)
        ]
        self.offline, self.seen, self.sent, self.replies = set(), defaultdict(list), [], []
        self.receipts, self.models = [], []
        # Changes a message on its way to a user, or loses it by returning False.
        self.meddle = lambda user, message: None
        # Changes what a user's app replies.
        self.misbehave = lambda user, content: None
        self.app = ClientApp(mods=[lisa_mod])
        for register in (self.app.train(), self.app.train("custom")):
            register(self._train)
        self.app.evaluate()(self._evaluate)
        self.app.query()(self._evaluate)
        self._pending, self._ids = {}, itertools.count()

    def strategy(self, **options):
        options = {"fraction_evaluate": 0, "step_timeout": 0, **options}
        keep = lambda _, receipt: self.receipts.append(receipt)  # noqa: E731
        return LisaFedAvg(self.trial.federation, self.trial.server_key, on_receipt=keep, **options)

    def run(self, rounds, strategy=None, model=None, **options):
        def keep(round, arrays):
            self.models[round:] = [arrays_of(arrays)]

        strategy = strategy or self.strategy()
        return strategy.start(self, model or self.first, rounds, evaluate_fn=keep, **options)

    def errors(self, user):
        replies = (it for it in self.replies if it.metadata.src_node_id == FIRST_NODE + user)
        return [reply.error.reason for reply in replies if reply.has_error()]

    def deliver(self, user, message):
        context = context_from_proto(context_to_proto(self.contexts[user]))
        reply = self.app(message_from_proto(message_to_proto(message)), context)
        self.contexts[user] = context
        self.replies.append(message_from_proto(message_to_proto(reply)))
        return self.replies[-1]

    def ask(self, user, message_type, **records):
        node = FIRST_NODE + user
        return self.deliver(user, Message(RecordDict(records), node, message_type))

    def get_node_ids(self):
        return [it.node_id for user, it in enumerate(self.contexts) if user not in self.offline]

    def push_messages(self, messages):
        ids = []
        for message in messages:
            message = message_from_proto(message_to_proto(message))
            ids.append(str(next(self._ids)))
            message.metadata.__dict__["_message_id"] = ids[-1]
            user = message.metadata.dst_node_id - FIRST_NODE
            if user not in self.offline and self.meddle(user, message) is not False:
                self.sent.append((user, message))
                self._pending[ids[-1]] = self.deliver(user, message)
        return ids

    def pull_messages(self, ids):
        return [self._pending.pop(it) for it in ids if it in self._pending]

    def send_and_receive(self, messages, timeout=None):
        return self.pull_messages(self.push_messages(messages))

    def _train(self, message, context):
        user, model = context.node_config["user"], arrays_of(message.content["arrays"])
        self.seen[user].append(model)
        metrics = MetricRecord({"num-examples": 10 + user, "loss": user / 2, "private": 0.123})
        content = RecordDict({"arrays": record(update(model, user)), "metrics": metrics})
        return self.misbehave(user, content) or Message(content, reply_to=message)

    def _evaluate(self, message, context):
        user = context.node_config["user"]
        content = RecordDict({"metrics": MetricRecord({"num-examples": 1, "score": user})})
        return self.misbehave(user, content) or Message(content, reply_to=message)


def is_training(message):
    return message.metadata.message_type.startswith("train") and "arrays" in message.content

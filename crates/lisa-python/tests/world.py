"""A strategy and its nodes in one process, joined by a grid that a test can bend."""

import itertools
import os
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


def copy(message):
    return message_from_proto(message_to_proto(message))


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
        # Where nodes note which state folder each key uses.
        os.environ["XDG_STATE_HOME"] = str(self.trial.folder / "home")
        # Every node runs `app`, but those that have one of their own in `apps`.
        self.app, self.apps, self.contexts = self.client_app(lisa_mod), {}, []
        for user in range(users):
            self.add_node(user)
        self.offline, self.seen, self.sent, self.replies = set(), defaultdict(list), [], []
        self.receipts, self.models = [], []
        # Changes a message on its way to a user, or loses it by returning False.
        self.meddle = lambda user, message: None
        # Changes what a user's app replies.
        self.misbehave = lambda user, content: None
        # Changes a message and its context as the node's app is called.
        self.on_arrival = lambda user, message, context: None
        # What each training function was last given.
        self.told, self.run_configs = {}, {}
        # The newest form of message that the server takes each node to know.
        self.announced = 2
        self._pending, self._ids = {}, itertools.count()

    def add_node(self, user):
        config = {"user": user, **self.trial.node_config(user)}
        self.contexts.append(Context(1, FIRST_NODE + len(self.contexts), config, RecordDict(), {}))
        return self.contexts[-1]

    def client_app(self, mod):
        app = ClientApp(mods=[mod])
        for register in (app.train(), app.train("custom")):
            register(self._train)
        app.evaluate()(self._evaluate)
        app.query()(self._evaluate)
        return app

    def strategy(self, kind=LisaFedAvg, **options):
        options = {"fraction_evaluate": 0, "step_timeout": 0, **options}
        keep = lambda _, receipt: self.receipts.append(receipt)  # noqa: E731
        return kind(self.trial.federation, self.trial.server_key, on_receipt=keep, **options)

    def run(self, rounds, strategy=None, model=None, **options):
        def keep(round, arrays):
            self.models[round:] = [arrays_of(arrays)]

        strategy, options = strategy or self.strategy(), {"timeout": 0, **options}
        return strategy.start(self, model or self.first, rounds, evaluate_fn=keep, **options)

    def errors(self, user):
        replies = (it for it in self.replies if it.metadata.src_node_id == FIRST_NODE + user)
        return [reply.error.reason for reply in replies if reply.has_error()]

    def deliver(self, user, message):
        context = context_from_proto(context_to_proto(self.contexts[user]))
        message = copy(message)
        self.on_arrival(user, message, context)
        reply = self.apps.get(user, self.app)(message, context)
        if reply.has_content() and "newest-form" in reply.content.get("lisa", ()):
            reply.content["lisa"]["newest-form"] = self.announced
        self.contexts[user] = context
        self.replies.append(copy(reply))
        return self.replies[-1]

    def ask(self, user, message_type, **records):
        node = FIRST_NODE + user
        return self.deliver(user, Message(RecordDict(records), node, message_type))

    def get_node_ids(self):
        return [it.node_id for user, it in enumerate(self.contexts) if user not in self.offline]

    def push_messages(self, messages):
        ids = []
        for message in messages:
            ids.append(str(next(self._ids)))
            message.metadata.__dict__["_message_id"] = ids[-1]
            message = copy(message)
            user = message.metadata.dst_node_id - FIRST_NODE
            if user not in self.offline and self.meddle(user, message) is not False:
                self.sent.append((user, message))
                self._pending[ids[-1]] = self.deliver(user, message)
        return ids

    def pull_messages(self, ids):
        return [copy(self._pending.pop(it)) for it in ids if it in self._pending]

    def send_and_receive(self, messages, timeout=None):
        return self.pull_messages(self.push_messages(messages))

    def _train(self, message, context):
        user, model = context.node_config["user"], arrays_of(message.content["arrays"])
        self.seen[user].append(model)
        self.told[user], self.run_configs[user] = message, context.run_config
        metrics = MetricRecord({"num-examples": 10 + user, "loss": user / 2, "private": 0.123})
        content = RecordDict({"arrays": record(update(model, user)), "metrics": metrics})
        return self.misbehave(user, content) or Message(content, reply_to=message)

    def _evaluate(self, message, context):
        user = context.node_config["user"]
        content = RecordDict({"metrics": MetricRecord({"num-examples": 1, "score": user})})
        return self.misbehave(user, content) or Message(content, reply_to=message)


def is_training(message):
    return message.metadata.message_type.startswith("train") and "arrays" in message.content

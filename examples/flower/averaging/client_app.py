"""An ordinary client app, but for `mods=[lisa_mod]`."""

import numpy as np
from flwr.app import Array, ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from lisa_agg.flower import lisa_mod

from .task import load_data, predict

app = ClientApp(mods=[lisa_mod])


@app.train()
def train(message: Message, context: Context) -> Message:
    rows, labels = load_data(int(context.node_config["partition-id"]))
    weights = message.content.array_records["arrays"]["weights"].numpy()
    rate = float(context.run_config["learning-rate"])
    for _ in range(10):
        weights = weights - rate * rows.T @ (predict(weights, rows) - labels) / len(rows)
    loss = -np.mean(np.log(1 - np.abs(predict(weights, rows) - labels)))
    arrays = ArrayRecord({"weights": Array(weights)})
    metrics = MetricRecord({"num-examples": len(rows), "loss": float(loss)})
    return Message(RecordDict({"arrays": arrays, "metrics": metrics}), reply_to=message)


@app.evaluate()
def evaluate(message: Message, context: Context) -> Message:
    rows, labels = load_data(int(context.node_config["partition-id"]), held_out=True)
    weights = message.content.array_records["arrays"]["weights"].numpy()
    accuracy = np.mean((predict(weights, rows) > 0.5) == labels)
    metrics = MetricRecord({"num-examples": len(rows), "accuracy": float(accuracy)})
    return Message(RecordDict({"metrics": metrics}), reply_to=message)

"""Trains for `PROBE_ROUNDS`, and leaves every update and model in the trial's folder."""

import os
import threading

import numpy as np
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from lisa_agg.flower import LisaFedAvg, Trial, lisa_mod

client = ClientApp(mods=[lisa_mod])
server = ServerApp()
trial = Trial(os.environ["PROBE_FOLDER"])
ROUNDS = int(os.environ["PROBE_ROUNDS"])


@client.train()
def train(message, context):
    user, round = context.node_config["user"], message.content["config"]["server-round"]
    # In the last round but one, a member waits to be killed, with its round secret unspent.
    if round == ROUNDS - 1 and "lisa" in context.state:
        try:
            (trial.folder / "victim").symlink_to(str(user))
            threading.Event().wait()
        except FileExistsError:
            pass
    update = [np.sin(it + user) for it in message.content["arrays"].to_numpy_ndarrays()]
    np.savez(trial.folder / f"update-{round}-{user}", *update)
    metrics = MetricRecord({"num-examples": 10 + user})
    return Message(
        RecordDict({"arrays": ArrayRecord(update), "metrics": metrics}), reply_to=message
    )


@server.main()
def main(grid, context):
    def keep_receipt(round, receipt):
        (trial.folder / f"receipt-{round}").write_bytes(receipt)

    def keep_model(round, arrays):
        np.savez(trial.folder / f"model-{round}", *arrays.to_numpy_ndarrays())

    strategy = LisaFedAvg(
        trial.federation,
        trial.server_key,
        fraction_evaluate=0,
        step_timeout=600,
        on_receipt=keep_receipt,
    )
    first = ArrayRecord(list(np.load(trial.folder / "first.npz").values()))
    strategy.start(grid, first, num_rounds=ROUNDS, evaluate_fn=keep_model)

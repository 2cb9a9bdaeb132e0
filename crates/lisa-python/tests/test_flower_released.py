"""Today's Flower adapter with the released one's nodes, strategy, receipts and state folders."""

import hashlib
import struct

import lisa_agg
import numpy as np
import pytest
from flwr.app import ConfigRecord
from lisa_agg.flower import LisaFedAvg
from released.flower._mod import lisa_mod as released_mod
from released.flower._strategy import LisaFedAvg as ReleasedFedAvg
from world import BOUND, World, fedavg

# Not in the order of their hash, and of every type.
CONFIG = {"z": 0.1, "é": [b"\0"], "flag": True, "a": "😀", "steps": [1, 2], "tiny": 1e-7}
# By `spec/flower.md`: the hashes of `World`'s first model, and of `CONFIG` in a run's first round.
FIRST = "7043fc9f68e65040cc9605b50057b2635b7cb79d793b7dd7935717b37d5bbcf2"
SETTINGS = "ab5152039dddc2efc1db206119e3edac7bca5196f0102134103928059f95f595"


@pytest.mark.parametrize("strategy", [LisaFedAvg, ReleasedFedAvg])
def test_released_and_new_nodes_train_and_evaluate_together(tmp_path, strategy):
    world = World(tmp_path, protocol=1)
    world.apps[1] = world.apps[3] = world.client_app(released_mod)
    for context in world.contexts:
        context.run_config.update({"rate": 0.5, "epochs": 2})
    strategy = world.strategy(strategy, fraction_evaluate=1, train_metrics=["loss"])
    result = world.run(2, strategy, train_config=ConfigRecord(CONFIG))

    assert not any(reply.has_error() for reply in world.replies)
    assert result.evaluate_metrics_clientapp[2]["score"] == pytest.approx(2)
    for name, expected in fedavg(world.models[1], range(5)).items():
        np.testing.assert_allclose(world.models[2][name], expected, rtol=0, atol=BOUND)
    for user in range(5):
        assert dict(world.told[user].content["config"]) == {**CONFIG, "server-round": 2}
    chunked = {user for user, message in world.sent if "lisa:bytes" in message.content}
    assert chunked == ({0, 2, 4} if isinstance(strategy, LisaFedAvg) else set())


def test_training_goes_on_from_the_released_adapters_receipt_under_the_specified_names(tmp_path):
    world, config = World(tmp_path, protocol=1), ConfigRecord(CONFIG)
    todays, world.app = world.app, world.client_app(released_mod)
    world.run(1, world.strategy(ReleasedFedAvg, train_metrics=["loss"]), train_config=config)
    world.app, strategy = todays, world.strategy(train_metrics=["loss"])
    world.run(1, strategy, strategy.resume(world.receipts[0]), train_config=config)

    labels = ["lisa:metric:loss", f"lisa:first-model:{FIRST}", f"lisa:settings:{SETTINGS}"]
    for receipt in world.receipts:
        result = lisa_agg.verify(receipt, world.trial.folder)
        assert result.included == [0, 1, 2, 3, 4]
        assert list(result.aggregate) == ["a", "b", *labels]


def test_a_history_in_the_released_place_and_format_still_binds_its_node(tmp_path):
    world, fields = World(tmp_path, protocol=1), (7, 9, 0)
    checksum = hashlib.sha256(struct.pack("<3Q", *fields)).digest()
    folder = world.trial.folder / "node-0.key.state" / world.strategy().federation.fingerprint
    folder.mkdir(parents=True)
    (folder / f"training-{FIRST}").write_bytes(b"LiSAhist\1" + bytes(fields) + checksum)
    assert "has seen that of round 7" in world.ask(0, "evaluate", arrays=world.first).error.reason

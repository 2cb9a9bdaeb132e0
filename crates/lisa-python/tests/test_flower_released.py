"""Today's Flower adapter with the released one's nodes, strategy, receipts and state folders."""

import shutil
from pathlib import Path

import lisa_agg
import numpy as np
import pytest
from flwr.app import ConfigRecord
from lisa_agg import RoundError
from lisa_agg.flower import LisaFedAvg, Trial
from released.flower._mod import lisa_mod as released_mod
from released.flower._strategy import LisaFedAvg as ReleasedFedAvg
from world import BOUND, World, fedavg

TRIAL = Path(__file__).parent / "released/trial"
# Not in the order of their hash, and of every type.
CONFIG = {"z": 0.1, "é": [b"\0"], "flag": True, "a": "😀", "steps": [1, 2], "tiny": 1e-7}


@pytest.mark.parametrize("strategy", [LisaFedAvg, ReleasedFedAvg])
def test_released_and_new_nodes_train_and_evaluate_together(tmp_path, strategy):
    world = World(tmp_path)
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


@pytest.fixture
def world(tmp_path):
    return World(Trial(shutil.copytree(TRIAL, tmp_path / "trial")))


def test_training_goes_on_from_a_released_receipt_under_the_same_names(world):
    strategy, receipt = world.strategy(), (TRIAL / "receipt.lisa").read_bytes()
    world.run(1, strategy, strategy.resume(receipt), train_config=ConfigRecord(CONFIG))
    old, new = (lisa_agg.verify(it, world.trial.folder) for it in (receipt, *world.receipts))
    assert new.included == [0, 1, 2, 3, 4]
    assert list(new.aggregate) == list(old.aggregate)


def test_a_released_history_still_refuses_the_first_model(world):
    with pytest.raises(RoundError, match=r"5 said .*has since trained in round"):
        world.run(1)

"""What a training function is told, and what its node's owner can pin."""

import math
import struct

import numpy as np
import pytest
from flwr.app import ConfigRecord, MetricRecord, RecordDict
from lisa_agg import RoundError
from lisa_agg.flower import _strategy
from lisa_agg.flower._settings import Settings, run_hash
from world import World, arrays_of, is_training, record


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


def reverse(mapping):
    return dict(reversed(list(mapping.items())))


def reorder_the_records(message, context):
    message.content = RecordDict(reverse(message.content))


def reorder_the_entries(message, context):
    message.content["a"] = ConfigRecord(reverse(message.content["a"]))


def change_a_records_type(message, context):
    message.content["a"] = MetricRecord(dict(message.content["a"]))


def flip_a_nans_sign(message, context):
    message.content["a"]["limit"] = -math.nan


def reorder_the_runs_configuration(message, context):
    context.run_config = reverse(context.run_config)


def change_the_metadata(message, context):
    message.metadata.group_id, message.metadata.ttl = "99", 77.0
    message.metadata.src_task_id, message.metadata.created_at = 5, 4e9


def everything_in(message, run_config):
    def exactly(mapping):
        bits = lambda it: struct.pack("d", it) if isinstance(it, float) else it  # noqa: E731
        return [(name, type(it), bits(it)) for name, it in mapping.items()]

    metadata = vars(message.metadata) | {"_dst_node_id": 0}
    metadata["_created_at"] = metadata["_created_at"] < 4e9
    records = [(name, type(it), exactly(it)) for name, it in message.content.items()]
    return records, metadata, exactly(run_config)


@pytest.mark.parametrize("form", [1, 2])
@pytest.mark.parametrize(
    "cheat",
    [
        reorder_the_records,
        reorder_the_entries,
        change_a_records_type,
        flip_a_nans_sign,
        reorder_the_runs_configuration,
        change_the_metadata,
    ],
)
def test_what_the_hash_leaves_out_does_not_reach_the_app(world, monkeypatch, cheat, form):
    more = {"a": ConfigRecord({"lr": 0.1, "limit": math.nan}), "b": ConfigRecord({"lr": 0.0})}
    monkeypatch.setattr(_strategy, "RecordDict", lambda records: RecordDict(records | more))
    for context in world.contexts:
        context.run_config.update({"epochs": 1, "warm-up": 0})
    world.announced = form

    def single_out(user, message, context):
        if user == 1 and is_training(message):
            cheat(message, context)

    world.on_arrival = single_out
    world.run(1)
    seen = [everything_in(world.told[user], world.run_configs[user]) for user in range(5)]
    assert seen == [seen[0]] * 5


def test_settings_have_the_specified_hash():
    config = ConfigRecord({"server-round": 1, "lr": 0.1, "salt": b"\0"})
    settings = Settings.of(
        "train", RecordDict({"arrays": record({}), "config": config}), run_hash({})
    )
    assert settings.hash().hex() == (
        "3ffb7e4f56bda903c2c9618c288b9791917a651ca5793e34ddb4ed3b07cb645f"
    )


@pytest.mark.parametrize(("sent", "changed"), [(1, 1.0), (1, True), ("00", b"\0"), (0.0, -0.0)])
def test_the_hash_covers_a_values_type(world, sent, changed):
    def single_out(user, message):
        if user == 1 and is_training(message):
            message.content["config"]["lr"] = changed

    world.meddle = single_out
    world.run(1, train_config=ConfigRecord({"lr": sent}))
    assert "other settings" in world.errors(1)[0]


PINS = """
metrics = ["loss"]
[run]
epochs = 2
[records.config]
lr = 0.1
salt = { bytes = "00" }
server-round = { min = 1, max = 2 }
"""
PINNED = {"lr": 0.1, "salt": b"\0"}


def pin(world, text=PINS):
    path = world.trial.folder / "settings.toml"
    path.write_text(text)
    for context in world.contexts:
        context.node_config["lisa-settings"] = str(path)
        context.run_config["epochs"] = 2


def test_a_node_trains_with_its_pinned_settings_and_within_their_ranges(world):
    pin(world)
    with pytest.raises(RoundError, match=r"5 said .*records.config.server-round"):
        world.run(3, world.strategy(train_metrics=["loss"]), train_config=ConfigRecord(PINNED))
    assert len(world.receipts) == 2


@pytest.mark.parametrize(
    ("config", "options", "epochs", "cause"),
    [
        (PINNED | {"lr": 0.0}, {}, 2, "'records.config.lr' has a value"),
        (PINNED | {"salt": "00"}, {}, 2, "'records.config.salt' has a value"),
        (PINNED | {"frozen": True}, {}, 2, "'records.config.frozen' is not listed"),
        ({"salt": b"\0"}, {}, 2, "'records.config.lr' is missing"),
        (PINNED, {}, 0, "'run.epochs' has a value"),
        (PINNED, {}, 2.0, "'run.epochs' has a value"),
        (PINNED, {"train_metrics": ["private"]}, 2, "'metrics' has a value"),
        (PINNED, {"message_type": "train.custom"}, 2, "'message-type' has a value"),
        (PINNED, {"configrecord_key": "other"}, 2, "'records.config' is missing"),
    ],
)
def test_other_settings_are_refused_and_use_nothing_up(world, config, options, epochs, cause):
    pin(world)
    for context in world.contexts:
        context.run_config["epochs"] = epochs
    strategy = world.strategy(**{"train_metrics": ["loss"], **options})
    with pytest.raises(RoundError, match=f"5 said .*{cause}"):
        world.run(1, strategy, train_config=ConfigRecord(config))
    assert not world.seen

    pin(world)
    world.run(1, world.strategy(train_metrics=["loss"]), train_config=ConfigRecord(PINNED))


@pytest.mark.parametrize("text", ["lr = 0.1", "[run", "run.start = 2020-01-01"])
def test_a_node_with_unusable_pins_does_not_train(world, text, caplog):
    pin(world, text)
    assert "configuration" in world.ask(0, "train").error.reason
    assert "lisa-settings" in caplog.text


def test_an_accomplice_can_bring_a_model_back_to_be_trained_on_again(world):
    """The limit that docs/flower.md states: the rule against rollback compares only dates."""
    first, weight = arrays_of(world.first), 1_000_000

    def steer_back(user, content):
        if user == 0 and len(world.receipts) == 1:
            # The others learn nothing, and so return the model that they were given.
            others = sum(10 + user for user in range(1, 5))
            back = {k: it + (it - world.models[1][k]) * others / weight for k, it in first.items()}
            content["arrays"], content["metrics"]["num-examples"] = record(back), weight
        elif len(world.receipts) == 1:
            content["arrays"] = record(world.models[1])

    world.misbehave = steer_back
    world.run(3)
    for name, values in first.items():
        np.testing.assert_allclose(world.seen[4][2][name], values, rtol=0, atol=2e-6)

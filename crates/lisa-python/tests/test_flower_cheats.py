"""The Flower adapter with a server that cheats."""

import fcntl
import shutil

import lisa_agg
import numpy as np
import pytest
from flwr.app import ConfigRecord
from flwr.serverapp.strategy import FedAvg
from lisa_agg import RoundError
from lisa_agg.flower import model_hash
from world import World, arrays_of, copy, is_training, record


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


def nudged(arrays):
    model = arrays_of(arrays)
    model["a"][0] = np.nextafter(model["a"][0], np.float32(9))
    return record(model)


def after(world, rounds):
    """A new strategy that carries on from `rounds` honest ones, and their last model."""
    world.run(rounds)
    strategy = world.strategy()
    return strategy, strategy.resume(world.receipts[-1])


def trainings(world):
    return [len(world.seen[user]) for user in range(5)]


def test_every_node_refuses_an_altered_model(world):
    strategy, model = after(world, 1)
    with pytest.raises(RoundError, match=r"5 said .*not the model that its receipt proves"):
        world.run(1, strategy, nudged(model))
    assert trainings(world) == [1] * 5


def test_every_node_refuses_another_first_model(world):
    with pytest.raises(RoundError, match=r"5 said .*not the agreed first model"):
        world.run(1, model=nudged(world.first))
    assert trainings(world) == [0] * 5


def nudge(world, content):
    content["arrays"] = nudged(content["arrays"])


def reorder(world, content):
    content["arrays"] = record(dict(reversed(arrays_of(content["arrays"]).items())))


def add_a_model(world, content):
    content["other"] = nudged(content["arrays"])


def drop_the_receipt(world, content):
    del content["lisa:bytes"]["receipt"]


def damage_the_receipt(world, content):
    receipt = bytearray(content["lisa:bytes"]["receipt"].data)
    receipt[-30] ^= 1
    content["lisa:bytes"]["receipt"].data = bytes(receipt)


def show_an_older_model(world, content):
    content["arrays"] = record(world.models[1])
    content["lisa:bytes"]["receipt"].data = world.receipts[0]


def show_the_first_model(world, content):
    content["arrays"] = world.first
    drop_the_receipt(world, content)


def change_the_settings(world, content):
    content["config"]["learning-rate"] = 0.0


@pytest.mark.parametrize(
    ("cheat", "cause"),
    [
        (nudge, "not the model that its receipt proves"),
        (reorder, "not the model that its receipt proves"),
        (add_a_model, "exactly one ArrayRecord"),
        (drop_the_receipt, "it has no receipt"),
        (damage_the_receipt, "the receipt is refused"),
        (show_an_older_model, "for another model"),
        (show_the_first_model, "this node has seen that of round"),
        (change_the_settings, "other settings"),
    ],
)
def test_a_node_that_is_singled_out_does_not_train(world, cheat, cause):
    def meddle(user, message):
        if user == 1 and is_training(message) and len(world.receipts) == 2:
            cheat(world, message.content)

    world.meddle = meddle
    world.run(4)
    (error,) = world.errors(1)
    assert cause in error
    assert trainings(world) == [4, 3, 4, 4, 4]
    assert lisa_agg.verify(world.receipts[2], world.trial.federation).included == [0, 2, 3, 4]


def test_a_node_with_a_run_configuration_of_its_own_does_not_train(world):
    world.contexts[3].run_config["epochs"] = 0
    world.run(1)
    assert "other settings" in world.errors(3)[0]
    assert trainings(world) == [1, 1, 1, 0, 1]


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_model_that_has_been_trained_on_is_refused_under_its_old_date(world, rounds):
    """The second sum, without one node, would give that node's update away."""
    strategy, _ = after(world, rounds)
    strategy.receipt = [None, *world.receipts][rounds - 1]
    world.offline = {4}
    with pytest.raises(RoundError, match=r"4 said .*has since trained in round"):
        world.run(1, strategy, record(world.models[rounds - 1]))
    assert trainings(world) == [rounds] * 5


def test_a_node_that_missed_rounds_cannot_help_to_sum_an_old_model(world):
    world.meddle = lambda user, message: user != 0 or not world.receipts
    strategy, _ = after(world, 3)
    world.meddle, strategy.receipt = lambda user, message: None, world.receipts[0]
    with pytest.raises(RoundError, match="covers 1 users"):
        world.run(1, strategy, record(world.models[1]))


def test_an_update_that_did_not_fit_is_not_tried_again(world):
    """Each further try, with other settings, would tell the server one more bit about it."""
    world.misbehave = lambda user, content: content.update(arrays=record({"a": 1e9, "b": 1e9}))
    with pytest.raises(RoundError, match="has since trained"):
        world.run(2, world.strategy(max_failures=1))
    assert trainings(world) == [1] * 5


def test_a_replayed_message_gets_no_second_answer_from_a_restored_context(world):
    before = {}

    def keep(user, message):
        before[id(message)] = world.contexts[user]

    world.meddle = keep
    world.run(1)
    user, request = next(it for it in world.sent if is_training(it[1]))
    world.contexts[user] = before[id(request)]
    assert "does not follow" in world.deliver(user, request).error.reason
    assert trainings(world) == [1] * 5


def test_a_duty_with_a_forged_round_does_not_end_a_nodes_training(world):
    def forge_first(user, message):
        if user == 1 and is_training(message):
            forged = copy(message)
            # The first round's number is one byte, and this is 2^64 - 1.
            duty = forged.content["lisa:bytes"]["duty"]
            duty.data = b"\xff" * 9 + b"\x01" + duty.data[1:]
            assert "ahead of this node's clock" in world.deliver(user, forged).error.reason

    world.meddle = forge_first
    world.run(1)
    assert 1 in lisa_agg.verify(world.receipts[0], world.trial.folder).included


def twin(world):
    """A second SuperNode with a copy of the first one's key, and so another state folder."""
    key = shutil.copy(world.trial.folder / "node-0.key", world.trial.folder / "copy.key")
    world.add_node(0).node_config["lisa-key"] = str(key)


def test_two_nodes_with_one_key_do_not_both_answer_in_turn(world, caplog):
    twin(world)
    world.run(1)
    assert trainings(world) == [1] * 5
    assert "with two folders it would answer twice" in caplog.text


def test_two_nodes_with_one_key_do_not_answer_at_once(world, tmp_path, monkeypatch, caplog):
    """As under two accounts, which share neither a file nor a note of the key's folder."""
    twin(world)
    world.offline, greetings = {5}, []

    def greet_the_twin_during_training(user, content):
        if user == 0:
            with monkeypatch.context() as patch:
                patch.setenv("XDG_STATE_HOME", str(tmp_path / "another-home"))
                greetings.append(world.ask(5, "train", lisa=ConfigRecord({"hello": True})))

    world.misbehave = greet_the_twin_during_training
    world.run(1)
    assert [it.has_error() for it in greetings] == [True]
    assert "another process is using this key" in caplog.text


def test_a_node_does_not_answer_while_its_key_file_is_locked(world, caplog):
    """As by a process in another container, which shares nothing else."""
    hello = ConfigRecord({"hello": True})
    with open(world.trial.folder / "node-0.key") as key:
        fcntl.flock(key, fcntl.LOCK_EX)
        assert world.ask(0, "train", lisa=hello).has_error()
    assert "another process is using this key" in caplog.text
    assert world.ask(0, "train", lisa=hello).has_content()


def test_a_restored_context_does_not_bring_a_retired_secret_back(world):
    contexts = []
    world.meddle = lambda user, message: contexts.append(world.contexts[user])
    world.run(1)
    (user, unmask), with_secret = world.sent[-1], contexts[-1]
    deal = [message for to, message in world.sent if to == user][2]
    assert "lisa" in with_secret.state and world.deliver(user, deal).has_content()
    world.contexts[user] = with_secret
    assert "no secret" in world.deliver(user, unmask).error.reason


def test_the_ledger_is_on_disk_before_an_upload_leaves(world):
    def block_the_ledger(user, message):
        if user == 1 and is_training(message):
            (folder,) = world.trial.folder.glob("node-1.key.state/*/")
            world.misbehave = lambda at, _: block(folder / "ledger") if at == 1 else None

    def block(path):
        path.unlink(missing_ok=True)
        path.mkdir()

    world.meddle = block_the_ledger
    world.run(1)
    assert trainings(world) == [1] * 5
    assert 1 not in lisa_agg.verify(world.receipts[0], world.trial.federation).included


@pytest.mark.parametrize("encoding", [{"range": 1e30}, {"bits": 2}, {"max_weight": 12}])
def test_the_server_does_not_choose_the_encoding(world, encoding):
    with pytest.raises(RoundError, match=r"5 said .*bits=32, range=1024 and max_weight=1000000"):
        world.run(1, world.strategy(**encoding))
    assert trainings(world) == [0] * 5


def test_a_receipt_from_another_line_of_training_is_refused(world):
    strategy, model = after(world, 1)
    for context in world.contexts:
        context.node_config["lisa-first-model"] = model_hash(nudged(world.first))
    with pytest.raises(RoundError, match="does not descend from the agreed first model"):
        world.run(1, strategy, model)


def test_plain_fedavg_gets_no_update(world):
    assert not world.run(1, FedAvg(fraction_evaluate=0)).arrays
    assert "only for LisaFedAvg" in world.ask(0, "train.custom", arrays=world.first).error.reason
    assert trainings(world) == [0] * 5


@pytest.mark.parametrize("message_type", ["evaluate", "query"])
def test_only_a_verified_model_is_evaluated(world, message_type):
    _, model = after(world, 1)
    proof = ConfigRecord({"receipt": world.receipts[0]})
    assert (
        "receipt proves"
        in world.ask(0, message_type, arrays=nudged(model), lisa=proof).error.reason
    )
    assert world.ask(0, message_type, arrays=model, lisa=proof).has_content()
    assert "has seen" in world.ask(0, message_type, arrays=world.first).error.reason
    world.contexts[0].node_config["lisa-evaluate"] = False
    assert "training alone" in world.ask(0, message_type, arrays=model, lisa=proof).error.reason


@pytest.mark.parametrize("message_type", ["evaluate", "query"])
def test_no_other_reply_may_hold_arrays(world, message_type):
    world.misbehave = lambda user, content: content.update(local=world.first)
    assert world.ask(0, message_type, arrays=world.first).has_error()


def test_the_server_cannot_supply_a_nodes_configuration(world):
    context = world.contexts[0]
    context.run_config.update(context.node_config)
    context.node_config = {"user": 0}
    hello = ConfigRecord({"hello": True, **context.run_config})
    assert "configuration" in world.ask(0, "train", lisa=hello).error.reason


def test_a_damaged_history_stops_the_node(world, caplog):
    world.run(1)
    (path,) = world.trial.folder.glob("node-0.key.state/*/training-*")
    stored = bytearray(path.read_bytes())
    stored[-34] ^= 1
    path.write_bytes(stored)
    assert world.ask(0, "evaluate", arrays=world.first).has_error()
    assert "it is damaged" in caplog.text

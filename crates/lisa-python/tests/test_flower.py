"""The Flower adapter with an honest server."""

import os

import lisa_agg
import numpy as np
import pytest
from flwr.app import ConfigRecord, Message, RecordDict
from lisa_agg import ConfigError, RoundError
from lisa_agg.flower import LisaFedAvg, create_trial, model_hash
from support import call, installed
from world import BOUND, World, fedavg, is_training, record

EVERYONE = [0, 1, 2, 3, 4]


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


def check_rounds(world):
    """Checks every model against plain FedAvg, and returns the verified results."""
    results = [lisa_agg.verify(receipt, world.trial.federation) for receipt in world.receipts]
    for before, after, result in zip(world.models[:-1], world.models[1:], results, strict=True):
        assert result.context.hex() == model_hash(record(before))
        assert result.error_bound <= BOUND
        for name, expected in fedavg(before, result.included).items():
            np.testing.assert_allclose(after[name], expected, rtol=0, atol=result.error_bound)
    return results


@pytest.mark.parametrize("message_type", ["train", "train.custom"])
def test_each_model_is_fedavg_of_the_one_before(world, message_type):
    world.run(3, world.strategy(message_type=message_type))
    assert [it.included for it in check_rounds(world)] == [EVERYONE] * 3
    assert [len(world.seen[user]) for user in EVERYONE] == [3] * 5


@pytest.mark.parametrize(("option", "version"), [({}, 2), ({"protocol": 1}, 1)])
def test_a_trial_trains_a_long_model_in_the_chosen_protocol(tmp_path, option, version):
    world = World(tmp_path, first={"a": np.linspace(-1, 1, 3000, dtype=np.float32)}, **option)
    world.run(2)
    assert [it.federation.protocol for it in check_rounds(world)] == [version] * 2


def test_a_trial_of_an_unknown_protocol_writes_nothing(tmp_path):
    with pytest.raises(ConfigError, match="protocol must be 1 or 2"):
        create_trial(tmp_path, 5, record({"a": [1.0]}), protocol=3)
    assert not any(tmp_path.iterdir())


def test_a_reply_holds_nothing_but_the_protocol(world):
    result = world.run(1, world.strategy(train_metrics=["loss"]))
    assert dict(result.train_metrics_clientapp[1]) == {"loss": pytest.approx(65 / 60, abs=BOUND)}
    for reply in world.replies:
        assert {name: set(record) for name, record in reply.content.items()} in (
            {"lisa": {"form"}, "lisa:bytes": {"answer", "vector"}},
            {"lisa": {"federation", "user", "run", "newest-form"}},
        )
    assert not any(context.state for context in world.contexts)


def test_narrow_floats_and_counters_survive_several_rounds(tmp_path):
    world = World(tmp_path, first={"half": np.float16([0.1]), "steps": np.int32(50_000)})
    world.run(3)
    for model in [*world.seen[0], world.models[-1]]:
        assert (model["half"].dtype, model["steps"].dtype) == (np.float32, np.int64)
    assert world.models[-1]["steps"] == 50_006


def test_a_member_that_dies_after_its_upload_is_rebuilt(world):
    dead = []

    def kill_a_member(user, message):
        if not dead and world.seen[user] and "lisa" in world.contexts[user].state:
            dead.append(user)
            world.offline.add(user)
            return False

    world.meddle = kill_a_member
    world.run(2)
    first, second = check_rounds(world)
    assert (first.included, first.recovered) == (EVERYONE, dead)
    assert second.included == sorted({*EVERYONE} - {*dead})


def test_a_node_that_missed_rounds_joins_again(world):
    def away_for_two_rounds(user, message):
        return not (user == 3 and len(world.receipts) in (1, 2))

    world.meddle = away_for_two_rounds
    world.run(4)
    assert [3 in it.included for it in check_rounds(world)] == [True, False, False, True]


def no_examples(content):
    content["metrics"]["num-examples"] = 0


def too_many_examples(content):
    content["metrics"]["num-examples"] = 31337000


def out_of_range(content):
    content["arrays"] = record({"a": [31337.0, 0], "b": [0.0, 0]})


def not_finite(content):
    content["arrays"] = record({"a": [np.inf, 0], "b": [0.0, 0]})


def wrong_shape(content):
    content["arrays"] = record({"a": [0.0], "b": [0.0, 0]})


def crash(content):
    raise lisa_agg.VerificationError("row 7 is 31337")


@pytest.mark.parametrize(
    ("mishap", "logged"),
    [
        (no_examples, "no examples"),
        (too_many_examples, "above lisa-max-weight"),
        (out_of_range, "a[0] is outside lisa-range"),
        (not_finite, "a[0] is not finite"),
        (wrong_shape, "has shape [1]"),
        (crash, "row 7"),
    ],
)
def test_a_node_sits_out_and_tells_only_its_own_log_why(world, mishap, logged, caplog):
    world.misbehave = lambda user, content: mishap(content) if user == 2 else None
    world.run(1)
    (result,) = check_rounds(world)
    assert (result.included, result.recovered) == ([0, 1, 3, 4], [])
    assert world.errors(2) == ["this node sits the round out; its own log says why"]
    assert logged in caplog.text
    assert mishap is crash or "31337" not in caplog.text


def test_a_node_may_choose_to_clip(world):
    world.contexts[2].node_config["lisa-clip"] = True
    world.misbehave = lambda user, content: out_of_range(content) if user == 2 else None
    world.run(1)
    assert world.models[1]["a"][0] == pytest.approx(1024 * 12 / 60, abs=1)


def test_only_the_sampled_nodes_train(tmp_path):
    world = World(tmp_path, users=10, corrupt=0.1, dropout=0.2)
    world.run(2, world.strategy(fraction_train=0.8))
    assert [len(it.included) for it in check_rounds(world)] == [8, 8]
    assert sum(map(len, world.seen.values())) == 16


def test_a_fraction_below_min_users_is_refused_at_the_start(world):
    with pytest.raises(ConfigError, match=r"samples 3 of 5 users.*min_users, 4"):
        world.strategy(fraction_train=0.7)


def test_too_few_nodes_fail_a_round_before_anyone_trains(world):
    world.offline = {0, 1}
    with pytest.raises(RoundError, match="3 users are connected") as failure:
        world.run(1)
    assert not failure.value.sent and not world.seen


def test_a_failure_after_training_says_that_updates_were_sent(world):
    world.meddle = lambda user, message: user > 1 or not is_training(message)
    with pytest.raises(RoundError, match="covers 3 users") as failure:
        world.run(1)
    assert failure.value.sent


@pytest.mark.parametrize("refuse", [False, True])
def test_a_repeated_update_is_logged_before_it_leaves_or_is_refused(world, refuse, caplog):
    world.contexts[2].node_config["lisa-refuse-repeats"] = refuse
    world.misbehave = lambda user, content: (
        content.update(arrays=world.first) if user == 2 else None
    )
    world.run(2)
    assert caplog.text.count("the same as the last one sent") == 1
    assert (2 in lisa_agg.verify(world.receipts[1], world.trial.folder).included) != refuse


def test_a_state_folder_can_be_moved(world):
    world.run(1)
    moved = (world.trial.folder / "node-0.key.state").rename(world.trial.folder / "moved")
    world.contexts[0].node_config["lisa-state"] = str(moved)
    strategy = world.strategy()
    world.run(1, strategy, strategy.resume(world.receipts[0]))
    assert not world.errors(0)


def test_a_lost_round_is_tried_again_only_as_often_as_the_nodes_allow(world):
    for context in world.contexts:
        context.node_config["lisa-retries"] = 1
    losing = {1, 3, 4}

    def lose_two_uploads(user, message):
        return not (
            is_training(message)
            and user < 2
            and message.content["config"]["server-round"] in losing
        )

    world.meddle = lose_two_uploads
    with pytest.raises(RoundError, match=r"3 said .*lisa-retries"):
        world.run(5, world.strategy(max_failures=2))
    assert (len(world.receipts), len(world.seen[4])) == (1, 4)


def test_a_later_run_resumes_from_a_receipt(world):
    last = world.run(2).arrays
    strategy = world.strategy()
    model = strategy.resume(world.receipts.pop())
    assert model_hash(model) == model_hash(last)
    world.receipts.clear()
    world.run(1, strategy, model)
    assert check_rounds(world)[0].included == EVERYONE


def test_evaluation_reaches_the_server(world):
    result = world.run(2, world.strategy(fraction_evaluate=1))
    assert [it["score"] for it in result.evaluate_metrics_clientapp.values()] == pytest.approx(
        [2, 2]
    )


def test_a_node_that_sends_nonsense_costs_only_its_own_place(world):
    fingerprint, deliver = world.strategy().federation.fingerprint, world.deliver

    def pose_as_another_user(user, message):
        if user != 0:
            return deliver(user, message)
        claims = {"federation": fingerprint, "user": 1, "run": bytes(32)}
        claims |= {"answer": b"?", "vector": b""}
        return Message(RecordDict({"lisa": ConfigRecord(claims)}), reply_to=message)

    world.deliver = pose_as_another_user
    world.run(1)
    assert check_rounds(world)[0].included == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("change", "logged"),
    [
        ({"lisa-retrys": 1}, "lisa-retrys is unknown"),
        ({"lisa-clip": "false"}, "lisa-clip must be of type bool"),
        ({"lisa-first-model": "abc"}, "64 digits"),
        ({"lisa-key": os.devnull}, "not a LiSA"),
    ],
)
def test_a_misconfigured_node_says_so_in_its_log(world, change, logged, caplog):
    world.contexts[0].node_config.update(change)
    assert "configuration" in world.ask(0, "train").error.reason
    assert logged in caplog.text


def test_a_trial_keeps_its_keys_private_and_is_never_overwritten(world):
    assert {it.stat().st_mode & 0o777 for it in world.trial.folder.glob("*.key")} == {0o600}
    with pytest.raises(ConfigError, match="it exists"):
        create_trial(world.trial.folder, 5, world.first)


def test_the_strategy_needs_the_servers_key(world):
    with pytest.raises(ConfigError, match="not the federation's server's"):
        LisaFedAvg(world.trial.federation, world.trial.folder / "node-0.key")


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--beacon quicknet", "--beacon server"), ("--beacon server --mode malicious", "receipts")],
)
def test_a_federation_that_flower_cannot_serve_is_refused(tmp_path, options, cause):
    for name in "abcs":
        call(installed("lisa"), "keygen", name, cwd=tmp_path)
    create = f"federation create a.pub b.pub c.pub --server s.pub --out . {options}"
    call(installed("lisa"), *create.split(), cwd=tmp_path)
    with pytest.raises(ConfigError, match=cause):
        LisaFedAvg(tmp_path, tmp_path / "s.key")

"""Large, slow, stalled and broken replies."""

import gc
import os
import threading
import time
import weakref
from pathlib import Path

import lisa_agg
import numpy as np
import pytest
from flwr.app import ConfigRecord
from flwr.common.constant import SUPERLINK_NODE_ID
from lisa_agg import RoundError
from lisa_agg.flower import _exchange
from support import PATIENCE
from world import FIRST_NODE, World, is_training

LARGE = {"a": np.zeros(2000, np.float32)}


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


def included(world):
    return [lisa_agg.verify(it, world.trial.folder).included for it in world.receipts]


def test_nothing_large_travels_outside_an_array(tmp_path):
    world = World(tmp_path, first=LARGE)
    world.run(2, world.strategy(fraction_evaluate=1))
    messages = [message for _, message in world.sent] + world.replies
    records = [record for it in messages for record in it.content.config_records.values()]
    assert max(len(record.deflate()) for record in records) < 300


def test_an_unknown_form_is_refused_by_name(world):
    assert "form 3" in world.ask(0, "train", lisa=ConfigRecord({"form": 3})).error.reason


def hold_up(world, is_slow, wait):
    """Makes a pull wait, as Flower's does, if it finds a slow reply. Until the first such pull
    has begun, the other replies to the same step have not arrived."""
    push, pull, slow, begun = world.push_messages, world.pull_messages, [], threading.Event()

    def push_messages(messages):
        ids = push(messages)
        if not slow:
            slow.extend([id for id, it in zip(ids, messages, strict=True) if is_slow(it)][:1])
        return ids

    def pull_messages(ids):
        if slow and slow[0] in ids and not begun.is_set():
            begun.set()
            wait()
            return pull(slow)
        return pull(ids) if begun.is_set() or not slow else []

    world.push_messages, world.pull_messages = push_messages, pull_messages


@pytest.mark.parametrize(
    "is_slow",
    [is_training, lambda message: "hello" in message.content["lisa"]],
    ids=["training", "greeting"],
)
def test_replies_that_come_during_a_pull_that_outlasts_the_deadline_count(world, is_slow):
    hold_up(world, is_slow, lambda: time.sleep(1.5))
    world.run(1, world.strategy(step_timeout=1), timeout=1)
    assert included(world) == [[0, 1, 2, 3, 4]]


def test_an_upload_that_never_ends_costs_only_its_own_place(world, monkeypatch):
    # It takes up every pull, so the other replies are first asked for past the deadline.
    monkeypatch.setattr(_exchange, "_PULLS", 1)
    over = threading.Event()
    hold_up(world, is_training, lambda: over.wait(PATIENCE))
    try:
        world.run(1, timeout=0.1)
    finally:
        over.set()
    assert len(included(world)[0]) == 4


def test_a_reply_that_flower_cannot_decode_costs_only_its_own_place(world):
    pull = world.pull_messages

    def pull_messages(ids):
        replies = pull(ids)
        if any(it.metadata.src_node_id == FIRST_NODE for it in replies):
            raise TypeError("Not all values are of valid type.")
        return replies

    world.pull_messages = pull_messages
    world.run(1)
    assert included(world) == [[1, 2, 3, 4]]


def test_a_pull_that_fails_once_loses_no_reply(world):
    pull, failed = world.pull_messages, set()

    def pull_messages(ids):
        if failed.isdisjoint(ids):
            failed.update(ids)
            raise OSError("the connection was reset")
        return pull(ids)

    world.pull_messages = pull_messages
    world.run(1)
    assert included(world) == [[0, 1, 2, 3, 4]]


@pytest.mark.parametrize("sender", [FIRST_NODE + 4, SUPERLINK_NODE_ID])
def test_a_reply_in_anothers_name_costs_only_its_own_place(world, monkeypatch, sender):
    # One at a time, so that the forged reply is read before the true one.
    monkeypatch.setattr(_exchange, "_PULLS", 1)
    deliver = world.deliver

    def forge_the_sender(user, message):
        # A SuperLink refuses a whole push that holds a message to itself.
        assert message.metadata.dst_node_id >= FIRST_NODE
        reply = deliver(user, message)
        if user == 0 and (is_training(message) or sender == SUPERLINK_NODE_ID):
            reply.metadata.__dict__["_src_node_id"] = sender
        return reply

    world.deliver = forge_the_sender
    world.run(1)
    assert included(world) == [[1, 2, 3, 4]]


def test_one_user_on_many_nodes_has_one_vote_on_the_runs_configuration(world):
    for _ in range(6):
        world.add_node(0).run_config["epochs"] = 0
    world.run(1)
    assert included(world) == [[0, 1, 2, 3, 4]]


def spilled(folder):
    """The sizes of the files in `folder` that this process has open."""
    links = [it for it in Path("/proc/self/fd").iterdir() if it.exists()]
    return [it.stat().st_size for it in links if os.readlink(it).startswith(str(folder))]


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    (tmp_path / "temporary").mkdir()
    return tmp_path / "temporary"


def test_the_server_holds_a_few_uploads_in_memory_and_the_rest_on_disk(tmp_path, temporary):
    world = World(tmp_path / "trial", users=16, first=LARGE, corrupt=0.1)
    pull, records, most, sizes = world.pull_messages, [], [0], set()

    def pull_messages(ids):
        replies = pull(ids)
        records.extend(weakref.ref(it) for reply in replies for it in reply.content.values())
        alive = [it for reference in list(records) if (it := reference())]
        most.append(sum("vector" in it for it in alive))
        return replies

    world.pull_messages = pull_messages
    world.meddle = lambda user, message: sizes.update(spilled(temporary))
    # A reply must go when it has been read, and not when Python next looks for cycles.
    gc.disable()
    try:
        world.run(1)
    finally:
        gc.enable()
    assert 1 <= max(most) <= 6
    assert max(sizes) >= 16 * 2000 * 8
    assert spilled(temporary) == list(temporary.iterdir()) == []


@pytest.mark.parametrize("failure", [RoundError, KeyboardInterrupt])
def test_a_failure_leaves_no_upload_behind(world, temporary, failure):
    def fail_after_the_uploads(user, message):
        if any(spilled(temporary)):
            if failure is KeyboardInterrupt:
                raise KeyboardInterrupt
            return False

    world.meddle = fail_after_the_uploads
    with pytest.raises(failure) as kept:
        world.run(1)
    assert kept.traceback and spilled(temporary) == list(temporary.iterdir()) == []


def test_a_missing_temporary_folder_fails_before_anyone_trains(world, temporary):
    temporary.rmdir()
    with pytest.raises(RoundError, match="TMPDIR") as failure:
        world.run(1)
    assert not failure.value.sent and not world.seen

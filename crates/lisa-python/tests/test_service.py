"""`Participant` and `Operator`, against the `lisa serve` that the wheel installs."""

import shutil
import signal
import socket
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import lisa_agg
import numpy as np
import pytest
from lisa_agg import ConfigError, Operator, Participant
from support import PATIENCE, call, installed

NAMES = list("abcde")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    for name in [*NAMES, "server", "stranger"]:
        call(installed("lisa"), "keygen", name, cwd=folder)
    create = ["federation", "create", "--server", "server.pub", "--beacon", "server", "--out", "."]
    call(installed("lisa"), *create, *(f"{name}.pub" for name in NAMES), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def address(folder):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    serve = ["serve", "--federation", ".", "--key", "server.key", "--state", "state"]
    with started(installed("lisa"), *serve, "--listen", address, cwd=folder) as server:
        yield address
        server.send_signal(signal.SIGINT)
        assert server.wait(PATIENCE) == 0


@pytest.fixture
def parties(folder, address):
    with ThreadPoolExecutor(8) as pool, ExitStack() as stack:
        operator = stack.enter_context(Operator(address, folder, folder / "server.key"))
        users = [Participant(address, folder, folder / f"{name}.key") for name in NAMES]
        yield operator, [stack.enter_context(user) for user in users], pool


@contextmanager
def started(*command, **options):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_threads_of_one_interpreter_run_two_rounds_together(parties):
    """Were the GIL held while waiting, the first thread would stop the others."""
    operator, users, pool = parties
    for step in (1.0, 1.5):
        context = bytes([int(2 * step)]) * 32
        waiting = [
            pool.submit(it.aggregate, {"w": np.float32([step * (n + 1)])}, n + 1, context=context)
            for n, it in enumerate(users)
        ]
        like = {"w": np.float32([0])}
        total = operator.collect(like, True, context=context, deadline=PATIENCE, timeout=PATIENCE)
        assert abs(total.aggregate["w"] - step * 55 / 15) <= total.error_bound
        assert all(it.result(PATIENCE).receipt == total.receipt for it in waiting)
        assert users[0].fetch(total.round).receipt == operator.fetch(total.round).receipt


def test_members_deal_and_unmask_while_their_owners_are_elsewhere(parties):
    operator, users, _ = parties
    opened = operator.open(0, deadline=PATIENCE)
    # One thread: each call returns only if the others serve without being in a call.
    sent = [user.submit(100 + user.index, timeout=PATIENCE) for user in users]
    total = opened.result(PATIENCE)
    assert (total.aggregate, total.recovered) == (510, [])
    assert all(it.round == opened.number and it.result().aggregate == 510 for it in sent)
    users[0].finish_duties(PATIENCE)


def test_an_input_that_does_not_fit_is_left_out_and_a_repeat_is_warned_of(parties):
    operator, (first, *others), _ = parties
    opened = operator.open(0.0, deadline=PATIENCE)
    with pytest.raises(lisa_agg.InputError, match=r"9\.5, outside"):
        first.submit(9.5)
    sent = [user.submit(0.25) for user in others]
    assert sent[0].result(PATIENCE).included == [1, 2, 3, 4]

    opened = operator.open(0.0, deadline=PATIENCE)
    with pytest.raises(lisa_agg.VerificationError, match="context"):
        first.submit(0.5, context=b"x" * 32)
    with pytest.raises(lisa_agg.InputError, match="weight is 2"):
        others[0].submit(0.5, 2)
    for user in others[1:]:
        with pytest.warns(lisa_agg.InputWarning, match="earlier round"):
            user.submit(0.25)
    with pytest.raises(lisa_agg.RoundError, match="min_users is 4"):
        opened.result(PATIENCE)


def test_an_input_that_timed_out_joins_no_later_round(parties):
    operator, users, _ = parties
    with pytest.raises(TimeoutError):
        users[0].submit(1000, timeout=0.1)
    opened = operator.open(0, deadline=PATIENCE)
    for user in users:
        user.submit(7)
    assert opened.result(PATIENCE).aggregate == 35


def test_closing_ends_another_threads_wait(parties):
    _, users, pool = parties
    waiting = pool.submit(users[0].submit, 1)
    users[0].close()
    with pytest.raises(ConfigError, match="closed"):
        waiting.result(PATIENCE)


def test_a_key_is_used_by_one_participant_at_a_time(folder, address):
    with Participant(address, folder, folder / "a.key"), pytest.raises(ConfigError, match="using"):
        Participant(address, folder, folder / "a.key")
    with Participant([address], folder, folder / "a.key") as again:
        assert again.federation.names[again.index] == "a"


def test_a_copy_of_a_key_with_its_own_state_folder_is_refused_too(folder, address, tmp_path):
    copy = shutil.copy(folder / "a.key", tmp_path)
    script = "import sys, lisa_agg; lisa_agg.Participant(*sys.argv[1:])"
    with Participant(address, folder, folder / "a.key"):
        command = [sys.executable, "-c", script, address, folder, copy]
        second = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert "ConfigError" in second.stderr and "another process is using this key" in second.stderr


def test_a_repeat_is_warned_of_or_refused_before_it_leaves(folder, address, parties):
    operator, (first, *others), _ = parties
    opened = operator.open(0, deadline=PATIENCE)
    sent = [user.submit(-3) for user in (first, *others)]
    assert sent[0].result(PATIENCE).aggregate == -15

    # No round is open, so whatever comes now comes before an upload.
    with warnings.catch_warnings(action="error"), pytest.raises(lisa_agg.InputWarning):
        first.submit(-3, timeout=PATIENCE)
    first.close()
    with (
        Participant(address, folder, folder / "a.key", refuse_repeats=True) as strict,
        pytest.raises(lisa_agg.InputError, match=f"went to round {opened.number}") as refusal,
    ):
        strict.submit(-3, timeout=PATIENCE)
    assert refusal.value.sent is False


def test_an_error_tells_whether_the_input_had_left(parties):
    operator, (first, *others), _ = parties
    with pytest.raises(lisa_agg.TimedOutError) as before:
        first.aggregate(-4, timeout=0.1)
    opened = operator.open(0, deadline=PATIENCE)
    submission = first.submit(-4)
    with pytest.raises(lisa_agg.TimedOutError) as after:
        submission.result(0.1)
    assert (before.value.sent, after.value.sent) == (False, True)
    for user in others:
        user.submit(-4)
    assert opened.result(PATIENCE).aggregate == -20


def test_ctrl_c_just_after_the_upload_tells_that_the_input_had_left(parties, monkeypatch):
    operator, (first, *others), _ = parties
    opened = operator.open(0, deadline=PATIENCE)
    for user in others:
        user.submit(-5)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lisa_agg._service.Submission", interrupt)
    with pytest.raises(KeyboardInterrupt) as interrupted:
        first.submit(-5)
    assert interrupted.value.sent is True
    assert opened.result(PATIENCE).aggregate == -25


def test_a_wrong_key_or_address_is_named(folder, address):
    with pytest.raises(ConfigError, match="does not know this key"):
        Participant(address, folder, folder / "stranger.key")
    with pytest.raises(ConfigError, match="only the server's key"):
        Operator(address, folder, folder / "a.key")
    with pytest.raises(ConfigError, match=r"missing\.key"):
        Participant(address, folder, folder / "missing.key")
    with pytest.raises(ConfigError, match="HOST:PORT"):
        Participant("no port", folder, folder / "a.key")


def test_a_silent_server_is_unreachable(folder):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(lisa_agg.UnreachableError, match="UDP"):
            Participant(address, folder, folder / "a.key", patience=0.2)


def test_ctrl_c_ends_a_wait(folder, address):
    # The timer's thread can print only once the main thread has let go of the GIL.
    script = """
import signal, sys, threading, lisa_agg
signal.signal(signal.SIGINT, signal.default_int_handler)
with lisa_agg.Participant(sys.argv[1], ".", "b.key") as user:
    try:
        threading.Timer(0.3, lambda: print("waiting", flush=True)).start()
        user.aggregate(1)
    except KeyboardInterrupt:
        print("interrupted")
"""
    with started(sys.executable, "-c", script, address, cwd=folder) as child:
        assert child.stdout.readline() == "waiting\n"
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=PATIENCE)[0] == "interrupted\n"

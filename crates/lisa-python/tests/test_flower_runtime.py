"""The Flower adapter on a real SuperLink, with SuperNodes and in simulation."""

import os
import re
import subprocess
import sys
from pathlib import Path

import lisa_agg
import numpy as np
import pytest
from flwr.app import ArrayRecord
from lisa_agg.flower import create_trial
from support import REPOSITORY, call

pytestmark = pytest.mark.slow

HERE = Path(__file__).parent


def run_flower(how, app, trial, tmp_path):
    """Flower and Ray may listen on every address and call out, so they get no network."""
    unshare = ["unshare", "--net", "--pid", "--kill-child", "--mount-proc"]
    if os.geteuid() != 0:
        unshare.append("--map-root-user")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    environment = {**os.environ, "PATH": path, "FLWR_HOME": str(tmp_path / "flwr")}
    environment["XDG_STATE_HOME"] = str(tmp_path / "state")
    command = [*unshare, sys.executable, HERE / "runtime.py", how, app, trial]
    log = tmp_path / "log"
    with log.open("w") as file:
        done = subprocess.run(command, env=environment, stdout=file, stderr=file, timeout=1800)
    print(log.read_text())
    assert done.returncode == 0
    return log.read_text()


def test_five_supernodes_train_on_though_one_is_killed(tmp_path):
    first = [np.linspace(-1, 1, 12, dtype=np.float32).reshape(3, 4), np.zeros(5)]
    folder = create_trial(tmp_path / "trial", 5, ArrayRecord(first)).folder
    np.savez(folder / "first", *first)
    run_flower("deploy", HERE / "deployment", folder, tmp_path)

    victim = int(os.readlink(folder / "victim"))
    survivors = sorted({0, 1, 2, 3, 4} - {victim})
    expected = {1: (survivors, [victim]), 2: (survivors, [])}
    for round, (included, recovered) in expected.items():
        result = lisa_agg.verify((folder / f"receipt-{round}").read_bytes(), folder)
        assert (result.included, result.recovered) == (included, recovered)
        updates = [np.load(folder / f"update-{round}-{user}.npz") for user in included]
        for name, found in np.load(folder / f"model-{round}.npz").items():
            plain = np.average([it[name] for it in updates], 0, [10 + user for user in included])
            assert np.abs(found - plain).max() <= result.error_bound < 1e-6


def test_uploads_that_outlast_flowers_time_out_cross_a_throttled_link(tmp_path):
    # 512 kB each, which takes 43 s, where Flower gives one request 30.
    first = [np.zeros(64_000, np.float32)]
    folder = create_trial(tmp_path / "trial", 3, ArrayRecord(first), corrupt=0, dropout=0).folder
    np.savez(folder / "first", *first)
    run_flower("throttle", HERE / "deployment", folder, tmp_path)
    assert lisa_agg.verify((folder / "receipt-1").read_bytes(), folder).included == [0, 1, 2]


def test_the_example_learns_in_a_simulation_with_fewer_workers_than_nodes(tmp_path):
    example, folder = REPOSITORY / "examples/flower", tmp_path / "trial"
    call(sys.executable, example / "make_trial.py", folder)
    log = run_flower("simulate", example, folder, tmp_path)

    results = [
        lisa_agg.verify((folder / f"round-{n}.lisa").read_bytes(), folder) for n in (1, 2, 3)
    ]
    assert [it.included for it in results] == [[0, 1, 2, 3, 4]] * 3
    losses = [float(it.aggregate["lisa:metric:loss"]) for it in results]
    assert losses[0] > losses[1] > losses[2]
    assert "No additional application dependencies needed installation" in log
    assert float(re.findall(r"'accuracy': ([\d.]+)", log)[-1]) > 0.9

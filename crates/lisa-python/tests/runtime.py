"""Runs a Flower app on Flower's own programs: `runtime.py deploy|simulate APP TRIAL`.

`test_flower_runtime.py` starts this in namespaces of its own. The network has loopback alone, so
every port is free, and the kernel ends every process that is left when this one exits.
"""

import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

from lisa_agg.flower import Trial
from support import wait_for

SUPERLINK = "127.0.0.1:8000"
NODES = 5
CONNECTION = f"""
[superlink]
default = "test"
[superlink.test]
address = "{SUPERLINK}"
insecure = true
"""


def listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", 8000)) == 0


def start_superlink(*options):
    home = Path(os.environ["FLWR_HOME"])
    home.mkdir()
    (home / "config.toml").write_text(CONNECTION)
    fixed = ["--insecure", "--disable-runtime-dependency-installation"]
    subprocess.Popen(["flower-superlink", *fixed, *options])
    wait_for(listening)


def start_supernode(trial, user):
    config = {"user": user, **trial.node_config(user)}
    pairs = " ".join(f"{name}={json.dumps(value)}" for name, value in config.items())
    options = ["--superlink", SUPERLINK, "--port", str(9100 + user), "--node-config", pairs]
    own_home = {**os.environ, "FLWR_HOME": f"{os.environ['FLWR_HOME']}-{user}"}
    command = ["flower-supernode", "--insecure", *options]
    return subprocess.Popen(command, env=own_home, start_new_session=True)


def deploy(app, trial):
    os.environ["PROBE_FOLDER"] = str(trial.folder)
    start_superlink()
    nodes = [start_supernode(trial, user) for user in range(NODES)]
    run, victim = subprocess.Popen(["flwr", "run", app, "--stream"]), trial.folder / "victim"
    wait_for(lambda: victim.is_symlink() or run.poll() is not None, patience=1200)
    os.killpg(nodes[int(os.readlink(victim))].pid, signal.SIGKILL)
    return run.wait()


def simulate(app, trial):
    os.environ["LISA_TRIAL"] = str(trial.folder)
    start_superlink("--simulation")
    two_workers = f"num-supernodes={NODES} client-resources-num-cpus=1 init-args-num-cpus=2"
    return subprocess.call(["flwr", "run", app, "--stream", "--federation-config", two_workers])


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "this needs `unshare --net`"
    subprocess.check_call(["ip", "link", "set", "lo", "up"])
    how, app, folder = sys.argv[1:]
    sys.exit({"deploy": deploy, "simulate": simulate}[how](app, Trial(folder)))

"""Runs a Flower app on Flower's own programs: `runtime.py deploy|throttle|simulate APP TRIAL`.

`test_flower_runtime.py` starts this in namespaces of its own. The network has loopback alone, so
every port is free, and the kernel ends every process that is left when this one exits.
"""

import json
import os
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

from lisa_agg.flower import Trial
from support import wait_for

PORT = 8000
NODES = 5
PLAINTEXT = ["--insecure"]
NO_INSTALLING = "--disable-runtime-dependency-installation"
UPLINK_BYTES_A_SECOND = 12_000


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def start_superlink(*options, trust="insecure = true"):
    home = Path(os.environ["FLWR_HOME"])
    home.mkdir()
    connection = f'[superlink.test]\naddress = "127.0.0.1:{PORT}"\n{trust}\n'
    (home / "config.toml").write_text(f'[superlink]\ndefault = "test"\n{connection}')
    subprocess.Popen(["flower-superlink", *options])
    wait_for(lambda: listening(PORT))


def start_supernode(trial, user, port=PORT, trust=PLAINTEXT):
    config = {"user": user, **trial.node_config(user)}
    pairs = " ".join(f"{name}={json.dumps(value)}" for name, value in config.items())
    addresses = ["--superlink", f"127.0.0.1:{port}", "--port", str(9100 + user)]
    own_home = {**os.environ, "FLWR_HOME": f"{os.environ['FLWR_HOME']}-{user}"}
    command = ["flower-supernode", *trust, *addresses, "--node-config", pairs]
    return subprocess.Popen(command, env=own_home, start_new_session=True)


def deploy(app, trial):
    os.environ.update(PROBE_FOLDER=str(trial.folder), PROBE_ROUNDS="2")
    start_superlink(*PLAINTEXT, NO_INSTALLING)
    nodes = [start_supernode(trial, user) for user in range(NODES)]
    run, victim = subprocess.Popen(["flwr", "run", app, "--stream"]), trial.folder / "victim"
    wait_for(lambda: victim.is_symlink() or run.poll() is not None, patience=1200)
    os.killpg(nodes[int(os.readlink(victim))].pid, signal.SIGKILL)
    return run.wait()


def throttle(app, trial):
    """Three nodes over TLS, each behind its own slow uplink."""
    os.environ.update(PROBE_FOLDER=str(trial.folder), PROBE_ROUNDS="1")
    # A model of 45 MB at 8 Mbit/s, with every size cut to about an eightieth: the rate, Flower's
    # chunks, and the send buffer, which would otherwise swallow a whole upload.
    os.environ["FLWR_PRIVATE_MAX_ARRAY_CHUNK_SIZE"] = "65536"
    subprocess.check_call(["ip", "link", "set", "lo", "mtu", "1500"])
    Path("/proc/sys/net/ipv4/tcp_wmem").write_text("4096 16384 32768")

    key, certificate = trial.folder / "tls.key", trial.folder / "tls.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.check_call(["openssl", *request.split(), "-keyout", key, "-out", certificate])
    tls = ["--ssl-keyfile", key, "--ssl-certfile", certificate, "--ssl-ca-certfile", certificate]
    start_superlink(*tls, NO_INSTALLING, trust=f'root-certificates = "{certificate}"')
    for user, port in enumerate([8100, 8101, 8102]):
        link = map(str, [port, PORT, UPLINK_BYTES_A_SECOND])
        subprocess.Popen([sys.executable, Path(__file__).with_name("throttle.py"), *link])
        wait_for(partial(listening, port))
        start_supernode(trial, user, port, ["--root-certificates", certificate])
    return subprocess.call(["flwr", "run", app, "--stream"])


def simulate(app, trial):
    os.environ["LISA_TRIAL"] = str(trial.folder)
    # As by default, the SuperLink installs what the app depends on. It has no network to do it by.
    os.environ.pop("FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION", None)
    start_superlink(*PLAINTEXT, "--simulation")
    two_workers = f"num-supernodes={NODES} client-resources-num-cpus=1 init-args-num-cpus=2"
    return subprocess.call(["flwr", "run", app, "--stream", "--federation-config", two_workers])


if __name__ == "__main__":
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "this needs `unshare --net`"
    subprocess.check_call(["ip", "link", "set", "lo", "up"])
    how, app, folder = sys.argv[1:]
    sys.exit(
        {"deploy": deploy, "throttle": throttle, "simulate": simulate}[how](app, Trial(folder))
    )

"""Running commands, and waiting for them."""

import subprocess
import sys
import time
from pathlib import Path

# Far above what a loaded machine needs. Only a failing test waits this long.
PATIENCE = 300
REPOSITORY = Path(__file__).resolve().parents[3]


def installed(command):
    return str(Path(sys.executable).with_name(command))


def call(*command, status=0, **options):
    """What a command prints on standard output, if it ends with `status`."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def wait_for(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value

"""The `lisa` and `lisa-verify` commands that the wheel installs."""

import signal
import sys

from . import _native


def lisa() -> int:
    _restore_interrupt()
    return _native.lisa(["lisa", *sys.argv[1:]])


def lisa_verify() -> int:
    _restore_interrupt()
    return _native.lisa_verify(["lisa-verify", *sys.argv[1:]])


def _restore_interrupt() -> None:
    # Python's handler would only note Ctrl-C until the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)

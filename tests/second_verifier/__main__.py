"""Verifies a LiSA receipt, and prints the verdict as in spec/vectors/README.md.

The key `protocol` is added: the federation's version, or null if its file is unusable.
"""

import argparse
import json
import sys
from pathlib import Path

from .errors import Refusal
from .federation import MAX_BYTES, read_federation
from .verify import verify


def _read(path: Path, limit: int = -1) -> bytes:
    try:
        # A device or a pipe might never end.
        if not path.is_file():
            raise Refusal("unusable-input", f"{path} is not a file")
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise Refusal("unusable-input", str(error)) from None


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="second_verifier", description=__doc__)
    parser.add_argument("receipt", type=Path, help="the .lisa file")
    parser.add_argument("federation", type=Path, help="the federation's .toml file")
    paths = parser.parse_args(arguments)
    protocol = None
    try:
        federation = read_federation(_read(paths.federation, MAX_BYTES + 1))
        protocol = federation.protocol.version
        contents = verify(federation, _read(paths.receipt))
    except Refusal as refusal:
        verdict = {"valid": False, "reason": refusal.reason, "check": refusal.check}
        print(json.dumps({**verdict, "protocol": protocol, "message": str(refusal)}))
        return 2 if refusal.reason == "unusable-input" else 1
    print(json.dumps({"valid": True, "reason": None, "protocol": protocol, **contents}))
    return 0


if __name__ == "__main__":
    sys.exit(main())

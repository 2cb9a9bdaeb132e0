"""The second verifier agrees with every verdict under spec/vectors/."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from .__main__ import main
from .errors import Refusal
from .federation import read_federation
from .traced_round import VECTORS

RECEIPT = VECTORS[2] / "round" / "receipt.lisa"
FEDERATION = VECTORS[2] / "round" / "federation.toml"


def cases(folder: str) -> list[tuple[int, str]]:
    found = []
    for version, root in VECTORS.items():
        names = sorted({path.stem for path in (root / folder).iterdir()})
        assert names, f"{root / folder} has no vectors"
        found += [(version, name) for name in names]
    return found


@pytest.mark.parametrize(("version", "name"), cases("receipts"))
def test_a_receipt_gets_its_verdict(
    version: int, name: str, capsys: pytest.CaptureFixture[str]
) -> None:
    root = VECTORS[version]
    expected = json.loads((root / "receipts" / f"{name}.json").read_bytes())
    receipt = root / "receipts" / f"{name}.lisa"
    federation = root / expected.pop("federation")
    status = main([str(receipt), str(federation)])
    verdict = json.loads(capsys.readouterr().out)
    expected.pop("about", None)
    verdict.pop("message", None)
    assert verdict == {
        **expected,
        "protocol": tomllib.loads(federation.read_text("utf-8-sig"))["version"],
    }
    assert status == (0 if expected["valid"] else 1)


@pytest.mark.parametrize(("version", "name"), cases("federations"))
def test_a_federation_file_gets_its_verdict(version: int, name: str) -> None:
    folder = VECTORS[version] / "federations"
    expected = json.loads((folder / f"{name}.json").read_bytes())
    expected.pop("about", None)
    try:
        federation = read_federation((folder / f"{name}.toml").read_bytes())
    except Refusal as refusal:
        assert expected == {"valid": False, "reason": refusal.reason}
    else:
        fingerprint = federation.fingerprint.hex()
        assert expected == {"valid": True, "reason": None, "fingerprint": fingerprint}


@pytest.mark.parametrize("version", VECTORS)
def test_the_command_prints_the_traced_rounds_result(version: int) -> None:
    traced = VECTORS[version] / "round"
    files = traced / "receipt.lisa", traced / "federation.toml"
    command = [sys.executable, "-m", "second_verifier", *files]
    folder = Path(__file__).resolve().parents[1]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=300)
    expected = json.loads((traced / "5-result.json").read_bytes())
    assert json.loads(done.stdout) == {
        "valid": True,
        "reason": None,
        "protocol": version,
        **expected,
    }


@pytest.mark.parametrize(
    ("receipt", "federation", "protocol"),
    [(VECTORS[2] / "absent", FEDERATION, 2), (RECEIPT, VECTORS[2], None), (RECEIPT, RECEIPT, None)],
    ids=["missing receipt", "folder as federation", "receipt as federation"],
)
def test_an_unusable_input_exits_with_2(
    receipt: Path, federation: Path, protocol: int | None, capsys: pytest.CaptureFixture[str]
) -> None:
    assert main([str(receipt), str(federation)]) == 2
    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["reason"], verdict["protocol"]) == ("unusable-input", protocol)

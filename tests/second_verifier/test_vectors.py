"""The second verifier agrees with every verdict under spec/vectors/."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from .__main__ import main
from .errors import Refusal
from .federation import read_federation

VECTORS = Path(__file__).resolve().parents[2] / "spec" / "vectors"
RECEIPT = VECTORS / "round" / "receipt.lisa"
FEDERATION = VECTORS / "round" / "federation.toml"


def cases(folder: str) -> list[str]:
    names = sorted({path.stem for path in (VECTORS / folder).iterdir()})
    assert names, f"{folder} has no vectors"
    return names


@pytest.mark.parametrize("name", cases("receipts"))
def test_a_receipt_gets_its_verdict(name: str, capsys: pytest.CaptureFixture[str]) -> None:
    expected = json.loads((VECTORS / "receipts" / f"{name}.json").read_bytes())
    receipt = VECTORS / "receipts" / f"{name}.lisa"
    status = main([str(receipt), str(VECTORS / expected.pop("federation"))])
    verdict = json.loads(capsys.readouterr().out)
    expected.pop("about", None)
    verdict.pop("message", None)
    assert verdict == expected
    assert status == (0 if expected["valid"] else 1)


@pytest.mark.parametrize("name", cases("federations"))
def test_a_federation_file_gets_its_verdict(name: str) -> None:
    expected = json.loads((VECTORS / "federations" / f"{name}.json").read_bytes())
    expected.pop("about", None)
    try:
        federation = read_federation((VECTORS / "federations" / f"{name}.toml").read_bytes())
    except Refusal as refusal:
        assert expected == {"valid": False, "reason": refusal.reason}
    else:
        fingerprint = federation.fingerprint.hex()
        assert expected == {"valid": True, "reason": None, "fingerprint": fingerprint}


def test_the_command_prints_the_traced_rounds_result() -> None:
    command = [sys.executable, "-m", "second_verifier", str(RECEIPT), str(FEDERATION)]
    folder = Path(__file__).resolve().parents[1]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=300)
    expected = json.loads((VECTORS / "round" / "5-result.json").read_bytes())
    assert json.loads(done.stdout) == {"valid": True, "reason": None, **expected}


@pytest.mark.parametrize(
    ("receipt", "federation"),
    [(VECTORS / "absent", FEDERATION), (RECEIPT, VECTORS), (RECEIPT, RECEIPT)],
    ids=["missing receipt", "folder as federation", "receipt as federation"],
)
def test_an_unusable_input_exits_with_2(
    receipt: Path, federation: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    assert main([str(receipt), str(federation)]) == 2
    assert json.loads(capsys.readouterr().out)["reason"] == "unusable-input"

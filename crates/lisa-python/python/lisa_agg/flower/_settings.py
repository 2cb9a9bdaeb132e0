"""What the server tells a training function besides the model.

The settings are a text, and a round names its hash. The app gets what that text reads back as,
so what the text leaves out, such as the order and the types of the records, cannot reach it.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from flwr.app import ArrayRecord, ConfigRecord, RecordDict


@dataclass(frozen=True)
class Settings:
    text: str

    @classmethod
    def of(cls, message_type: str, content: RecordDict, run_hash: bytes) -> Self:
        models = [name for name, it in content.items() if isinstance(it, ArrayRecord)]
        records = {name: dict(it) for name, it in content.items() if name not in models}
        return cls(spell([message_type, models, records, run_hash]))

    def hash(self) -> bytes:
        return _hash(self.text)

    def outline(self) -> dict[str, Any]:
        """The parts of the text, under the names that a node's owner pins them by."""
        message_type, (arrays,), records, _ = json.loads(self.text)
        return {"message-type": message_type, "arrays": arrays, "records": records}

    def content(self, model: ArrayRecord) -> RecordDict:
        outline = self.outline()
        records = {name: ConfigRecord(_entries(it)) for name, it in outline["records"].items()}
        return RecordDict({outline["arrays"]: model, **records})


def run_hash(run_config: Mapping[str, object]) -> bytes:
    return _hash(spell(run_config))


def as_hashed(run_config: Mapping[str, object]) -> dict[str, Any]:
    """The run's configuration with nothing that `run_hash` leaves out."""
    return _entries(json.loads(spell(run_config)))


def spell(value: object) -> str:
    return json.dumps(value, sort_keys=True, default=lambda data: {"bytes": data.hex()})


def _hash(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()


def _entries(record: Mapping[str, object]) -> dict[str, Any]:
    return {name: _value(value) for name, value in record.items()}


def _value(value: object) -> object:
    if isinstance(value, list):
        return [_value(item) for item in value]
    return bytes.fromhex(value["bytes"]) if isinstance(value, dict) else value

from collections.abc import Callable
from typing import Self, final

from ._arrays import Buffers, Flat
from ._federation import StrPath

VERSION: str

def lisa(arguments: list[str]) -> int: ...
def lisa_verify(arguments: list[str]) -> int: ...
def create_trial(folder: StrPath, names: list[str], plan: dict[str, object]) -> None: ...
def run(
    users: list[tuple[str, Flat, int]], clip: bool, faults: list[str], options: dict[str, object]
) -> tuple[Outcome, Federation, list[str]]: ...
def verify(
    receipt: bytes, federation: Federation, round: int | None, context: bytes | None
) -> Outcome: ...
def model_hash(model: Flat) -> str: ...
def model_of(
    receipt: bytes, federation: Federation
) -> tuple[int, str, Buffers, list[tuple[str, float]]]: ...

@final
class Federation:
    fingerprint: str
    users: int
    min_users: int
    names: list[str] | None
    @staticmethod
    def load(path: StrPath) -> Federation: ...
    @staticmethod
    def from_toml(text: str) -> Federation: ...
    def to_toml(self) -> str: ...
    def save(self, folder: StrPath) -> None: ...

@final
class Outcome:
    rows: list[str] | None
    receipt: bytes
    round: int
    included: list[int]
    recovered: list[int]
    total_weight: int
    average: bool
    context: bytes
    error_bound: float
    verified: bool
    def arrays(self) -> Buffers: ...

@final
class Submission:
    round: int
    resumed: bool
    warnings: list[str]

@final
class Participant:
    index: int
    def __new__(
        cls,
        servers: list[str],
        federation: Federation,
        key: StrPath,
        state: StrPath | None,
        patience: float,
        refuse_repeats: bool,
    ) -> Self: ...
    def submit(
        self,
        warn: Callable[[str], None],
        arrays: Flat,
        weight: int,
        clip: bool,
        context: bytes | None,
        timeout: float | None,
    ) -> Submission: ...
    def result(self, submission: Submission, timeout: float | None) -> Outcome: ...
    def fetch(self, round: int, timeout: float | None) -> Outcome: ...
    def finish_duties(self, timeout: float | None) -> None: ...
    def close(self) -> None: ...

@final
class Opened:
    round: int

@final
class Operator:
    def __new__(
        cls, servers: list[str], federation: Federation, key: StrPath, patience: float
    ) -> Self: ...
    def open(
        self, like: Flat, options: dict[str, object], deadline: float, timeout: float | None
    ) -> Opened: ...
    def result(self, opened: Opened, timeout: float | None) -> Outcome: ...
    def fetch(self, round: int, timeout: float | None) -> Outcome: ...
    def close(self) -> None: ...

@final
class Terms:
    def __new__(cls, first_model: bytes, encoding: dict[str, object]) -> Self: ...

@final
class Node:
    index: int
    def __new__(
        cls,
        federation: Federation,
        key: StrPath,
        state: StrPath | None,
        terms: Terms,
        secret: bytes | None,
    ) -> Self: ...
    @staticmethod
    def asks_for_input(duty: bytes) -> bool: ...
    def check(self, model: Flat, receipt: bytes | None) -> None: ...
    def admit(
        self,
        model: Flat,
        receipt: bytes | None,
        duty: bytes,
        settings: bytes,
        metrics: list[str],
        retries: int,
    ) -> None: ...
    def offer(
        self, update: Flat, metrics: list[tuple[str, float]], weight: int, clip: bool
    ) -> None: ...
    def answer(self, duty: bytes) -> tuple[bytes, bytes]: ...
    def close(self) -> bytes | None: ...

@final
class Server:
    previous: int
    def __new__(cls, federation: Federation, key: StrPath) -> Self: ...
    def open(self, terms: Terms, model: Flat, settings: bytes, metrics: list[str]) -> Round: ...

@final
class Round:
    def step(self) -> str: ...
    def duty(self, user: int) -> bytes | None: ...
    def receive(self, user: int, answer: bytes, vector: bytes) -> None: ...
    def is_complete(self) -> bool: ...
    def advance(self) -> None: ...
    def publish(self) -> bytes: ...

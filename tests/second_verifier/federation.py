"""Reading and checking a federation file."""

import math
import re
import tomllib
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeVar

from . import beacon
from .edwards import is_sound_key
from .encoding import blob, many, varint
from .errors import Refusal
from .registry import User, tree
from .transcript import Protocol, sha

MAX_BYTES = 2**20
_MODES = ("verifiable", "malicious", "semi-honest")
_LAYOUTS = ("shared", "per-member")
_SOURCES = ("drand", "server", "rehearsal")

T = TypeVar("T")


def _unusable(message: str) -> Refusal:
    return Refusal("unusable-input", f"federation file: {message}")


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise _unusable(message)


class _Table:
    """Takes keys out of a TOML table, and appends each value's encoding to `encoded`."""

    def __init__(self, items: object, encoded: bytearray) -> None:
        if not isinstance(items, dict):
            raise _unusable("a user is not a table")
        self.items: dict[str, object] = items
        self.encoded = encoded

    def take(self, key: str, kind: type[T]) -> T:
        value = self.items.pop(key, None)
        # A TOML boolean is an instance of Python's int.
        if not isinstance(value, kind) or isinstance(value, bool):
            raise _unusable(f"{key} is missing or has the wrong type")
        return value

    def table(self, key: str) -> "_Table":
        return _Table(self.take(key, dict), self.encoded)

    def number(self, key: str, bits: int) -> int:
        value = self.take(key, int)
        _require(0 <= value < 2**bits, f"{key} does not fit {bits} bits")
        self.encoded += varint(value)
        return value

    def string(self, key: str) -> str:
        value = self.take(key, str)
        self.encoded += blob(value.encode())
        return value

    def array(self, key: str, length: int) -> bytes:
        text = self.take(key, str)
        digits = re.fullmatch(f"[0-9a-fA-F]{{{2 * length}}}", text)
        _require(digits is not None, f"{key} is not {length} bytes in hexadecimal")
        self.encoded += bytes.fromhex(text)
        return bytes.fromhex(text)

    def choice(self, key: str, names: tuple[str, ...]) -> str:
        name = self.take(key, str)
        _require(name in names, f"{key} is not one of {', '.join(names)}")
        self.encoded += varint(names.index(name))
        return name

    def fraction(self, key: str) -> Fraction:
        text = self.take(key, str)
        spelling = re.fullmatch(r"0|0\.[0-9]{0,18}|\.[0-9]{1,18}", text)
        _require(spelling is not None, f"{key} is not a fraction")
        digits = text.partition(".")[2].rstrip("0")
        shortest = f"0.{digits}" if digits else "0"
        self.encoded += blob(shortest.encode())
        return Fraction(shortest)

    def finish(self) -> None:
        _require(not self.items, f"unknown keys {sorted(self.items)}")


@dataclass(frozen=True)
class Federation:
    protocol: Protocol
    n: int
    registry_root: bytes
    server_key: bytes
    mode: str
    layout: str
    corrupt_fraction: Fraction
    dropout_fraction: Fraction
    security_bits: int
    correctness_bits: int
    committee: int
    tolerated: int
    backups: int
    threshold: int
    min_users: int
    source: str
    scheme: str
    chain_hash: bytes
    beacon_key: bytes
    genesis_time: int
    period: int
    first: int
    last: int
    terms: bytes
    users: list[User] | None

    @cached_property
    def fingerprint(self) -> bytes:
        return self.protocol.digest("federation", sha(self.terms))

    @property
    def max_corrupt(self) -> int:
        return math.ceil(self.corrupt_fraction * self.n)

    @property
    def dropouts(self) -> int:
        return math.floor(self.dropout_fraction * self.n)

    @property
    def loss_budget(self) -> int:
        return self.committee - self.tolerated - 1

    @property
    def pool(self) -> int:
        return self.n if self.layout == "shared" else self.n - 1

    @property
    def margin(self) -> int:
        if self.mode == "semi-honest":
            return self.threshold
        return 2 * self.threshold - self.backups


def _user(items: object) -> User:
    table = _Table(items, bytearray())
    name = table.string("name")
    user = User(name, table.array("signing_key", 32), table.array("exchange_key", 32))
    table.finish()
    return user


def _parse(data: bytes) -> Federation:
    _require(len(data) <= MAX_BYTES, "it is too long")
    try:
        top = _Table(tomllib.loads(data.decode("utf-8-sig")), bytearray())
    except (ValueError, RecursionError) as error:
        raise _unusable(f"it is not TOML in UTF-8: {error}") from None
    version = top.take("version", int)
    _require(version in (1, 2), f"version {version} is unknown")
    extensions = b""
    if version == 2:
        tags = sorted(top.table("extensions").items)
        _require(not tags, f"unknown extensions {tags}")
        extensions = many([])
    options, plan, chain = top.table("options"), top.table("plan"), top.table("beacon")
    listed = top.take("user", list) if "user" in top.items else None
    # The keys are taken in the order of `Terms`, which builds its encoding.
    federation = Federation(
        protocol=Protocol(version),
        n=top.number("users", 32),
        registry_root=top.array("registry_root", 32),
        server_key=top.array("server_key", 32),
        mode=options.choice("mode", _MODES),
        layout=options.choice("backup_layout", _LAYOUTS),
        corrupt_fraction=options.fraction("corrupt"),
        dropout_fraction=options.fraction("dropout"),
        security_bits=options.number("security_bits", 16),
        correctness_bits=options.number("correctness_bits", 16),
        committee=plan.number("committee", 32),
        tolerated=plan.number("tolerated", 32),
        backups=plan.number("backups", 32),
        threshold=plan.number("threshold", 32),
        min_users=plan.number("min_users", 32),
        source=chain.choice("source", _SOURCES),
        scheme=chain.string("scheme"),
        chain_hash=chain.array("hash", 32),
        beacon_key=chain.array("public_key", 96),
        genesis_time=chain.number("genesis_time", 64),
        period=chain.number("period", 32),
        first=chain.number("first", 64),
        last=chain.number("last", 64),
        terms=bytes(top.encoded) + extensions,
        users=None if listed is None else [_user(entry) for entry in listed],
    )
    for table in top, options, plan, chain:
        table.finish()
    return federation


def _check(f: Federation) -> None:
    _require(1 <= f.n <= 2_000_000, "the number of users is out of range")
    _require(f.committee <= 4096 and f.backups <= 8192, "too many members or backups")
    _require(is_sound_key(f.server_key), "the server's key is not sound")
    _require(f.scheme == beacon.SCHEME, "the beacon scheme is unknown")
    _require(beacon.is_valid_key(f.beacon_key), "the beacon key is invalid")
    _require(f.period > 0 and 1 <= f.first <= f.last, "no beacon is usable")
    _require(f.genesis_time + (f.last - 1) * f.period < 2**62, "last is too late")
    _require(f.min_users == f.n - f.dropouts, "min_users contradicts dropout")
    _require(f.min_users >= f.max_corrupt + 2, "a sum could have one honest input")
    if f.mode != "semi-honest":
        _require(2 * f.min_users > f.n + f.max_corrupt, "a round could have two sums")
    _require(f.tolerated < f.committee <= f.n, "the committee's size is out of range")
    if f.backups == 0:
        _require(f.threshold == f.loss_budget == 0, "the plan needs backups")
    else:
        _require(2 <= f.threshold <= f.backups <= f.pool, "backups are out of range")
        _require(f.margin > 0, "the backups have no margin")
    if f.source == "server":
        _require(f.tolerated >= f.max_corrupt, "the server could pick the committee")
        _require(f.backups == 0 or f.margin > f.max_corrupt, "the server could pick backups")
    if f.users is not None:
        _require(len(f.users) == f.n, "the number of users listed is wrong")
        _require(all(u.has_valid_name() for u in f.users), "a name has a bad length")
        _require(tree(f.users)[-1] == [f.registry_root], "the users have another root")


def read_federation(data: bytes) -> Federation:
    federation = _parse(data)
    _check(federation)
    return federation

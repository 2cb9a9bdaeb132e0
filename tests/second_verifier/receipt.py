"""Decoding a receipt, which is check 1."""

from dataclasses import dataclass
from functools import partial

from .commitment import Commitment
from .encoding import Bitmap, Reader, read_file
from .errors import Refusal
from .registry import Excerpt
from .task import Task


@dataclass(frozen=True)
class Beacon:
    round: int
    signature: bytes


@dataclass(frozen=True)
class Announcement:
    beacon: Beacon
    task: Task
    roster: Bitmap
    encoded: bytes

    @staticmethod
    def read(reader: Reader, version: int) -> "Announcement":
        start = reader.position
        beacon = Beacon(reader.varint(), reader.fixed(48))
        task, roster = Task.read(reader, version), Bitmap.read(reader)
        return Announcement(beacon, task, roster, reader.since(start))


@dataclass(frozen=True)
class Certificate:
    signers: Bitmap
    signatures: list[bytes]
    excerpt: Excerpt

    @staticmethod
    def read(reader: Reader) -> "Certificate":
        return Certificate(Bitmap.read(reader), reader.arrays(64), Excerpt.read(reader))


@dataclass(frozen=True)
class Proof:
    tickets_hash: bytes
    commitment: Commitment
    blinding: bytes
    attestations: list[bytes]
    members: Excerpt
    certificate: Certificate | None

    @staticmethod
    def read(reader: Reader, version: int) -> "Proof":
        return Proof(
            tickets_hash=reader.fixed(32),
            commitment=Commitment.read(reader, version),
            blinding=reader.fixed(32),
            attestations=reader.arrays(64),
            members=Excerpt.read(reader),
            certificate=reader.option(Certificate.read),
        )


@dataclass(frozen=True)
class Receipt:
    federation: bytes
    announcement: Announcement
    round_keys: list[bytes]
    users: Bitmap
    dropped: Bitmap
    proof: Proof | None
    sum: bytes

    @staticmethod
    def read(reader: Reader, version: int) -> "Receipt":
        return Receipt(
            federation=reader.fixed(32),
            announcement=Announcement.read(reader, version),
            round_keys=reader.arrays(32),
            users=Bitmap.read(reader),
            dropped=Bitmap.read(reader),
            proof=reader.option(partial(Proof.read, version=version)),
            sum=reader.blob(),
        )


def read_receipt(data: bytes, version: int) -> Receipt:
    receipt = read_file(data, b"LiSArcpt", version, partial(Receipt.read, version=version))
    if tags := receipt.announcement.task.extensions:
        raise Refusal("unknown-extension", f"the task has the unknown extension {tags[0]!r}", 1)
    return receipt

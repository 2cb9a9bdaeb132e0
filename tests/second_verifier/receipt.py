"""Decoding a receipt, which is check 1."""

from dataclasses import dataclass

from .encoding import Bitmap, Reader, read_file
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
    def read(reader: Reader) -> "Announcement":
        start = reader.position
        beacon = Beacon(reader.varint(), reader.fixed(48))
        task, roster = Task.read(reader), Bitmap.read(reader)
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
    commitment: tuple[bytes, bytes]
    blinding: bytes
    attestations: list[bytes]
    members: Excerpt
    certificate: Certificate | None

    @staticmethod
    def read(reader: Reader) -> "Proof":
        return Proof(
            tickets_hash=reader.fixed(32),
            commitment=(reader.fixed(32), reader.fixed(32)),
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
    def read(reader: Reader) -> "Receipt":
        return Receipt(
            federation=reader.fixed(32),
            announcement=Announcement.read(reader),
            round_keys=reader.arrays(32),
            users=Bitmap.read(reader),
            dropped=Bitmap.read(reader),
            proof=reader.option(Proof.read),
            sum=reader.blob(),
        )


def read_receipt(data: bytes) -> Receipt:
    return read_file(data, b"LiSArcpt", Receipt.read)

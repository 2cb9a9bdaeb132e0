"""The checks of verification.md, in their order and under their numbers."""

from collections.abc import Sequence

from . import ristretto
from .beacon import is_valid_beacon
from .commitment import Blocks
from .edwards import Q, is_signed
from .encoding import integer, many
from .errors import Refusal
from .federation import Federation
from .lanes import Packing, split
from .receipt import Certificate, Proof, Receipt, read_receipt
from .registry import Excerpt
from .result import decode_result
from .selection import draw_backups, draw_committee
from .transcript import sha


def _check(number: int, reason: str, holds: bool) -> None:
    if not holds:
        raise Refusal(reason, f"the receipt fails check {number}", number)


def _all_signed(excerpt: Excerpt, message: bytes, signatures: Sequence[bytes]) -> bool:
    pairs = zip(excerpt.users, signatures, strict=True)
    return all(is_signed(user.signing_key, message, each) for user, each in pairs)


def _check_setup(f: Federation, receipt: Receipt) -> None:
    beacon, roster = receipt.announcement.beacon, receipt.announcement.roster
    _check(4, "unusable-beacon", f.first <= beacon.round <= f.last)
    signed = is_valid_beacon(f.beacon_key, beacon.round, beacon.signature)
    _check(5, "invalid-beacon", signed)
    _check(6, "wrong-count", roster.size == f.committee)
    _check(7, "loss-budget", f.committee - len(roster.elements) <= f.loss_budget)
    keys = receipt.round_keys
    _check(8, "wrong-count", len(keys) == len(roster.elements))
    _check(9, "round-key", all(ristretto.decode(key) is not None for key in keys))
    _check(9, "round-key", bytes(32) not in keys and len(set(keys)) == len(keys))


def _check_certificate(
    f: Federation, receipt: Receipt, certificate: Certificate, setup: bytes
) -> None:
    sets = draw_backups(f, receipt.announcement.beacon)
    backups = sorted({user for each in sets for user in each})
    _check(20, "wrong-count", certificate.signers.size == len(backups))
    signers = [backups[entry] for entry in certificate.signers.elements]
    _check(21, "wrong-count", len(certificate.signatures) == len(signers))
    signed = set(signers)
    counts = (len(signed.intersection(each)) for each in sets)
    _check(22, "certificate", min(counts) >= f.threshold)
    excerpt = certificate.excerpt
    _check(23, "registry-proof", excerpt.proves(signers, f.n, f.registry_root))
    message = f.protocol.digest("endorsement", setup, sha(receipt.dropped.encode()))
    _check(24, "certificate", _all_signed(excerpt, message, certificate.signatures))


def _check_proof(f: Federation, receipt: Receipt, proof: Proof, attesters: list[int]) -> None:
    digest, vector = f.protocol.digest, split(receipt.sum)
    round_digest = digest("round", f.fingerprint, sha(receipt.announcement.encoded))
    setup = digest("setup", round_digest, sha(many(receipt.round_keys)))
    blocks = Blocks(f.protocol, len(vector))
    _check(16, "wrong-count", len(proof.commitment.blocks) == blocks.count)
    _check(16, "wrong-count", len(proof.attestations) == len(attesters))
    _check(17, "registry-proof", proof.members.proves(attesters, f.n, f.registry_root))
    users = sha(receipt.users.encode())
    message = digest("attestation", setup, users, proof.tickets_hash, *proof.commitment.fields)
    _check(18, "attestation", _all_signed(proof.members, message, proof.attestations))
    needed = bool(receipt.dropped.elements)
    _check(19, "certificate", (proof.certificate is not None) == needed)
    if proof.certificate is not None:
        _check_certificate(f, receipt, proof.certificate, setup)
    blinding = integer(proof.blinding)
    _check(25, "scalar", blinding < Q)
    _check(26, "commitment", blocks.commit(vector, blinding) == proof.commitment)


def verify(f: Federation, data: bytes) -> dict[str, object]:
    """What a valid receipt states. Raises `Refusal` at the first check that fails."""
    receipt = read_receipt(data, f.protocol.version)
    _check(2, "wrong-federation", receipt.federation == f.fingerprint)
    verifiable = f.mode == "verifiable"
    reason = "no-proof" if verifiable else "wrong-mode"
    _check(3, reason, (receipt.proof is not None) == verifiable)
    _check_setup(f, receipt)

    announcement, task = receipt.announcement, receipt.announcement.task
    committee = draw_committee(f, announcement.beacon)
    roster, dropped = set(announcement.roster.elements), set(receipt.dropped.elements)
    _check(10, "dropped-set", receipt.dropped.size == f.committee and dropped <= roster)
    attesters = [committee[position] for position in sorted(roster - dropped)]
    _check(11, "loss-budget", f.committee - len(attesters) <= f.loss_budget)

    count = len(receipt.users.elements)
    _check(12, "wrong-count", receipt.users.size == f.n)
    _check(13, "too-few-users", count >= f.min_users)
    packing = Packing(task, f.n)
    _check(14, "wrong-count", len(receipt.sum) == 32 * packing.scalars)
    scalars = split(receipt.sum)
    _check(15, "scalar", max(scalars) < Q)
    if receipt.proof is not None:
        _check_proof(f, receipt, receipt.proof, attesters)

    lanes = packing.unpack(scalars)
    weight = lanes[0]
    _check(27, "total-weight", count <= weight <= count * task.max_weight)
    _check(28, "lane-overflow", max(lanes[1:]) <= weight * (2**task.bits - 1))
    _check(29, "padding", packing.pack(lanes) == scalars)
    _check(30, "no-proof", verifiable)
    return {
        "round": announcement.beacon.round,
        "context": task.context.hex(),
        "users": list(receipt.users.elements),
        "recovered": [committee[position] for position in sorted(dropped)],
        "total_weight": weight,
        "result": decode_result(task, lanes),
    }

"""The specification's formulas give every value and byte of the traced round."""

import math
import struct
import tomllib
from fractions import Fraction
from typing import Any

import pytest

from . import ristretto
from .beacon import is_valid_beacon
from .edwards import Q, product
from .encoding import blob, integer, many, varint
from .lanes import split
from .selection import seed
from .traced_round import VECTORS, Party, Round, add, beacon_key, encode_user, scalars
from .transcript import Transcript, sha

LONG = ("generators", "steps", "lanes", "vector", "mask", "upload", "mask_sum", "sum")


@pytest.fixture(scope="module", params=VECTORS, ids="version-{}".format)
def r(request: pytest.FixtureRequest) -> Round:
    return Round(request.param)


def abridge(value: Any) -> dict[str, object]:
    if isinstance(value, bytes):
        return {"count": len(value) // 32, "first": value[: 4 * 32], "sha256": sha(value)}
    entries = (struct.pack("<q", each) if isinstance(each, int) else each for each in value)
    return {"count": len(value), "first": value[:4], "sha256": sha(b"".join(entries))}


def as_json(r: Round, value: Any) -> Any:
    """`value` as the vectors of this round's version write it."""
    if isinstance(value, dict):
        short = {key: abridge(value[key]) for key in LONG if key in value and r.version == 2}
        return {key: as_json(r, each) for key, each in (value | short).items()}
    if isinstance(value, list):
        return [as_json(r, each) for each in value]
    return value.hex() if isinstance(value, bytes) else value


def keys(party: Party) -> dict[str, object]:
    secrets = ("seed", "signing_secret", "exchange_secret")
    return vars(party.user) | {name: getattr(party, name) for name in secrets}


def total(r: Round) -> tuple[bytes, bytes]:
    """The sum and its blinding, from what the server sees."""
    masks = add(member["mask_sum"] for member in r.mask_sums.values())
    uploads = [submission["upload"] for submission in r.submissions.values()]
    blinding = add(member["blinding"] for member in r.mask_sums.values())
    return add([*uploads, scalars(*(-mask for mask in split(masks)))]), blinding


def opening_weights(r: Round) -> list[bytes]:
    vector, blinding = total(r)
    transcript = r.transcript(
        "opening", r.setup_digest, *r.commitment.fields, sha(vector), blinding
    )
    return [transcript.output(16) for _ in r.commitment.blocks]


def ledger(r: Round, user: int) -> bytes:
    setup = varint(r.beacon.round) + r.setup_digest
    submitted = b"\x01" + setup if user in r.submissions else b"\x00"
    dealt = b"\x00"
    if user in r.roster:
        answered = b"\x00" if user in r.silent else b"\x01" + r.attestation_digest
        dealt = b"\x01" + r.dealings[user]["round_key"] + answered
    endorsed = b"\x01" + setup + r.dropped if user in r.endorsements else b"\x00"
    encoded = submitted + dealt + endorsed
    return b"LiSAldgr\x01" + encoded + sha(encoded)


def work(r: Round, step: str, user: int) -> bytes:
    match step:
        case "roll-call":
            return b"\x00"
        case "deal":
            return b"\x01" + r.announcement + r.excerpt(r.backups)
        case "submit":
            proofs = [d["dealing_hash"] + d["signature"] for d in r.dealings.values()]
            return b"\x02" + r.setup + many(proofs) + r.excerpt(r.roster)
        case "unmask":
            excerpt = r.excerpt(list(r.submissions))
            return b"\x03" + r.setup + r.users.encode() + r.tickets + excerpt
        case "endorse":
            return b"\x04" + r.setup + r.dropped
    shares = [r.dealings[j]["exchange_key"] + r.share(j, user)["sealed"] for j in r.silent]
    return b"\x05" + r.setup + r.dropped + b"\x01" + r.certificate + many(shares)


def tail(population: int, marked: int, drawn: int, least: int) -> Fraction:
    ways = sum(
        math.comb(marked, hits) * math.comb(population - marked, drawn - hits)
        for hits in range(max(least, 0), drawn + 1)
    )
    return Fraction(ways, math.comb(population, drawn))


def test_the_plan_is_the_least_that_meets_the_bounds(r: Round) -> None:
    f = r.federation
    unsafe = Fraction(1, 2 ** (f.security_bits + 1) * (f.last - f.first + 1))
    stuck = Fraction(1, 2 ** (f.correctness_bits + 1))
    pairs = [(size, part) for size in range(1, f.n + 1) for part in range(size + 1)]
    assert (f.committee, f.tolerated) == min(
        (k, c)
        for k, c in pairs
        if tail(f.n, f.max_corrupt, k, c + 1) <= unsafe and tail(f.n, f.dropouts, k, k - c) <= stuck
    )
    assert (f.backups, f.threshold) == min(
        (size, t)
        for size, t in pairs
        if t >= 2
        and tail(f.n, f.max_corrupt, size, 2 * t - size) <= unsafe
        and tail(f.n, f.dropouts, size, size - t + 1) <= stuck
    )


def test_the_seeds_give_the_keys_the_tree_and_the_fingerprint(r: Round) -> None:
    expected = r.load("1-keys")
    server = Party(expected["server"]["name"], expected["server"]["seed"])
    chain = bytes.fromhex(expected["beacon"]["seed"])
    assert expected == as_json(
        r,
        {
            "server": keys(server),
            "beacon": {"seed": chain, "public_key": beacon_key(chain)},
            "users": [keys(party) for party in r.parties],
            "tree": r.tree,
            "terms": r.federation.terms,
            "fingerprint": r.federation.fingerprint,
        },
    )


def test_the_seeds_give_the_key_files_and_the_registry(r: Round) -> None:
    secret = tomllib.loads((r.folder / "user-0.key").read_text("utf-8"))
    party = Party(secret["name"], secret["seed"])
    user, chain = party.user, beacon_key(party.seed)
    fields = user.name.encode(), user.signing_key, user.exchange_key, chain
    signature = party.sign(Transcript("lisa/1 public key", *fields).output(32))
    public = {"version": 1, **vars(user), "beacon_key": chain, "signature": signature}
    assert tomllib.loads((r.folder / "user-0.pub").read_text("utf-8")) == as_json(r, public)
    registry = b"LiSAregy\x01" + many([encode_user(each.user) for each in r.parties])
    assert (r.folder / "registry.bin").read_bytes() == registry


def test_the_beacon_and_the_polynomials_give_the_roles_and_the_setup(r: Round) -> None:
    f, expected = r.federation, r.load("2-setup")
    assert is_valid_beacon(f.beacon_key, r.beacon.round, r.beacon.signature)
    generators = [ristretto.encode(point) for point in r.blocks.generators()]
    blinders = [ristretto.encode(point) for point in r.blocks.blinding_generators()]
    scalings = list(r.task.scalings.values())
    if r.version == 1:
        own = {"scale": scalings[0].scale, "generators": blinders + generators}
    else:
        own = {
            "scalings": [vars(scaling) for scaling in scalings],
            "block_size": r.blocks.length,
            "generators": generators,
            "blinding_generators": blinders,
        }
    assert expected == {key: expected[key] for key in ("beacon", "roster", "task")} | as_json(
        r,
        {
            "committee_output": r.transcript("committee", *seed(f, r.beacon)).output(128),
            "committee": r.committee,
            "backups": r.backups,
            "width": r.packing.width,
            "per_scalar": r.packing.per_scalar,
            **own,
            "announcement": r.announcement,
            "round_digest": r.round_digest,
            "dealings": list(r.dealings.values()),
            "setup_digest": r.setup_digest,
        },
    )


def test_the_inputs_give_the_lanes_masks_commitments_and_tickets(r: Round) -> None:
    assert r.load("3-submit") == as_json(r, list(r.submissions.values()))


def test_the_mask_sums_and_the_shares_give_the_sum(r: Round) -> None:
    expected = r.load("4-unmask")
    (member,) = r.silent
    released = [entry["backup"] for entry in expected["recovery"]["shares"]]
    shares = {backup: r.share(member, backup)["share"] for backup in released}
    points = {r.backups.index(i) + 1: integer(share) for i, share in shares.items()}
    secret = sum(
        y * math.prod(other * pow(other - x, -1, Q) for other in points if other != x)
        for x, y in points.items()
    )
    vector, blinding = total(r)
    assert expected == as_json(
        r,
        {
            "tickets_hash": r.tickets_hash,
            "commitment": r.points(r.commitment),
            "attestation_digest": r.attestation_digest,
            "members": list(r.mask_sums.values()),
            "endorsement_digest": r.endorsement_digest,
            "endorsements": [{"backup": i, "signature": s} for i, s in r.endorsements.items()],
            "certificate": r.certificate,
            "recovery": {
                "member": member,
                "shares": [{"backup": i, "share": share} for i, share in shares.items()],
                "secret": scalars(secret),
            },
            **({"opening_weights": opening_weights(r)} if r.version == 2 else {}),
            "sum": vector,
            "blinding": blinding,
            "lanes": r.packing.unpack(split(vector)),
            "ledgers": [ledger(r, user) for user in range(r.federation.n)],
        },
    )


def test_the_weighted_blocks_open_to_the_sum_and_not_to_a_changed_one(r: Round) -> None:
    assert r.blocks.count == {1: 1, 2: 2}[r.version]
    vector, blinding = total(r)
    weights = [1] if r.blocks.count == 1 else [integer(each) for each in opening_weights(r)]
    left = product(weights, [ristretto.decode(block) for block in r.commitment.blocks])

    def opens(x: list[int]) -> bool:
        columns = zip(*r.blocks.cut(x), strict=True)
        y = [sum(w * each for w, each in zip(weights, column, strict=True)) for column in columns]
        factors = [each % Q for each in (*y, *(w * integer(blinding) for w in weights))]
        right = product(factors, r.blocks.generators() + r.blocks.blinding_generators())
        return ristretto.encode(left) == ristretto.encode(right)

    *rest, last = split(vector)
    assert opens([*rest, last])
    assert not opens([*rest, last + 1])


@pytest.mark.parametrize("step", ["roll-call", "deal", "submit", "unmask", "endorse", "release"])
def test_every_duty_and_answer_has_the_specified_bytes(r: Round, step: str) -> None:
    (turn,) = (turn for turn in r.load("messages") if turn["step"] == step)
    head = varint(r.beacon.round) + varint(turn["turn"])
    assert turn["duties"] and turn["answers"]
    for duty in turn["duties"]:
        assert {(head + work(r, step, user)).hex() for user in duty["to"]} == {duty["duty"]}
    for answer in turn["answers"]:
        user = answer["from"]
        signature = r.parties[user].sign(r.answer_digest(step, user))
        assert answer["answer"] == (head + r.bodies[step, user][1] + signature).hex()


def test_the_round_gives_the_receipt_byte_for_byte(r: Round) -> None:
    vector, blinding = total(r)
    attesters = [member for member in r.roster if member not in r.silent]
    attestations = many([r.mask_sums[j]["sent"]["attestation"] for j in attesters])
    proof = r.tickets_hash + r.commitment.encode(one_block=r.version == 1) + blinding + attestations
    proof += r.excerpt(attesters) + b"\x01" + r.certificate
    receipt = r.federation.fingerprint + r.setup + r.users.encode() + r.dropped
    receipt += b"\x01" + proof + blob(vector)
    assert (r.folder / "receipt.lisa").read_bytes() == b"LiSArcpt" + bytes([r.version]) + receipt

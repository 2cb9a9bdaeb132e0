"""Plays the traced round again, for the tests, from its seeds, inputs and random choices.

Nothing derived is read from the vectors, except the chosen task in its encoding.
"""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from py_ecc.bls.ciphersuites import G2Basic
from py_ecc.bls.g2_primitives import G2_to_signature
from py_ecc.optimized_bls12_381.optimized_curve import G2, multiply

from . import ristretto
from .commitment import Blocks, Commitment
from .edwards import BASE, Q, wide
from .encoding import Bitmap, Reader, blob, integer, many, varint
from .federation import read_federation
from .lanes import Packing, split
from .receipt import Beacon
from .registry import User, tree
from .selection import draw_backups, draw_committee
from .task import Task
from .transcript import num, sha

_ROOT = Path(__file__).resolve().parents[2] / "spec" / "vectors"
VECTORS = {1: _ROOT, 2: _ROOT / "version-2"}


def hkdf(secret: bytes, info: bytes, length: int) -> bytes:
    return HKDF(SHA256(), length, None, info).derive(secret)


def scalar(text: str) -> int:
    return integer(bytes.fromhex(text))


def scalars(*values: int) -> bytes:
    return b"".join((value % Q).to_bytes(32, "little") for value in values)


def add(vectors: Iterable[bytes]) -> bytes:
    return scalars(*map(sum, zip(*map(split, vectors), strict=True)))


def public(secret: int) -> bytes:
    return ristretto.encode(secret * BASE)


def exchange_key(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def beacon_key(seed: bytes) -> bytes:
    secret = G2Basic.KeyGen(hkdf(seed, b"lisa/1 beacon key", 32))
    return G2_to_signature(multiply(G2, secret))


def encode_user(user: User) -> bytes:
    return blob(user.name.encode()) + user.signing_key + user.exchange_key


class Party:
    def __init__(self, name: str, seed: str) -> None:
        self.seed = bytes.fromhex(seed)
        self.signing_secret = hkdf(self.seed, b"lisa/1 signing key", 32)
        self.exchange_secret = hkdf(self.seed, b"lisa/1 exchange key", 32)
        key = Ed25519PrivateKey.from_private_bytes(self.signing_secret)
        self.sign = key.sign
        signing_key = key.public_key().public_bytes_raw()
        self.user = User(name, signing_key, exchange_key(self.exchange_secret))


class Round:
    """`dealings`, `submissions` and `mask_sums` hold entries with the vectors' keys.

    `bodies` holds each answer's scope and encoded body, by step and user.
    """

    def __init__(self, version: int) -> None:
        self.version, self.folder = version, VECTORS[version] / "round"
        setup = self.load("2-setup")
        self.federation = f = read_federation((self.folder / "federation.toml").read_bytes())
        self.digest, self.transcript = f.protocol.digest, f.protocol.transcript
        self.parties = [Party(u["name"], u["seed"]) for u in self.load("1-keys")["users"]]
        self.tree = tree([party.user for party in self.parties])
        signature = bytes.fromhex(setup["beacon"]["signature"])
        self.beacon = Beacon(setup["beacon"]["round"], signature)
        self.committee = draw_committee(f, self.beacon)
        (self.backups,) = draw_backups(f, self.beacon)
        self.roster: list[int] = setup["roster"]
        task = bytes.fromhex(setup["task"])
        self.task = Task.read(Reader(task), version)
        self.packing = Packing(self.task, f.n)
        self.blocks = Blocks(f.protocol, self.packing.scalars)
        self.announcement = varint(self.beacon.round) + signature + task
        self.announcement += self.positions(self.roster).encode()
        self.round_digest = self.digest("round", f.fingerprint, sha(self.announcement))
        self.turns = {turn["step"]: turn["turn"] for turn in self.load("messages")}
        self.bodies: dict[tuple[str, int], tuple[bytes, bytes]] = {}

        self.dealings = {d["member"]: self._deal(d) for d in setup["dealings"]}
        round_keys = many([self.dealings[j]["round_key"] for j in self.roster])
        self.setup = self.announcement + round_keys
        self.setup_digest = self.digest("setup", self.round_digest, sha(round_keys))

        self.submissions = {s["user"]: self._submit(s) for s in self.load("3-submit")}
        self.users = Bitmap(f.n, list(self.submissions))
        self.tickets = many([self.bodies["submit", i][1][1:] for i in self.submissions])
        self.tickets_hash = self.digest("tickets", self.setup_digest, sha(self.tickets))
        vector = add(s["vector"] for s in self.submissions.values())
        blinding = add(s["blinding"] for s in self.submissions.values())
        self.commitment = self.blocks.commit(split(vector), integer(blinding))
        statement = sha(self.users.encode()), self.tickets_hash, *self.commitment.fields
        self.attestation_digest = self.digest("attestation", self.setup_digest, *statement)

        unmask = self.load("4-unmask")
        self.silent = [m["member"] for m in unmask["members"] if m["sent"] is None]
        self.mask_sums = {j: self._unmask(j) for j in self.roster}
        self.dropped = self.positions(self.silent).encode()
        self.endorsement_digest = self.digest("endorsement", self.setup_digest, sha(self.dropped))
        self.endorsements = {
            e["backup"]: self.parties[e["backup"]].sign(self.endorsement_digest)
            for e in unmask["endorsements"]
        }
        signers = sorted(self.endorsements)[: f.threshold]
        self.certificate = (
            Bitmap(len(self.backups), [self.backups.index(i) for i in signers]).encode()
            + many([self.endorsements[i] for i in signers])
            + self.excerpt(signers)
        )
        for user in range(f.n):
            self.bodies["roll-call", user] = f.fingerprint, b"\x01"
        for user, endorsement in self.endorsements.items():
            self.bodies["endorse", user] = self.setup_digest, b"\x05" + endorsement
        for user in self.backups:
            opened = [b"\x01" + self.share(j, user)["share"] for j in self.silent]
            self.bodies["release", user] = self.setup_digest, b"\x06" + many(opened)

    def load(self, name: str) -> Any:
        return json.loads((self.folder / f"{name}.json").read_bytes())

    def positions(self, members: Iterable[int]) -> Bitmap:
        return Bitmap(len(self.committee), [self.committee.index(j) for j in members])

    def points(self, commitment: Commitment) -> dict[str, object]:
        """A commitment as the vectors write it."""
        if self.version == 1:
            return {"value": commitment.blocks[0], "randomness": commitment.randomness}
        return vars(commitment)

    def share(self, member: int, backup: int) -> Any:
        return self.dealings[member]["shares"][self.backups.index(backup)]

    def excerpt(self, indices: Sequence[int]) -> bytes:
        siblings, known = [], set(indices)
        for level in self.tree:
            needed = sorted({index ^ 1 for index in known} - known)
            siblings += [level[index] for index in needed if index < len(level)]
            known = {index // 2 for index in known}
        return many([encode_user(self.parties[i].user) for i in indices]) + many(siblings)

    def answer_digest(self, step: str, user: int) -> bytes:
        scope, body = self.bodies[step, user]
        numbers = map(num, (self.beacon.round, self.turns[step], user))
        return self.digest("answer", scope, *numbers, sha(body))

    def _deal(self, choices: Any) -> dict[str, Any]:
        member, secret = choices["member"], bytes.fromhex(choices["exchange_secret"])
        polynomial = [scalar(term) for term in choices["polynomial"]]
        round_key, *commitments = map(public, polynomial)
        key = exchange_key(secret)
        shares: list[dict[str, Any]] = []
        for x, backup in enumerate(self.backups, 1):
            share = scalars(sum(term * x**d for d, term in enumerate(polynomial)))
            theirs = X25519PublicKey.from_public_bytes(self.parties[backup].user.exchange_key)
            shared = X25519PrivateKey.from_private_bytes(secret).exchange(theirs)
            info = self.digest("share", self.round_digest, round_key, num(member), num(backup), key)
            okm = hkdf(shared, info, 28)
            sealed = AESGCM(okm[:16]).encrypt(okm[16:], share, None)
            shares.append(
                {
                    "backup": backup,
                    "share": share,
                    "shared": shared,
                    "info": info,
                    "okm": okm,
                    "sealed": sealed,
                }
            )
        rest = many(commitments) + key + many([entry["sealed"] for entry in shares])
        dealing_hash = self.digest("dealing", self.round_digest, num(member), sha(rest))
        signed = self.digest("round key", self.round_digest, num(member), round_key, dealing_hash)
        signature = self.parties[member].sign(signed)
        self.bodies["deal", member] = self.round_digest, b"\x02" + round_key + rest + signature
        return {
            "member": member,
            "polynomial": [scalars(term) for term in polynomial],
            "round_key": round_key,
            "commitments": commitments,
            "exchange_secret": secret,
            "exchange_key": key,
            "shares": shares,
            "dealing_hash": dealing_hash,
            "round_key_digest": signed,
            "signature": signature,
            "answer_digest": self.answer_digest("deal", member),
        }

    def _steps(self, tensors: Any) -> list[int]:
        steps = []
        for spec, tensor in zip(self.task.tensors, tensors, strict=True):
            for value in tensor["values"]:
                size = abs(value)
                if spec.kind != "integer":
                    size = math.floor(size * self.task.scalings[spec.name].scale + 0.5)
                steps.append(-size if value < 0 else size)
        return steps

    def _pair(self, user: int, secret: int, member: int) -> dict[str, Any]:
        theirs = self.dealings[member]["round_key"]
        point = ristretto.decode(theirs)
        assert point is not None
        shared = ristretto.encode(secret * point)
        info = self.digest(
            "pair", self.setup_digest, num(user), num(member), public(secret), theirs
        )
        okm = hkdf(shared, info, 92)
        key, nonce = okm[:16], okm[16:28]
        cipher = Cipher(algorithms.AES(key), modes.CTR(nonce + bytes(4)))
        stream = cipher.encryptor().update(bytes(32 * self.packing.scalars))
        return {
            "member": member,
            "shared": shared,
            "info": info,
            "key": key,
            "nonce": nonce,
            "blinding": scalars(wide(okm[28:])),
            "mask": scalars(*(block % 2**252 for block in split(stream))),
        }

    def _submit(self, choices: Any) -> dict[str, Any]:
        user, weight = choices["user"], choices["weight"]
        secret, u = scalar(choices["round_secret"]), scalar(choices["nonce_secret"])
        who = self.setup_digest, num(user)
        steps = self._steps(choices["input"])
        lanes = [weight, *(weight * (s + 2 ** (self.task.bits - 1)) for s in steps)]
        vector = scalars(*self.packing.pack(lanes))
        pairs = [self._pair(user, secret, member) for member in self.roster]
        upload = add([vector, *(pair["mask"] for pair in pairs)])
        blinding = add(pair["blinding"] for pair in pairs)
        commitment = self.blocks.commit(split(vector), integer(blinding))
        nonce, round_key = public(u), public(secret)
        challenge = wide(self.transcript("proof", *who, *commitment.fields, nonce).output(64))
        response = scalars(u + challenge * integer(blinding))
        upload_hash = self.digest("upload", *who, sha(upload))
        one_block = self.blocks.count == 1
        proven = varint(1 if one_block else 2) + commitment.encode(one_block=one_block)
        unsigned = round_key + proven + nonce + response + upload_hash
        signed = self.digest("ticket", *who, sha(unsigned))
        signature = self.parties[user].sign(signed)
        self.bodies["submit", user] = self.setup_digest, b"\x03" + unsigned + signature
        points = self.points(commitment)
        chosen = ("user", "input", "weight", "round_secret", "nonce_secret")
        return {key: choices[key] for key in chosen} | {
            "steps": steps,
            "lanes": lanes,
            "vector": vector,
            "pairs": pairs,
            "upload": upload,
            "blinding": blinding,
            "challenge": scalars(challenge),
            "ticket": {
                "round_key": round_key,
                "commitment": {"commitment": points, "nonce": nonce, "response": response},
                "upload_hash": upload_hash,
                "signature": signature,
            },
            "ticket_digest": signed,
            "answer_digest": self.answer_digest("submit", user),
        }

    def _unmask(self, member: int) -> dict[str, Any]:
        pairs = [s["pairs"][self.roster.index(member)] for s in self.submissions.values()]
        mask_sum = add(pair["mask"] for pair in pairs)
        blinding = add(pair["blinding"] for pair in pairs)
        sent = None
        if member not in self.silent:
            vector_hash = self.digest("mask sum", self.setup_digest, num(member), sha(mask_sum))
            attestation = self.parties[member].sign(self.attestation_digest)
            body = b"\x04" + vector_hash + b"\x01" + blinding + attestation
            self.bodies["unmask", member] = self.attestation_digest, body
            sent = {
                "vector_hash": vector_hash,
                "attestation": attestation,
                "answer_digest": self.answer_digest("unmask", member),
            }
        return {"member": member, "mask_sum": mask_sum, "blinding": blinding, "sent": sent}

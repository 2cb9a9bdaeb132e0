"""Beacons in drand's scheme `bls-unchained-g1-rfc9380`."""

import hashlib
from functools import lru_cache
from typing import Any

from py_ecc.bls.g2_primitives import subgroup_check
from py_ecc.bls.hash_to_curve import hash_to_G1
from py_ecc.bls.point_compression import decompress_G1, decompress_G2
from py_ecc.bls.typing import G1Compressed, G2Compressed, G2Uncompressed
from py_ecc.optimized_bls12_381 import optimized_curve as curve
from py_ecc.optimized_bls12_381.optimized_pairing import final_exponentiate, pairing

from .transcript import sha

SCHEME = "bls-unchained-g1-rfc9380"
_TAG = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_"
# py_ecc calls this as a constructor, and annotates it as an instance.
_SHA256: Any = hashlib.sha256


@lru_cache
def _key(data: bytes) -> G2Uncompressed | None:
    halves = int.from_bytes(data[:48], "big"), int.from_bytes(data[48:], "big")
    try:
        point = decompress_G2(G2Compressed(halves))
    except ValueError:
        return None
    return point if not curve.is_inf(point) and subgroup_check(point) else None


def is_valid_key(key: bytes) -> bool:
    return _key(key) is not None


@lru_cache
def is_valid_beacon(key: bytes, number: int, signature: bytes) -> bool:
    try:
        point = decompress_G1(G1Compressed(int.from_bytes(signature, "big")))
    except ValueError:
        return False
    public = _key(key)
    if public is None or curve.is_inf(point) or not subgroup_check(point):
        return False
    message = hash_to_G1(sha(number.to_bytes(8, "big")), _TAG, _SHA256)
    left = pairing(curve.G2, curve.neg(point), final_exponentiate=False)
    right = pairing(public, message, final_exponentiate=False)
    return bool(final_exponentiate(left * right) == left.one())

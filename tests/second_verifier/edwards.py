"""The curve of RFC 8032, and Ed25519 under the strict rules of cryptography.md.

Libraries differ in which signatures they accept, so the rules are written out here.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from .encoding import integer

P = 2**255 - 19
Q = 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, P) % P
SQRT_M1 = pow(2, (P - 1) // 4, P)


@dataclass(eq=False, slots=True)
class Point:
    """A point in extended coordinates. Compare points by their encodings."""

    x: int
    y: int
    z: int
    t: int

    def __add__(self, other: "Point") -> "Point":
        a = (self.y - self.x) * (other.y - other.x) % P
        b = (self.y + self.x) * (other.y + other.x) % P
        c = 2 * D * self.t * other.t % P
        d = 2 * self.z * other.z % P
        e, f, g, h = b - a, d - c, d + c, b + a
        return Point(e * f % P, g * h % P, f * g % P, e * h % P)

    def __neg__(self) -> "Point":
        return Point(-self.x % P, self.y, self.z, -self.t % P)

    def __rmul__(self, scalar: int) -> "Point":
        total = IDENTITY
        for bit in f"{scalar:b}":
            total += total
            if bit == "1":
                total += self
        return total

    def is_identity(self) -> bool:
        return self.x == 0 and self.y == self.z


def absolute(value: int) -> int:
    """Whichever of `value` and its negative is even, modulo `P`."""
    value %= P
    return P - value if value & 1 else value


def sqrt_ratio(u: int, v: int) -> tuple[bool, int]:
    """SQRT_RATIO_M1 of RFC 9496."""
    root = u * v**3 * pow(u * v**7, (P - 5) // 8, P) % P
    check = v * root * root % P
    if check in (-u % P, -u * SQRT_M1 % P):
        root *= SQRT_M1
    return check in (u % P, -u % P), absolute(root)


def _from_y(y: int, odd: bool) -> Point | None:
    square, x = sqrt_ratio(y * y - 1, D * y * y + 1)
    if y >= P or not square or (x == 0 and odd):
        return None
    x = P - x if odd else x
    return Point(x, y, 1, x * y % P)


def _decode(data: bytes) -> Point | None:
    return _from_y(integer(data) % 2**255, data[31] >= 0x80)


def _encode(point: Point) -> bytes:
    inverse = pow(point.z, -1, P)
    x, y = point.x * inverse % P, point.y * inverse % P
    return (y | (x & 1) << 255).to_bytes(32, "little")


IDENTITY = Point(0, 1, 1, 0)
_BASE_Y = 4 * pow(5, -1, P) % P
_BASE_X = sqrt_ratio(_BASE_Y**2 - 1, D * _BASE_Y**2 + 1)[1]
BASE = Point(_BASE_X, _BASE_Y, 1, _BASE_X * _BASE_Y % P)


def product(scalars: Sequence[int], points: Sequence[Point]) -> Point:
    """The sum of each scalar in `0..Q` times its point, by the bucket method."""
    width = max(2, len(points).bit_length() - 4)
    total = IDENTITY
    for shift in reversed(range(0, Q.bit_length(), width)):
        buckets = [IDENTITY] * 2**width
        for scalar, point in zip(scalars, points, strict=True):
            if digit := scalar >> shift & (2**width - 1):
                buckets[digit] += point
        for _ in range(width):
            total += total
        # Bucket `d` is in `d` of the running sums.
        running = IDENTITY
        for bucket in reversed(buckets[1:]):
            running += bucket
            total += running
    return total


def wide(data: bytes) -> int:
    return integer(data) % Q


def is_sound_key(key: bytes) -> bool:
    point = _decode(key)
    return point is not None and not point.is_identity() and (Q * point).is_identity()


def is_signed(key: bytes, message: bytes, signature: bytes) -> bool:
    r_bytes, s = signature[:32], integer(signature[32:])
    a, r = _decode(key), _decode(r_bytes)
    if s >= Q or a is None or r is None:
        return False
    if (8 * a).is_identity() or (8 * r).is_identity():
        return False
    h = wide(hashlib.sha512(r_bytes + key + message).digest())
    return _encode(product([s, h], [BASE, -a])) == r_bytes

"""The group ristretto255 of RFC 9496."""

from .edwards import SQRT_M1, D, P, Point, absolute, sqrt_ratio
from .encoding import integer

# The RFC's constant is the odd root in the first case, and the even one in the second.
_SQRT_AD_MINUS_ONE = P - sqrt_ratio(-D - 1, 1)[1]
_INVSQRT_A_MINUS_D = sqrt_ratio(1, -1 - D)[1]


def decode(data: bytes) -> Point | None:
    s = integer(data)
    if s >= P or s & 1:
        return None
    u1, u2 = (1 - s * s) % P, (1 + s * s) % P
    v = (-D * u1 * u1 - u2 * u2) % P
    square, inverse = sqrt_ratio(1, v * u2 * u2 % P)
    x = absolute(2 * s * inverse * u2)
    y = u1 * inverse * inverse * u2 * v % P
    t = x * y % P
    return Point(x, y, 1, t) if square and t & 1 == 0 and y != 0 else None


def encode(point: Point) -> bytes:
    x, y, z = point.x, point.y, point.z
    u1, u2 = (z + y) * (z - y) % P, x * y % P
    inverse = sqrt_ratio(1, u1 * u2 * u2 % P)[1]
    den1, den2 = inverse * u1 % P, inverse * u2 % P
    z_inverse = den1 * den2 * point.t % P
    if point.t * z_inverse % P & 1:
        x, y, den2 = y * SQRT_M1, x * SQRT_M1, den1 * _INVSQRT_A_MINUS_D
    if x * z_inverse % P & 1:
        y = -y
    return absolute(den2 * (z - y)).to_bytes(32, "little")


def _map(data: bytes) -> Point:
    t = integer(data) % 2**255
    r = SQRT_M1 * t * t % P
    square, s = sqrt_ratio((r + 1) * (1 - D * D) % P, (-1 - r * D) * (r + D) % P)
    s, c = (s, -1) if square else (-absolute(s * t), r)
    v = (-1 - r * D) * (r + D) % P
    w0, w1 = 2 * s * v, (c * (r - 1) * (D - 1) ** 2 - v) * _SQRT_AD_MINUS_ONE
    w2, w3 = 1 - s * s, 1 + s * s
    return Point(w0 * w3 % P, w2 * w1 % P, w1 * w3 % P, w0 * w2 % P)


def from_uniform_bytes(data: bytes) -> Point:
    return _map(data[:32]) + _map(data[32:])

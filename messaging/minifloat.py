"""Floats of 8 to 32 bits, for sending changes in a value cheaply.

A code is a sign, six bits of exponent and the rest mantissa. Its error is relative, so it shrinks
with the change that it carries, and no range has to be agreed on.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import frexp, ldexp

FEWEST_BITS, MOST_BITS = 8, 32
_EXPONENT_BITS = 6
_BIAS = 42  # magnitudes run from 2⁻⁴² to 2²¹


def packed_size(count: int, bits: int) -> int:
    return (count * bits + 7) // 8


def pack_small(numbers: Sequence[float], bits: int) -> bytes:
    packed = 0
    for number in reversed(numbers):
        packed = packed << bits | _encode(number, bits)
    return packed.to_bytes(packed_size(len(numbers), bits), "little")


def unpack_small(data: bytes, count: int, bits: int) -> list[float]:
    packed, mask = int.from_bytes(data, "little"), (1 << bits) - 1
    return [_decode(packed >> (bits * index) & mask, bits) for index in range(count)]


def _encode(number: float, bits: int) -> int:
    fraction, exponent = frexp(abs(number))
    if fraction == 0 or exponent + _BIAS < 1:
        return 0
    width = bits - 1 - _EXPONENT_BITS
    # A mantissa that rounds up to 2 carries into the exponent, as it should.
    magnitude = (exponent + _BIAS << width) + round((2 * fraction - 1) * (1 << width))
    sign = 1 << bits - 1
    return min(magnitude, sign - 1) | (sign if number < 0 else 0)


def _decode(code: int, bits: int) -> float:
    width, sign = bits - 1 - _EXPONENT_BITS, 1 << bits - 1
    exponent, mantissa = divmod(code & sign - 1, 1 << width)
    magnitude = ldexp(1 + mantissa / (1 << width), exponent - _BIAS - 1) if exponent else 0.0
    return -magnitude if code & sign else magnitude

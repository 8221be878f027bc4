"""Ways to put a link's values into fewer bytes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ..messaging.minifloat import pack_small, unpack_small
from ..messaging.wire import pack, unpack

FULL_BITS = 64
_SHARE_OF_MISMATCH = 0.1


@dataclass(frozen=True)
class Compression:
    """Fewer bits for each value, and silence while no value has moved enough.

    Short codes carry the change since the last value sent, so what one code misses the next makes
    up. The threshold shrinks geometrically, so the errors that it allows have a finite sum.
    """

    bits: int = FULL_BITS
    #: In MW, at the start.
    threshold: float = 0.0
    decay: float = 0.9

    @property
    def lossless(self) -> bool:
        return self.bits == FULL_BITS and not self.threshold

    def can_wait(self, moved: float, mismatch: float, iteration: int) -> bool:
        """A move waits only while it is small beside the mismatch, or the tie would look stuck."""
        return moved < min(self.threshold * self.decay**iteration, _SHARE_OF_MISMATCH * mismatch)

    def encode(self, values: Sequence[float], known: Sequence[float] = ()) -> bytes:
        if self.bits == FULL_BITS:
            return pack(values)
        changes = [new - old for new, old in zip_longest(values, known, fillvalue=0.0)]
        return pack_small(changes, self.bits)

    def decode(self, data: bytes, known: Sequence[float]) -> list[float]:
        if self.bits == FULL_BITS:
            return list(unpack(data))
        changes = unpack_small(data, len(known), self.bits)
        return [old + change for old, change in zip(known, changes, strict=True)]

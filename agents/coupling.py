"""The multipliers and penalties on the ties between two areas, and how an iteration moves them.

Both areas hold a copy and feed it the same numbers, so the copies stay equal to the last bit.
The area that comes first in the order is *first*, and its entries are x; the other's are y.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import inf, sqrt
from typing import ClassVar, NamedTuple

from ..grid.errors import InputError
from .penalty import MOST_CHANGES, PenaltyRule, Step, bounded, noise_floor
from .solvers.base import Terms


class Start(NamedTuple):
    """One entry's starting point. ``centre`` is the first area's value."""

    multiplier: float
    penalty: float
    centre: float


class Coupling:
    """Gauss–Seidel ADM (Eqs. 9 and 10), with an optional rule for each tie's penalty."""

    #: Whether both areas solve at once, rather than the second after the first.
    simultaneous: ClassVar[bool] = False

    def __init__(
        self, sizes: Sequence[int], starts: Sequence[Start], rule: PenaltyRule | None = None
    ) -> None:
        self.ties = [range(*span) for span in pairwise(accumulate(sizes, initial=0))]
        self.multipliers = [start.multiplier for start in starts]
        self.penalties = [start.penalty for start in starts]
        self.centres = [start.centre for start in starts]
        self._rule = rule
        self._changes = [0.0] * len(sizes)
        # What the last iteration left, for each entry:
        self.mismatches = [inf] * len(starts)  # x + y
        self.moves = [inf] * len(starts)  # the change of the centre
        self.price_gaps = [inf] * len(starts)  # between the two areas' marginal prices
        self.drifts = [inf] * len(starts)  # the change of the multiplier

    def first_terms(self) -> list[Terms]:
        return list(zip(self.multipliers, self.penalties, self.centres, strict=True))

    def second_terms(self, first: Sequence[float]) -> list[Terms]:
        return [(self.multipliers[e], self.penalties[e], -x) for e, x in enumerate(first)]

    def advance(self, first: Sequence[float], second: Sequence[float]) -> None:
        """Eq. 10: ``λ ← λ − c·(x + y)``. The price gap is ``c·Δy``."""
        for entry, penalty in enumerate(self.penalties):
            mismatch = self.mismatches[entry] = first[entry] + second[entry]
            move = self.moves[entry] = -second[entry] - self.centres[entry]
            self.price_gaps[entry] = penalty * move
            self.drifts[entry] = -penalty * mismatch
            self.multipliers[entry] -= penalty * mismatch
            self.centres[entry] = -second[entry]

    def adapt(self, iteration: int) -> None:
        """Let the rule change each tie's penalty, in the light of the last advance."""
        if (rule := self._rule) is None:
            return
        for tie, entries in enumerate(self.ties):
            if self._changes[tie] >= MOST_CHANGES:
                continue
            penalty = self.penalties[entries[0]]
            mismatch = change = 0.0
            for entry in entries:
                noise = noise_floor(self.centres[entry], self.multipliers[entry], penalty)
                if abs(self.mismatches[entry]) > noise:
                    mismatch += self.mismatches[entry] ** 2
                if abs(self.moves[entry]) > noise:
                    change += self.moves[entry] ** 2
            wanted = rule.next_penalty(Step(iteration, penalty, sqrt(mismatch), sqrt(change)))
            if wanted == penalty:
                continue
            if not 0 < wanted < inf:
                raise InputError(f"the penalty rule returned {wanted!r}; it must be above 0")
            wanted = bounded(wanted, penalty)
            self._changes[tie] += wanted != penalty
            for entry in entries:
                self.penalties[entry] = wanted

    def rescale(self, factor: float) -> None:
        """Obey CSADM's coordinator."""
        self.penalties[:] = [bounded(factor * penalty, penalty) for penalty in self.penalties]

    def state(self) -> list[float]:
        return [value for part in self._parts() for value in part]

    def restore(self, state: Sequence[float]) -> None:
        start = 0
        for part in self._parts():
            part[:] = state[start : start + len(part)]
            start += len(part)

    def _parts(self) -> list[list[float]]:
        """The lists that carry over from one iteration to the next."""
        parts = [self.multipliers, self.penalties, self.centres]
        return [*parts, self._changes] if self._rule else parts


class AuxiliaryProblem(Coupling):
    """The auxiliary problem principle, a Jacobi method, with the usual ``α = γ = β/2 = c``.

    Each area adds ``β/2·(x − xᵏ)² + γ·x·(xᵏ + yᵏ)``, which is a penalty of 2c around the mean of
    the two copies, and then ``λ ← λ − α·(x + y)``.
    """

    simultaneous = True

    def first_terms(self) -> list[Terms]:
        return [(m, 2 * penalty, centre) for m, penalty, centre in super().first_terms()]

    def second_terms(self, first: Sequence[float]) -> list[Terms]:
        return [(m, penalty, -centre) for m, penalty, centre in self.first_terms()]

    def advance(self, first: Sequence[float], second: Sequence[float]) -> None:
        for entry, penalty in enumerate(self.penalties):
            mismatch = self.mismatches[entry] = first[entry] + second[entry]
            mean = (first[entry] - second[entry]) / 2
            move = self.moves[entry] = mean - self.centres[entry]
            self.price_gaps[entry] = 4 * penalty * move
            self.drifts[entry] = -penalty * mismatch
            self.multipliers[entry] -= penalty * mismatch
            self.centres[entry] = mean

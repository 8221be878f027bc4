"""A unit's cost as pieces, each with its own range and one convex quadratic."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

from ...grid.case import Unit


class Piece(NamedTuple):
    lower: float
    upper: float
    c2: float
    c1: float

    def cost(self, output: float) -> float:
        return (self.c2 * output + self.c1) * output


def pieces_of(unit: Unit, lower: float, upper: float) -> tuple[list[Piece], float]:
    """Pieces whose outputs add up to the unit's, and the constant that completes their costs.

    The first piece starts at ``lower`` and the others at 0. Convexity fills them in order.
    """
    if not unit.points:
        return [Piece(lower, upper, unit.c2, unit.c1)], unit.c0
    pieces: list[Piece] = []
    constant, start = 0.0, lower
    segments = list(pairwise(unit.points))
    for number, ((left, cost), (right, next_cost)) in enumerate(segments, 1):
        end = upper if number == len(segments) else min(right, upper)
        if end < start or (pieces and end == start):
            continue
        slope = (next_cost - cost) / (right - left)
        if pieces:
            pieces.append(Piece(0.0, end - start, 0.0, slope))
        else:
            pieces.append(Piece(start, end, 0.0, slope))
            constant = cost - slope * left
        start = end
    return pieces, constant

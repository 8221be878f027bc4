"""The prices and slopes that an area reads off its supply curve for its neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan, nan

from ..outlook import Greeting, Greetings, exchange
from ..solvers.base import Solution, Terms, TieEnd
from ..solvers.supply import SupplyCurve

#: An export this near a limit is held by it. A numerical solver never lands on one exactly.
_HELD_MW = 1e-7
_RIGID = 1e-100


def stand_alone(curve: SupplyCurve, demand: float) -> Greeting:
    """An area's price with no ties, and its slope over half its range; or NaN if it has none."""
    least, most = curve.usable_range(demand)
    width = most - least
    level = sum(abs(curve.price_of(least + share * width / 8)) for share in (1, 3, 5, 7)) / 4
    if width <= 0 or level == 0:
        return nan, nan
    at = min(max(demand, least), most)
    low, high = max(at - width / 4, least), min(at + width / 4, most)
    slope = (curve.price_of(high) - curve.price_of(low)) / (high - low)
    # The second term gives a slope to an area whose costs are all linear and equal.
    return curve.price_of(at), slope + 0.2 * level / width


class SlopeOutlook:
    def __init__(self, curve: SupplyCurve, demand: float, ends: Sequence[TieEnd]) -> None:
        self._curve = curve
        self._alone = stand_alone(curve, demand)
        self._limits = [(end.lower + _HELD_MW, end.upper - _HELD_MW) for end in ends]
        self._tolled = [bool(end.tie.wheeling) for end in ends]

    def greet(self, neighbours: Sequence[int]) -> Greetings:
        """An area with no curve of its own speaks again, with the mean of what it has heard."""
        own = self._alone
        heard = yield from exchange([own] * len(neighbours), neighbours, neighbours)
        blank = [other for other, said in zip(neighbours, heard, strict=True) if isnan(said[0])]
        again = neighbours if isnan(own[0]) else ()
        if again and (known := [said for said in heard if not isnan(said[0])]):
            own = [sum(column) / len(known) for column in zip(*known, strict=True)]
        later = iter((yield from exchange([own] * len(again), again, blank)))
        final = [own, *(next(later) if isnan(said[0]) else said for said in heard)]
        own, *heard = (() if isnan(said[0]) else said for said in final)
        return [own] * len(neighbours), heard

    def remarks(
        self, terms: Sequence[Terms], solution: Solution, previous: Solution | None
    ) -> Sequence[float]:
        """For each tie, how fast the price rises with its export, as units and other ties respond.

        The units' response is taken over a band of prices as wide as the disagreement left, so
        that far from the optimum it is a secant across the curve's steps.
        """
        exports, price = solution.entries, solution.price
        gives: list[float] = []
        disagreement = 0.0
        for link in terms:
            for penalty, centre in zip(link.penalties, link.centres, strict=True):
                entry = len(gives)
                export, (lower, upper) = exports[entry], self._limits[entry]
                disagreement += penalty * abs(export - centre)
                free = lower < export < upper and not (
                    self._tolled[entry] and abs(export) < _HELD_MW
                )
                gives.append(1 / penalty if free else 0.0)
        last = previous.price if previous else price if isnan(self._alone[0]) else self._alone[0]
        band = (
            0.5 * disagreement / len(gives) + 0.25 * abs(price - last) + 1e-9 * abs(price) + _RIGID
        )
        units = (self._curve.most_at(price + band) - self._curve.most_at(price - band)) / (2 * band)
        ties = sum(gives)
        return [1 / (units + max(ties - give, 0.0) + _RIGID) for give in gives]

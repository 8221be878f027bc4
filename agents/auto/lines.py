"""``auto`` on single flows: each end of a tie takes the other for a straight supply line.

The line passes through the other end's last flow and marginal price. Its slope is the one that
the other end reports, plus a *resistance* of the tie's own. On a tree with quadratic costs that is
Newton's method. The resistance keeps flow from running round loops, and carries the iteration
over the steps of linear costs.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, inf, sqrt

from ..coupling import Coupling, LinkSetup
from ..penalty import Balance
from ..solvers.base import Terms

# Resistances are in units of a link's scale: the geometric mean of its ends' first slopes.
_ON_TREE, _OFF_TREE = 0.01, 20.0
_LEAST, _MOST = 1e-5, 1e4
#: At first, the largest factor on a penalty, and the largest step of a resistance's logarithm.
_STEP, _GAIN = 30.0, 2.0
#: Both steps have halved after this many iterations, and go on fading.
_FADE = 30.0
#: The price and slope of a link whose two ends have no cost curve to go by.
_NO_CURVE = (0.0, 0.01)


def fast_iterations(areas: int) -> int:
    """The safeguard: after this many iterations a tie goes on as guarded DSADM."""
    return 200 + 20 * areas


class SupplyLines(Coupling):
    """An area's values are its exports, and then its slope as seen from each of those ties.

    ``multipliers``, ``penalties`` and ``centres`` are the second area's price, penalty and flow.
    """

    remarks = True

    def __init__(self, setup: LinkSetup) -> None:
        super().__init__(setup)
        count = self._count = len(self.centres)
        self._scale = 1.0
        self._first_flows = list(self.centres)
        self._first_penalties = [0.0] * count  # for the coming iteration
        self._resistances = [0.0] * count
        self._slips, self._sticks = [0.0] * count, [0.0] * count
        self._steps_left = [float(fast_iterations(setup.areas))]
        self._second_slopes: Sequence[float] = ()
        self._signs: list[tuple[float, float]] = []

    def open(self, first: Sequence[float], second: Sequence[float]) -> None:
        """A greeting is an area's price and slope on its own, or nothing if it has none."""
        (_, first_slope), (price, slope) = (
            first or second or _NO_CURVE,
            second or first or _NO_CURVE,
        )
        self._scale = sqrt(first_slope * slope)
        for entry, (end, warm) in enumerate(zip(self._setup.ends, self._setup.warm, strict=True)):
            resistance = self._scale * (_ON_TREE if end.on_tree else _OFF_TREE)
            self._resistances[entry] = resistance
            self.multipliers[entry] = warm.multiplier if warm else price
            self.penalties[entry] = first_slope + resistance
            self._first_penalties[entry] = slope + resistance

    def first_terms(self) -> Terms:
        if not self._steps_left[0]:
            return super().first_terms()
        # Where the resistance makes the penalty, and no true slope, the step is damped by half.
        centres = [
            flow - 0.5 * min(1.0, resistance / penalty) * (flow - own)
            for flow, own, resistance, penalty in zip(
                self.centres,
                self._first_flows,
                self._resistances,
                self._first_penalties,
                strict=True,
            )
        ]
        return Terms(self.multipliers, self._first_penalties, centres)

    def second_terms(self, first: Sequence[float]) -> Terms:
        flows, slopes = first[: self._count], first[self._count :]
        if not self._steps_left[0]:
            return super().second_terms(flows)
        prices = self.first_terms().prices(flows)
        return Terms(prices, self._follow(self.penalties, slopes), [-flow for flow in flows])

    def advance(self, first: Sequence[float], second: Sequence[float]) -> None:
        self._signs = []
        if not self._steps_left[0]:
            super().advance(first, second)
            return
        first_prices, penalties, *_ = self.second_terms(first)
        for entry, penalty in enumerate(penalties):
            flow = -second[entry]
            mismatch = self.mismatches[entry] = first[entry] - flow
            price = first_prices[entry] - penalty * mismatch
            price_gap = self.price_gaps[entry] = penalty * mismatch
            move = self.moves[entry] = flow - self.centres[entry]
            drift = self.drifts[entry] = price - self.multipliers[entry]
            # Both in MW, over the two half-steps: flow that slips under a gap in price, and
            # price that moves while a gap in flow sticks.
            mean = sqrt(penalty * self._first_penalties[entry])
            slip, stick = move - (2 * price_gap + drift) / mean, 2 * mismatch + move - drift / mean
            self._signs.append((slip, stick))
            self._first_flows[entry], self.centres[entry] = first[entry], flow
            self.multipliers[entry], self.penalties[entry] = price, penalty
        self._second_slopes = second[self._count :]
        self._steps_left[0] -= 1
        if not self._steps_left[0]:
            self.penalties[:] = [self._scale] * self._count

    def adapt(self, iteration: int) -> None:
        """Lower a resistance while its flow keeps slipping one way; raise it while it sticks."""
        if not self._signs:
            self._apply(Balance(), iteration)
            return
        tol, scale, gain = self._setup.tol, self._scale, _GAIN * self._fade()
        for entry, (slip, stick) in enumerate(self._signs):
            last_slip, last_stick = self._slips[entry], self._sticks[entry]
            self._slips[entry], self._sticks[entry] = slip, stick
            size = slip * slip + stick * stick + last_slip * last_slip + last_stick * last_stick
            agreed = abs(self.mismatches[entry]) < tol and abs(self.price_gaps[entry]) < tol
            if not agreed and 0 < size < inf:
                vote = 2 * (abs(stick * last_stick) - slip * last_slip) / size
                wanted = self._resistances[entry] * exp(gain * vote)
                self._resistances[entry] = min(max(wanted, _LEAST * scale), _MOST * scale)
        self._first_penalties[:] = self._follow(self._first_penalties, self._second_slopes)

    def _fade(self) -> float:
        return 1 / (1 + (fast_iterations(self._setup.areas) - self._steps_left[0] + 1) / _FADE)

    def _follow(self, penalties: Sequence[float], slopes: Sequence[float]) -> list[float]:
        steepest, step = _MOST * self._scale, _STEP ** self._fade()
        return [
            min(max(min(slope, steepest) + resistance, old / step), old * step)
            for old, slope, resistance in zip(penalties, slopes, self._resistances, strict=True)
        ]

    def _parts(self) -> list[list[float]]:
        own = [self._first_flows, self._first_penalties, self._resistances, self._steps_left]
        return [*super()._parts(), *own, self._slips, self._sticks, self._changes]

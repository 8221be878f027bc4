"""A conversation in which messages may be lost or late, and the area goes on without them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import Any

from ..messaging.wire import Message, pack, unpack
from .coupling import Coupling
from .link import Link
from .solvers.base import Terms
from .stopping import StopRule


class StaleLink(Link):
    """The ends cannot mirror each other, so a message holds all that its receiver needs.

    Under Gauss–Seidel the coupling's state travels with the entries. The first area sends the
    state that it solved against; the second advances that state and sends it back. A loss makes an
    end repeat a step, and can never apply one update twice. Under Jacobi each end moves to the
    mean of the two flows and of the two marginal prices whenever it hears them.
    """

    def __init__(self, neighbour: int, first: bool, coupling: Coupling, max_stale: int) -> None:
        super().__init__(neighbour, first, coupling)
        self._state_heard: Sequence[float] = coupling.state()
        self._prices_heard: Sequence[float] = [inf] * len(self.said)
        #: This end's entries and prices, in every iteration that the neighbour may be relying on.
        self._recent: deque[Sequence[float]] = deque(maxlen=max_stale + 1)
        self._terms: list[Terms] = []
        self._news = False

    def terms(self) -> list[Terms]:
        if self.waits:
            self.coupling.restore(self._state_heard)
        self._terms = super().terms()
        return self._terms

    def speak(self, entries: Sequence[float], objections: bytes, iteration: int) -> Message:
        self.said = entries
        prices = [m - c * (x - z) for (m, c, z), x in zip(self._terms, entries, strict=True)]
        self._recent.append([*entries, *prices])
        if self.waits:
            self.coupling.advance(self.heard, entries, iteration)
        state = [] if self.coupling.simultaneous else self.coupling.state()
        return Message(self.neighbour, pack(entries), pack(prices + state), objections)

    def hear(self, payload: bytes | None, trailer: int) -> bytes:
        self._news = payload is not None
        if payload is None:
            return b""
        cut, count = len(payload) - trailer, len(self.said)
        numbers = unpack(payload[:cut])
        self.heard, self._prices_heard = numbers[:count], numbers[count : 2 * count]
        self._state_heard = numbers[2 * count :]
        return payload[cut:]

    def finish(self, iteration: int) -> None:
        coupling, prices = self.coupling, self._recent[-1][len(self.said) :]
        for entry, (own, other) in enumerate(zip(self.said, self.heard, strict=True)):
            coupling.mismatches[entry] = own + other
            known = self._prices_heard[entry] < inf
            coupling.price_gaps[entry] = prices[entry] - (self._prices_heard[entry] if known else 0)
            if self._news and coupling.simultaneous:
                coupling.multipliers[entry] = (prices[entry] + self._prices_heard[entry]) / 2
                coupling.centres[entry] = (own - other) / (2 if self.first else -2)
        if self._news and self.first and not coupling.simultaneous:
            coupling.restore(self._state_heard)

    def settled(self, rule: StopRule, tol: float) -> bool:
        """Each end is near what it last heard, and near all that the other may last have heard.

        If both ends find so in one iteration, their true values are within ``tol`` of each other.
        """
        latest = self._recent[-1]
        return (
            self._prices_heard[0] < inf
            and rule(self.coupling, tol / 2)
            and all(
                abs(now - then) < tol / 2
                for earlier in self._recent
                for now, then in zip(latest, earlier, strict=True)
            )
        )

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "state_heard": self._state_heard,
            "prices_heard": self._prices_heard,
            "recent": list(self._recent),
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._state_heard, self._prices_heard = state["state_heard"], state["prices_heard"]
        self._recent.extend(state["recent"])

"""What an area tells its neighbours beyond its entries. In the paper's methods: nothing."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Protocol

from ..messaging.wire import Arrival, Exchange, Message, pack, unpack
from .solvers.base import Solution, Terms

Greeting = Sequence[float]
#: The set-up exchange. It returns what was said to each neighbour, and what each said.
Greetings = Generator[Exchange, Sequence[Arrival], tuple[list[Greeting], list[Greeting]]]


class Outlook(Protocol):
    def greet(self, neighbours: Sequence[int]) -> Greetings: ...

    def remarks(
        self, terms: Sequence[Terms], solution: Solution, previous: Solution | None
    ) -> Sequence[float]:
        """One number for each entry, or none at all."""


def exchange(
    greetings: Sequence[Greeting], to: Sequence[int], wait: Sequence[int]
) -> Generator[Exchange, Sequence[Arrival], list[Greeting]]:
    """Send a greeting to each of ``to``, and return one from each of ``wait``."""
    messages = [Message(other, pack(said)) for other, said in zip(to, greetings, strict=True)]
    arrivals = yield Exchange(messages, wait)
    return [unpack(payload or b"") for payload, _ in arrivals]

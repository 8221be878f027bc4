"""Run this rank's nodes, each as soon as the messages that it waits for have come."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from time import monotonic, perf_counter
from typing import Any, Protocol

from ..messaging.port import Port
from ..messaging.team import Tag, Team
from ..messaging.wire import Arrival, Parcel, Turn, seal, unseal

#: A busy rank looks up from its own nodes this often, in seconds.
_LOOK_UP = 5e-4
#: Nearby nodes run up to this many iterations before the rank moves on. Hundreds of nodes do not
#: fit in a core's cache, and one iteration of each in turn would fetch them all anew.
_ITERATIONS_A_VISIT = 4


class Node(Protocol):
    finished: bool

    def turn(self, iteration: int) -> Turn: ...

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


class Seat:
    """A node, its port, and how far its turn has got."""

    def __init__(self, node: Node, port: Port, place: int) -> None:
        self.node, self.port = node, port
        #: Where it comes on a tour of the graph.
        self.place = place
        #: The last iteration that it may start.
        self.limit = 0
        #: Measured seconds in the node's own code.
        self.busy = 0.0
        self.turn: Turn | None = None
        self.waiting: Sequence[int] = ()
        self.missing: set[int] = set()

    @property
    def started(self) -> int:
        """The last iteration that it has begun."""
        return self.port.iteration - (self.turn is None)


class Driver:
    """A node's iterates depend only on what it hears, so the order of running changes nothing."""

    def __init__(
        self, team: Team, seats: Sequence[Seat], rank_of: Sequence[int], real_time: bool
    ) -> None:
        self.seats = {seat.port.node: seat for seat in seats}
        self._team, self._rank_of, self._real_time = team, rank_of, real_time
        self._ready: list[tuple[int, int, Seat]] = []
        #: In real time: nodes whose messages are here, but not yet due.
        self._held: list[tuple[float, int, Sequence[Arrival]]] = []
        self._epoch = monotonic() - max((seat.port.ledger.clock for seat in seats), default=0.0)
        self._resting = list(seats)

    def run(self, limits: Mapping[int, int], halt: Callable[[], bool] = lambda: False) -> bool:
        """Run each node through its limit, an iteration. Returns ``False`` if halted before."""
        team, ready, held = self._team, self._ready, self._held
        for node, seat in self.seats.items():
            seat.limit = limits[node]
        for seat in self._resting:
            self._queue(seat)
        self._resting.clear()

        def has_news() -> object:
            return team.parcels or halt()

        while len(self._resting) < len(self.seats):
            if halt():
                return False
            if ready:
                team.poll()
            else:
                team.wait(has_news, self._awaited, held[0][0] if held else inf)
            while team.parcels:
                self._accept(unseal(team.parcels.popleft()))
            while held and held[0][0] <= monotonic():
                _, node, arrivals = heappop(held)
                self._wake(self.seats[node], arrivals)
            look_up = perf_counter() + _LOOK_UP
            while ready and perf_counter() < look_up:
                self._serve(heappop(ready)[2])
        return True

    def _queue(self, seat: Seat) -> None:
        heappush(self._ready, ((seat.port.iteration - 1) // _ITERATIONS_A_VISIT, seat.place, seat))

    def _awaited(self) -> set[int]:
        peers = {peer for seat in self.seats.values() for peer in seat.missing}
        return {self._rank_of[peer] for peer in peers} - {self._team.rank}

    def _accept(self, parcel: Parcel) -> None:
        sender, seat = parcel[0], self.seats[parcel[1]]
        seat.port.inbox[sender].append(parcel)
        if sender in seat.missing:
            seat.missing.remove(sender)
            if not seat.missing:
                self._queue(seat)

    def _serve(self, seat: Seat) -> None:
        if seat.turn is None:
            self._advance(seat, ())
        elif self._real_time:
            arrivals = seat.port.receive(seat.waiting)
            heappush(self._held, (self._epoch + seat.port.ledger.clock, seat.port.node, arrivals))
        else:
            self._advance(seat, seat.port.receive(seat.waiting))

    def _wake(self, seat: Seat, arrivals: Sequence[Arrival]) -> None:
        # The node goes on from the true time, so every real delay adds to the modelled ones.
        seat.port.ledger.clock = monotonic() - self._epoch
        self._advance(seat, arrivals)

    def _advance(self, seat: Seat, arrivals: Sequence[Arrival]) -> None:
        """Run a node until it has to wait, or has no iteration left."""
        port = seat.port
        while True:
            began = perf_counter()
            try:
                if seat.turn is not None:
                    messages, waiting, solved = seat.turn.send(arrivals)
                elif seat.node.finished or port.iteration > seat.limit:
                    self._resting.append(seat)
                    return
                else:
                    seat.turn = seat.node.turn(port.iteration)
                    messages, waiting, solved = next(seat.turn)
            except StopIteration:
                seat.turn, messages, waiting, solved = None, (), (), False
            spent = perf_counter() - began
            seat.busy += spent
            port.spend(spent, solved)
            for message in messages:
                if message.to in self.seats:
                    self._accept(port.send(message))
                else:
                    self._team.send(self._rank_of[message.to], Tag.PARCEL, seal(port.send(message)))
            if waiting:
                seat.waiting = waiting
                seat.missing = {peer for peer in waiting if not port.inbox[peer]}
                if not seat.missing:
                    self._queue(seat)
                return
            if seat.turn is None:
                port.end_iteration()
            arrivals = ()

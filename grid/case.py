"""A dispatch case: areas, their units and the ties between them.

Power is in MW, energy in MWh, cost in $/h and angles in radians. A period lasts one hour.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

#: One value for every period, or a value a period.
Profile = float | tuple[float, ...]

#: A user's own area. Given its export over each tie as CVXPY expressions, keyed by the tie's
#: label, it returns a CVXPY cost and constraints.
AreaModel = Callable[[Mapping[str, Any]], tuple[Any, Sequence[Any]]]


def per_period(profile: Profile, periods: int) -> list[float]:
    """Spell a profile out as one value a period."""
    if isinstance(profile, int | float):
        return [float(profile)] * periods
    return [float(value) for value in profile]


@dataclass(frozen=True)
class Unit:
    """A generator that costs ``c2·p² + c1·p + c0``, or follows ``points``."""

    name: str
    pmin: float
    pmax: float
    c2: float = 0.0
    c1: float = 0.0
    c0: float = 0.0
    #: A convex piecewise-linear cost as (MW, $/h) pairs. Its end segments extend to the limits.
    points: tuple[tuple[float, float], ...] = ()
    #: The share of ``pmax`` that is available, from 0 to 1.
    availability: Profile = 1.0
    #: The largest rise and fall from one period to the next.
    ramp_up: float = inf
    ramp_down: float = inf
    bus: int | None = None

    def limits(self, periods: int) -> tuple[list[float], list[float]]:
        """The least and most output in each period. A derated unit's minimum falls with it."""
        upper = [
            self.pmax * share if share else 0.0 for share in per_period(self.availability, periods)
        ]
        return [min(self.pmin, most) for most in upper], upper


@dataclass(frozen=True)
class Storage:
    """A store that charges or discharges at up to ``power`` and holds up to ``energy``."""

    name: str
    energy: float
    power: float
    #: Over a round trip. Its square root applies on the way in and again on the way out.
    efficiency: float = 1.0
    initial: float = 0.0
    #: The level after the last period. ``None`` means the initial level.
    final: float | None = None
    bus: int | None = None

    @property
    def final_level(self) -> float:
        return self.initial if self.final is None else self.final


class Branch(NamedTuple):
    """A line inside an area, with ``angle_from − angle_to − shift = reactance · flow``."""

    name: str
    from_bus: int
    to_bus: int
    #: In radians per MW. ``None`` is a DC line, whose flow is free of the angles.
    reactance: float | None
    shift: float = 0.0
    lower: float = -inf
    upper: float = inf


@dataclass(frozen=True)
class Network:
    """The buses and branches that an area keeps to itself under the ``dc`` model."""

    buses: tuple[int, ...]
    #: Each bus's demand. With many periods it is scaled to follow the area's.
    demand: tuple[float, ...]
    branches: tuple[Branch, ...] = ()


@dataclass(frozen=True)
class Area:
    """All that one area knows about itself. With a ``model``, that is the whole area."""

    name: str
    demand: Profile = 0.0
    units: tuple[Unit, ...] = ()
    storage: tuple[Storage, ...] = ()
    network: Network | None = None
    model: AreaModel | None = None

    def bus_demand(self, periods: int) -> list[list[float]]:
        """The demand of each bus in each period. An area with no network is one bus."""
        totals = per_period(self.demand, periods)
        if self.network is None:
            return [totals]
        base = sum(self.network.demand)
        scales = [total / base if base else 1.0 for total in totals]
        return [[load * scale for scale in scales] for load in self.network.demand]


@dataclass(frozen=True)
class Tie:
    """A line between two areas. Flow is positive from ``from_area`` to ``to_area``."""

    from_area: str
    to_area: str
    limit: float = inf
    #: The most that may flow backwards. ``None`` means ``limit``; below 0 it forces a flow.
    reverse_limit: float | None = None
    #: In $/MWh, on flow in either direction. Each end bears half.
    wheeling: float = 0.0
    name: str = ""
    #: Under ``dc``: where the tie lands, and its physics as for a :class:`Branch`.
    from_bus: int | None = None
    to_bus: int | None = None
    reactance: float | None = None
    shift: float = 0.0

    @property
    def lower(self) -> float:
        return -(self.limit if self.reverse_limit is None else self.reverse_limit)

    @property
    def upper(self) -> float:
        return self.limit


def tie_labels(ties: Sequence[Tie]) -> list[str]:
    """A distinct label for each tie: its name, or ``from-to``, numbered if that is taken."""
    taken = {tie.name for tie in ties}
    next_number: dict[str, int] = {}
    labels = []
    for tie in ties:
        label = tie.name
        if not label:
            label = stem = f"{tie.from_area}-{tie.to_area}"
            while label in taken:
                next_number[stem] = next_number.get(stem, 1) + 1
                label = f"{stem}#{next_number[stem]}"
            taken.add(label)
        labels.append(label)
    return labels


@dataclass(frozen=True)
class Outline:
    """The public part of a case: who the areas are and how they are tied."""

    name: str
    areas: tuple[str, ...]
    ties: tuple[Tie, ...]
    periods: int = 1
    model: str = "transport"


@dataclass(frozen=True)
class Case:
    """A whole case. The order of ``areas`` is the paper's Gauss–Seidel order."""

    areas: tuple[Area, ...]
    ties: tuple[Tie, ...] = ()
    name: str = "case"
    periods: int = 1

    @property
    def model(self) -> str:
        return "dc" if any(area.network is not None for area in self.areas) else "transport"

    @property
    def outline(self) -> Outline:
        names = tuple(area.name for area in self.areas)
        return Outline(self.name, names, tuple(self.ties), self.periods, self.model)

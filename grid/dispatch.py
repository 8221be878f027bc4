"""What an area does at a solution, whether that was found centrally or by the agents."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

#: A float for one period, and a list for many.
Series = float | list[float]


def series(values: Iterable[float]) -> Series:
    floats = [float(value) for value in values]
    return floats[0] if len(floats) == 1 else floats


def values_of(value: Series) -> list[float]:
    return value if isinstance(value, list) else [value]


@dataclass(frozen=True)
class UnitOutput:
    name: str
    p: Series


@dataclass(frozen=True)
class StorageSchedule:
    name: str
    charge: Series
    discharge: Series
    #: At the end of each period.
    level: Series


@dataclass(frozen=True)
class BusPrice:
    bus: int
    price: Series


@dataclass(frozen=True)
class BranchFlow:
    name: str
    from_bus: int
    to_bus: int
    flow: Series
    #: Whether the flow is at a limit in any period.
    congested: bool = False


@dataclass(frozen=True)
class AreaDispatch:
    name: str
    #: Under ``dc``, the mean of the nodal prices weighted by load. ``None`` for a user's model.
    price: Series | None
    units: tuple[UnitOutput, ...] = ()
    storage: tuple[StorageSchedule, ...] = ()
    buses: tuple[BusPrice, ...] = ()
    branches: tuple[BranchFlow, ...] = ()
    #: The values of the named variables of a user's model, flattened.
    variables: dict[str, Series] = field(default_factory=dict)


def at_limit(flows: Iterable[float], lower: float, upper: float, within: float = 1e-3) -> bool:
    return any(flow <= lower + within or flow >= upper - within for flow in flows)

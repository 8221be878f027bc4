"""Put a node together from the parts that the settings choose."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..agents.agent import Agent
from ..agents.coupling import Start
from ..agents.link import CompressedLink, Link
from ..agents.penalty import MOST_CHANGES
from ..agents.solvers import make_solver
from ..agents.solvers.base import TieEnd
from ..agents.stale import StaleLink, TokenLink
from ..agents.stopping import BOTH, STOP_RULES
from ..coordinator.ratio import Coordinator
from ..grid.case import Area
from ..messaging.port import Port
from ..messaging.simulated import SimulatedPort
from .plan import Plan
from .settings import Settings

#: Starting points by the number of a tie, with each centre as the ``from`` area's value.
Starts = Mapping[int, Sequence[Start]]


def build_agent(
    plan: Plan, node: int, area: Area, settings: Settings, starts: Starts, trace: bool
) -> Agent:
    assert settings.tol is not None
    return Agent(
        make_solver(area, plan.ends_of(node), plan.outline.periods, settings.solver),
        [_build_link(plan, node, other, settings, starts) for other in plan.graph[node]],
        stop=STOP_RULES[settings.stop],
        tol=settings.tol,
        lag=plan.lags[plan.group_of[node]],
        coordinator=plan.coordinator,
        mirrored=settings.links.resend,
        trace=trace,
    )


def build_coordinator(plan: Plan, settings: Settings) -> Coordinator:
    return Coordinator(len(plan.areas), settings.balance.scale, MOST_CHANGES, BOTH)


def build_ports(plan: Plan, nodes: Sequence[int], settings: Settings, trace: bool) -> list[Port]:
    if settings.links.instant:
        return [Port(node, plan.peers(node), trace) for node in nodes]
    names = plan.names
    return [
        SimulatedPort(
            node,
            names[node],
            {peer: names[peer] for peer in plan.peers(node)},
            settings.links,
            trace,
        )
        for node in nodes
    ]


def _build_link(plan: Plan, node: int, other: int, settings: Settings, starts: Starts) -> Link:
    ends, first = plan.ends[node][other], plan.turn[node] < plan.turn[other]
    coupling = settings.parts.coupling(
        [end.size for end in ends],
        [start for end in ends for start in _starts(end, first, settings, starts)],
        settings.tie_rule,
    )
    if not settings.links.resend:
        kind = StaleLink if coupling.simultaneous else TokenLink
        return kind(other, first, coupling, settings.links.max_stale)
    if not settings.compression.lossless:
        return CompressedLink(other, first, coupling, settings.compression)
    return Link(other, first, coupling)


def _starts(end: TieEnd, first: bool, settings: Settings, starts: Starts) -> list[Start]:
    if end.number not in starts:
        assert settings.penalty is not None
        return [Start(0.0, settings.penalty, 0.0)] * end.size
    sign = end.sign if first else -end.sign
    return [start._replace(centre=sign * start.centre) for start in starts[end.number]]

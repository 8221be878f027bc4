"""All that every rank may know of a run: who is tied to whom, in what order, on which rank."""

from __future__ import annotations

from ..agents.solvers.base import TieEnd
from ..grid.case import Outline, tie_labels
from ..grid.feasibility import listing
from ..messaging.wire import COORDINATOR
from .graph import colours, flooding_lag, islands, place, tour, widest_tree
from .settings import Settings


class Plan:
    """Made from the public outline alone. Nodes are the areas and then any coordinator."""

    def __init__(self, outline: Outline, settings: Settings, ranks: int) -> None:
        self.outline = outline
        self.areas = range(len(outline.areas))
        self.labels = tie_labels(outline.ties)
        index = {name: area for area, name in enumerate(outline.areas)}
        pairs = [
            (index[tie.from_area], index[tie.to_area], tie.upper - tie.lower)
            for tie in outline.ties
        ]
        tree = widest_tree(len(self.areas), pairs)
        #: For each area and each of its neighbours, its ends of the ties between them.
        self.ends: list[dict[int, list[TieEnd]]] = [{} for _ in self.areas]
        for number, (tie, label) in enumerate(zip(outline.ties, self.labels, strict=True)):
            start, end, _ = pairs[number]
            for area, other, sign in ((start, end, 1), (end, start, -1)):
                own = TieEnd(
                    tie,
                    number,
                    label,
                    sign,
                    outline.periods,
                    number in tree,
                )
                self.ends[area].setdefault(other, []).append(own)
        self.graph = [sorted(ends) for ends in self.ends]
        #: Of two neighbours, the one with the lower turn solves first.
        self.turn = colours(self.graph) if settings.order == "colour" else list(self.areas)
        self.rank_of = place(self.graph, ranks)
        self.tour = tour(self.graph)
        self.names = list(outline.areas)
        self.coordinator: int | None = None
        #: The groups of nodes that stop together, and how many iterations each takes to agree.
        self.groups = islands(self.graph)
        if settings.parts.adapter == "coordinator":
            self.coordinator = len(self.areas)
            self.names.append(COORDINATOR)
            self.tour.append(self.coordinator)
            self.rank_of.append(self.coordinator if ranks > self.coordinator else 0)
            self.groups, self.lags = [list(range(len(self.names)))], [0]
        else:
            self.lags = [self._lag(group, settings) for group in self.groups]
        self.group_of = {node: at for at, group in enumerate(self.groups) for node in group}
        settings.links.check_names(
            {COORDINATOR: outline.areas}
            | {
                name: [COORDINATOR, *(self.names[other] for other in self.graph[area])]
                for name, area in index.items()
            }
        )

    def peers(self, node: int) -> list[int]:
        if node == self.coordinator:
            return list(self.areas)
        return self.graph[node] + ([] if self.coordinator is None else [self.coordinator])

    def ends_of(self, area: int) -> list[TieEnd]:
        """An area's tie ends, in the order of its entries."""
        return [end for other in self.graph[area] for end in self.ends[area][other]]

    def nodes_on(self, rank: int) -> list[int]:
        return [node for node, holder in enumerate(self.rank_of) if holder == rank]

    def describe(self, rank: int) -> str:
        nodes = self.nodes_on(rank)
        names = [self.names[node] for node in nodes if node != self.coordinator]
        held = [listing("area", names)] if names else []
        held += ["the coordinator"] * (self.coordinator in nodes)
        return f"rank {rank} ({', and '.join(held) or 'idle'})"

    def _lag(self, island: list[int], settings: Settings) -> int:
        ordered = sorted(island, key=self.turn.__getitem__)
        if settings.links.resend:
            return flooding_lag(self.graph, ordered, settings.parts.coupling.simultaneous)
        # Each hop may be held up for as long as a value may be stale.
        return flooding_lag(self.graph, ordered, True) * (settings.links.max_stale + 1)

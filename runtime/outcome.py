"""Decide what a run came to, and put it into words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import exp, fsum, inf, log
from typing import NamedTuple

from ..agents.solvers.base import MW_A_RADIAN
from ..agents.stopping import BOTH, UNSETTLED, Objections
from ..grid.dispatch import at_limit, series
from ..grid.errors import TielineError
from ..grid.feasibility import Infeasibility, describe
from .plan import Plan
from .reports import AreaReport, tie_spans
from .result import Result, Status, TieResult
from .settings import Settings

#: Eq. 11 has stopped too early if the two ends of a tie differ by more than this many MW.
PREMATURE_MW = 1.0
_GRAVITY: tuple[Status, ...] = ("converged", "max_iterations", "interrupted", "infeasible")


class Verdict(NamedTuple):
    status: Status
    iteration: int


def verdicts(plan: Plan, votes: Mapping[int, tuple[int, int]], max_iter: int) -> list[Verdict]:
    """Judge each group from its areas' last iteration and objections.

    At the iteration limit the last few objections have not spread yet, so they are pooled here.
    """
    found = []
    for group, lag in zip(plan.groups, plan.lags, strict=True):
        pooled, last = Objections(lag), votes[group[0]][0]
        pooled.bits = 0
        for node in group:
            pooled.bits |= votes[node][1] if node in votes else 0
        open_ages = [age for age in range(lag + 1) if pooled.against(age) != BOTH]
        if open_ages and (pooled.agreed or last >= max_iter):
            proved = pooled.against(open_ages[-1]) & UNSETTLED
            found.append(Verdict("infeasible" if proved else "converged", last - open_ages[-1]))
        else:
            found.append(Verdict("max_iterations" if last >= max_iter else "interrupted", last))
    return found


def gravest(found: Sequence[Verdict]) -> Status:
    return max((verdict.status for verdict in found), key=_GRAVITY.index)


def tie_results(plan: Plan, areas: Sequence[AreaReport]) -> tuple[TieResult, ...]:
    results: list[TieResult] = []
    periods = plan.outline.periods
    for tie, label, (start, end) in zip(
        plan.outline.ties, plan.labels, tie_spans(plan), strict=True
    ):
        ours, theirs = (
            areas[start.area].entries[start.entries],
            areas[end.area].entries[end.entries],
        )
        values = [(x - y) / 2 + 0.0 for x, y in zip(ours, theirs, strict=True)]
        # Where messages can be lost, the end that solves later holds the newer multiplier.
        owner = max(start, end, key=lambda span: plan.turn[span.area])
        multipliers = areas[owner.area].multipliers[owner.entries]
        penalties = areas[owner.area].penalties[owner.entries]
        even = min(penalties) == max(penalties)
        result = TieResult(
            label,
            tie.from_area,
            tie.to_area,
            flow=series(values[:periods]),
            multiplier=series(multipliers[:periods]),
            penalty=penalties[0] if even else exp(fsum(map(log, penalties)) / len(penalties)),
            mismatch=max(abs(x + y) for x, y in zip(ours, theirs, strict=True)),
            full=at_limit(values[:periods], tie.lower, tie.upper),
            limit=tie.upper if tie.upper < inf else None,
            reverse_limit=-tie.lower if tie.lower > -inf else None,
        )
        if tie.reactance is not None:
            angle = series([value / MW_A_RADIAN for value in values[periods:]])
            priced = series([value * MW_A_RADIAN for value in multipliers[periods:]])
            result = replace(result, angle=angle, angle_multiplier=priced)
        results.append(result)
    return tuple(results)


def check_mirrors(plan: Plan, areas: Sequence[AreaReport], tol: float) -> None:
    """The stop rule means nothing unless both ends of each tie reached the same multipliers."""
    for label, ends in zip(plan.labels, tie_spans(plan), strict=True):
        ours, theirs = (areas[end.area].multipliers[end.entries] for end in ends)
        if any(abs(one - other) > tol for one, other in zip(ours, theirs, strict=True)):
            raise TielineError(
                f"the two ends of tie {label!r} worked out different multipliers, so the answer "
                "is void: a penalty rule keeps state, or the ranks run different software"
            )


def proved_infeasibility(
    plan: Plan, areas: Sequence[AreaReport], found: Sequence[Verdict], tol: float
) -> Infeasibility:
    """Name the areas whose ties stay apart. If both ends want to import, they are short."""
    periods, names = plan.outline.periods, plan.outline.areas
    gaps = [
        (-(x + y), entry % periods, entry < periods, start.area, end.area)
        for start, end in tie_spans(plan)
        if found[plan.group_of[start.area]].status == "infeasible"
        for entry, (x, y) in enumerate(
            zip(
                areas[start.area].entries[start.entries],
                areas[end.area].entries[end.entries],
                strict=True,
            )
        )
        if abs(x + y) >= tol
    ]
    worst, period, *_ = max(gaps, key=lambda gap: abs(gap[0]))
    if plan.outline.model == "transport":
        gaps = [gap for gap in gaps if gap[1] == period and gap[0] * worst > 0]
    group = [names[area] for area in sorted({area for gap in gaps for area in gap[3:]})]
    if plan.outline.model == "transport":
        return describe(plan.outline, group, fsum(gap[0] for gap in gaps), period)
    apart = (
        f"cannot agree on flows within their branches' limits, and stay {abs(worst):,.6g} MW apart"
    )
    return describe(plan.outline, group, reason=apart)


def conclude(result: Result, settings: Settings, cause: str, saved: bool) -> Result:
    """Add the gap and the message, and unmask a premature stop."""
    status, gap = result.status, None
    if result.cost and result.lower_bound is not None:
        gap = (result.cost - result.lower_bound) / abs(result.cost)
    apart = f"the two ends of a tie differ by {result.max_mismatch:,.4g} MW"
    if (
        status == "converged"
        and settings.stop == "paper"
        and (result.max_mismatch or 0) > PREMATURE_MW
    ):
        status = "premature"
    remedy = "a larger --max-iter" + ("" if settings.method == "auto" else ", or --method auto")
    kept = "go on with --resume" if saved else "nothing was saved, for want of --checkpoint"
    messages = {
        "converged": f"the {settings.stop} stop rule held on every tie",
        "premature": f"Eq. 11 held while {apart}, so the cost is wrong; use --stop strict",
        "max_iterations": f"this is the last iterate, not an optimum: {apart}; try {remedy}",
        "interrupted": f"stopped by {cause}, so this is the last iterate, not an optimum; {kept}",
    }
    return replace(result, status=status, gap=gap, message=messages[status])

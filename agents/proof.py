"""An area's share of a proof, from the iteration alone, that the case is infeasible.

On an infeasible case the mismatches r settle at fixed values while the multipliers drift by
``d = −c·r`` for ever. Agreement needs ``Σ d·entries = 0`` over all areas, and at the iterate that
sum is ``Σ d·r < 0``. If no area can raise its own part by more than 0.4 of its ties' ``|d·r|``,
then with two ends a tie the sum stays negative, and no agreement exists (Farkas' lemma).
"""

from __future__ import annotations

from collections.abc import Sequence

from .link import Link
from .solvers.base import AreaSolver

#: A proof is tried in every so many iterations.
PROOF_INTERVAL = 10
#: The proof covers flows up to this many MW on a tie with no limit.
REACH_MW = 1e6
_SHARE = 0.4


def proves_infeasible(solver: AreaSolver, links: Sequence[Link], tol: float) -> bool:
    """Whether this area's part of the proof holds. It fails if the area has no mismatch."""
    direction, gain, allowance, largest, moved = [], 0.0, 0.0, 0.0, 0.0
    for link in links:
        coupling = link.coupling
        moved = max(moved, *map(abs, coupling.moves))
        for own, mismatch, drift in zip(
            link.said[: link.size], coupling.mismatches, coupling.drifts, strict=True
        ):
            if abs(mismatch) < tol or drift * mismatch > 0:
                drift = 0.0
            direction.append(drift)
            gain += drift * own
            allowance -= _SHARE * drift * mismatch
            largest = max(largest, abs(mismatch))
    # While the flows still move the proof would fail, and it can cost a solve.
    if not allowance or moved > largest:
        return False
    scale = max(map(abs, direction))
    best = scale * solver.support([drift / scale for drift in direction], REACH_MW)
    return best - gain <= allowance

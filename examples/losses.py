"""An area with B-coefficient losses, as a CVXPY model beside two built-in areas.

Run it with ``python losses.py``.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

import tieline
from tieline import Area, Case, Tie, Unit

DEMAND = 400.0
LOSS_MATRIX = np.array([[1.2e-4, 2e-5], [2e-5, 1.8e-4]])  # per MW


def hills(exports: Mapping[str, Any]) -> tuple[Any, list[Any]]:
    output = cp.Variable(2, name="output")  # a named variable appears in the result
    cost = [0.004, 0.006] @ cp.square(output) + [9.0, 8.0] @ output
    # Kron's balance is an equality, which is not convex. Relaxed to "at least", it stays tight
    # as long as power has a positive price.
    supplied = cp.sum(output) - cp.quad_form(output, LOSS_MATRIX)
    return cost, [supplied >= DEMAND + sum(exports.values()), output >= 50, output <= 400]


CASE = Case(
    areas=(
        Area("hills", model=hills),
        Area("town", 300, (Unit("T1", 0, 400, 0.01, 11.0),)),
        Area("port", 200, (Unit("P1", 0, 300, 0.02, 10.0),)),
    ),
    ties=(Tie("hills", "town", 150), Tie("hills", "port", 60), Tie("town", "port", 100)),
)


def wasted_mw(result: tieline.Result) -> float:
    """The slack of the relaxed balance. Unless it is 0, the dispatch is not physical."""
    output = np.array(result.areas[0].variables["output"])
    exported = np.sum([tie.flow for tie in result.ties if tie.from_area == "hills"])
    return float(output.sum() - output @ LOSS_MATRIX @ output - DEMAND - exported)


if __name__ == "__main__":
    result = tieline.solve(CASE, method="auto")
    print(f"{result.status} after {result.iterations} iterations, at {result.cost:.2f} $/h")
    if abs(wasted_mw(result)) > 1e-3:
        raise SystemExit(f"the relaxation is not tight: {wasted_mw(result):.3f} MW is wasted")
    print("the relaxation is tight")

"""An area with an emission cap over six hours, and a spinning reserve in each of them.

Run it with ``mpirun -n 2 python emission_cap.py``: each area is then on its own rank.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

import tieline
from tieline import Area, Case, Tie, Unit

DEMAND = np.array([260.0, 280, 340, 400, 380, 300])
CAP_TONNES, RESERVE_MW = 1250.0, 120.0
COAL_MW, GAS_MW = 300.0, 200.0


def basin(exports: Mapping[str, Any]) -> tuple[Any, list[Any]]:
    coal = cp.Variable(len(DEMAND), name="coal", bounds=[60, COAL_MW])
    gas = cp.Variable(len(DEMAND), name="gas", bounds=[0, GAS_MW])
    cost = cp.sum(0.01 * coal**2 + 14 * coal + 0.03 * gas**2 + 26 * gas)
    return cost, [
        coal + gas == DEMAND + exports["basin-bay"],
        cp.sum(0.95 * coal + 0.4 * gas) <= CAP_TONNES,
        COAL_MW + GAS_MW - coal - gas >= RESERVE_MW,
    ]


CASE = Case(
    areas=(
        Area("basin", model=basin),
        Area("bay", (150, 160, 220, 260, 240, 180), (Unit("B1", 0, 400, 0.04, 22.0),)),
    ),
    ties=(Tie("basin", "bay", 100),),
    periods=len(DEMAND),
)

if __name__ == "__main__":
    from mpi4py import MPI

    result = tieline.solve(CASE, method="auto", comm=MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        coal, gas = (np.sum(result.areas[0].variables[name]) for name in ("coal", "gas"))
        print(f"{result.status} after {result.iterations} iterations, at {result.cost:.2f} $")
        print(f"emissions: {0.95 * coal + 0.4 * gas:.1f} of {CAP_TONNES:.0f} t")

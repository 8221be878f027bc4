"""Solve on the launcher's ranks, or centrally, and print the time and the memory as JSON.

timed_solve.py '{"generate": {...} or "load": {...}, "solve": {...} or null}'
"""

from __future__ import annotations

import json
import resource
import sys

from mpi4py import MPI

import tieline


def main() -> None:
    job, world = json.loads(sys.argv[1]), MPI.COMM_WORLD
    case = None
    if world.rank == 0 and "load" in job:
        case = tieline.load_case(**job["load"])
    elif world.rank == 0:
        case = tieline.generate_case(**job["generate"])
    if job["solve"] is None:
        assert case is not None
        central = tieline.reference(case)
        found = {"cost": central.cost, "total": central.seconds}
    else:
        result = tieline.solve(case, comm=world, timeout=900, **job["solve"])
        seconds, ran = result.seconds, result.iterations + result.communication.stopping_iterations
        found = {
            "cost": result.cost or 0.0,
            "iterations": result.iterations,
            "solve": seconds.solve,
            "iteration": seconds.solve / ran,
            "total": seconds.setup + seconds.solve + seconds.gather,
        }
    peaks = world.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    if peaks:
        print(json.dumps(found | {"memory": sum(peaks), "largest_rank": max(peaks)}))


if __name__ == "__main__":
    main()

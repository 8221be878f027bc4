"""Time DISROPT's ADMM on ren-10, one area a rank, and print the seconds an iteration takes.

DISROPT is under the GPL. Only this script imports it, and nothing imports this script.
"""

from __future__ import annotations

from time import perf_counter

import numpy as np
from disropt.agents import Agent
from disropt.algorithms.admm import ADMM
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

import tieline

ITERATIONS = 100


def local_problem(case: tieline.Case, rank: int) -> Problem:
    """Its ADMM agrees on one whole vector: here every unit's output, and then every tie's flow."""
    area, units = case.areas[rank], [unit for each in case.areas for unit in each.units]
    own = np.array([unit in area.units for unit in units] + [False] * len(case.ties))
    pad = [0.0] * len(case.ties)
    c2, c1 = ([getattr(unit, key) for unit in units] + pad for key in ("c2", "c1"))
    lower = np.array([unit.pmin for unit in units] + [tie.lower for tie in case.ties])
    upper = np.array([unit.pmax for unit in units] + [tie.upper for tie in case.ties])
    imports = [(tie.to_area == area.name) - (tie.from_area == area.name) for tie in case.ties]
    balance = own + np.array([0.0] * len(units) + imports)
    held = balance != 0
    x, picks = Variable(len(own)), np.eye(len(own))[:, held]
    cost = QuadraticForm(x, np.diag(own * c2), (own * c1)[:, None])
    limits = [picks @ x <= upper[held, None], picks @ x >= lower[held, None]]
    return Problem(cost, [balance[:, None] @ x == area.demand, *limits])


def main() -> None:
    world, case = MPI.COMM_WORLD, tieline.load_case("ren-10")
    assert isinstance(case, tieline.Case)
    others = [rank for rank in range(world.size) if rank != world.rank]
    agent = Agent(in_neighbors=others, out_neighbors=others)
    agent.set_problem(local_problem(case, world.rank))
    shape = agent.problem.input_shape
    admm = ADMM(agent, {rank: np.zeros(shape) for rank in range(world.size)}, np.zeros(shape))
    admm.run(iterations=3, penalty=0.002)  # so that no import is timed
    world.Barrier()
    began = perf_counter()
    admm.run(iterations=ITERATIONS, penalty=0.002)
    seconds = (perf_counter() - began) / ITERATIONS
    cost = world.reduce(float(np.sum(agent.problem.objective_function.eval(admm.x))))
    if cost is not None:
        print(seconds, cost + sum(unit.c0 for area in case.areas for unit in area.units))


if __name__ == "__main__":
    main()

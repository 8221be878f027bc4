"""A user's own area, given as a CVXPY cost and constraints over its exports."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import sha256
from math import inf
from typing import Any

import cvxpy
import numpy as np
from scipy import sparse

from ...grid.case import Area
from ...grid.custom import build_model
from ...grid.dispatch import AreaDispatch, series
from ...grid.errors import InputError, SolverError
from .backends import solve_cvxpy
from .base import AreaInfeasibleError, Solution, Terms, TieEnd

cp: Any = cvxpy


class CustomSolver:
    """Calls the model once and compiles it once. A solution's detail is its named variables."""

    def __init__(self, area: Area, ends: Sequence[TieEnd], periods: int) -> None:
        self._name = area.name
        self._count = periods * len(ends)
        self._entries = cp.Variable(max(self._count, 1))
        exports = {
            end.label: self._entries[number * periods : (number + 1) * periods]
            if periods > 1
            else self._entries[number]
            for number, end in enumerate(ends)
        }
        self._cost, self._constraints = build_model(area, exports)
        self._model = cp.Problem(cp.Minimize(self._cost), self._constraints)
        self._named = [
            variable
            for variable in self._model.variables()
            if variable.name() != f"var{variable.id}"
        ]
        for end, export in zip(ends, exports.values(), strict=True):
            if end.tie.wheeling:
                self._cost = self._cost + end.tie.wheeling / 2 * cp.sum(cp.abs(export))
            self._constraints += [export >= end.lower] * (end.lower > -inf)
            self._constraints += [export <= end.upper] * (end.upper < inf)

        size = self._entries.size
        self._terms = cp.Parameter(size), cp.Parameter(size, nonneg=True), cp.Parameter(size)
        multipliers, penalties, centres = self._terms
        # A variable for the distance keeps the problem linear in its parameters.
        distance = cp.Variable(size)
        objective = self._cost - multipliers @ self._entries + penalties @ cp.square(distance) / 2
        self._problem = cp.Problem(
            cp.Minimize(objective), [*self._constraints, distance == self._entries - centres]
        )
        self.solve([(0.0, 1.0, 0.0)] * self._count)

    def solve(self, terms: Sequence[Terms]) -> Solution:
        columns = np.transpose(terms or [(0.0, 1.0, 0.0)])
        for parameter, column in zip(self._terms, columns, strict=True):
            parameter.value = column
        status = solve_cvxpy(self._problem)
        if status == "infeasible":
            raise AreaInfeasibleError(
                self._name, reason="cannot meet its model's constraints within its ties' limits"
            )
        if status == "unbounded":
            raise InputError(f"area {self._name!r}: its model's cost falls without end")
        if status != "optimal":
            raise SolverError(f"area {self._name!r}: its local solve ended as {status!r}")
        detail = [value for named in self._named for value in np.ravel(named.value).tolist()]
        entries = self._entries.value[: self._count].tolist()
        return Solution(entries, float(self._cost.value), detail)

    def dispatch(self, solution: Solution) -> AreaDispatch:
        variables, start = {}, 0
        for named in self._named:
            variables[named.name()] = series(solution.detail[start : start + named.size])
            start += named.size
        return AreaDispatch(self._name, None, variables=variables)

    def projection_residual(self, solution: Solution, multipliers: Sequence[float]) -> float:
        """A model need have no gradient, so a proximal step stands in for the projected one."""
        entries = solution.entries
        moved = self.solve([(m, 1.0, x) for m, x in zip(multipliers, entries, strict=True)])
        return float(np.sum(np.subtract(entries, moved.entries) ** 2))

    def dual_value(self, solution: Solution, multipliers: Sequence[float], reach: float) -> float:
        return self._least(self._cost, multipliers, reach)

    def support(self, direction: Sequence[float], reach: float) -> float:
        return -self._least(0, direction, reach)

    def fingerprint(self) -> str:
        """A digest of the model's form and numbers, by which a checkpoint knows it again."""
        digest = sha256()
        parts = [self._model.objective, *self._model.constraints]
        while parts:
            part = parts.pop()
            digest.update(type(part).__name__.encode())
            if isinstance(part, cp.Constant | cp.Parameter):
                value = part.value.toarray() if sparse.issparse(part.value) else part.value
                digest.update(np.asarray(value, dtype=float).tobytes())
            parts += part.args
        return digest.hexdigest()

    def _least(self, cost: Any, prices: Sequence[float], reach: float) -> float:
        objective = cost - np.array(prices or [0.0]) @ self._entries
        within = [cp.abs(self._entries) <= reach] if reach < inf else []
        problem = cp.Problem(cp.Minimize(objective), self._constraints + within)
        if solve_cvxpy(problem) != "optimal":
            return -inf
        return float(problem.value - 1e-8 * (1 + abs(problem.value)))

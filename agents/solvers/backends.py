"""Numerical solvers for an area's program. Each is set up once; only the objective changes.

Each library is imported when it is first used, since a rank should load only what it needs.
"""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ...grid.errors import SolverError
from .program import Array


class Constraints(NamedTuple):
    """``matrix·x = right`` and ``lower ≤ x ≤ upper``."""

    matrix: Any
    right: Array
    lower: Array
    upper: Array


class Backend(Protocol):
    def __init__(self, constraints: Constraints) -> None: ...

    def solve(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        """Minimise ``½·quadratic·x² + linear·x``: x, and each equation's marginal cost.

        Raises ``SolverError`` unless the solver says that it has solved the problem.
        """


def _diagonal(values: Array) -> Any:
    """A diagonal matrix that keeps its zeros, so that an update has the same pattern."""
    index = np.arange(len(values) + 1)
    return sparse.csc_matrix((values, index[:-1], index), shape=(len(values), len(values)))


class Piqp:
    """A proximal interior-point method: accurate, and untroubled by linear costs."""

    def __init__(self, constraints: Constraints) -> None:
        import piqp

        self._solved = piqp.PIQP_SOLVED
        self._solver = piqp.SparseSolver()
        settings = self._solver.settings
        settings.eps_abs, settings.eps_rel = 1e-9, 1e-11
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 1e-9, 1e-12
        matrix, right, lower, upper = constraints
        ones = np.ones(len(lower))
        self._hessian = _diagonal(ones.copy())
        self._solver.setup(P=self._hessian, c=ones, A=matrix, b=right, x_l=lower, x_u=upper)

    def solve(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        self._hessian.data[:] = quadratic
        self._solver.update(P=self._hessian, c=linear)
        status = self._solver.solve()
        if status != self._solved:
            raise SolverError(f"PIQP ended as {status.name}")
        return np.array(self._solver.result.x), -self._solver.result.y


class Osqp:
    """Warm-started from the last solve. Its default tolerance of 1e-3 would swamp a tol of 1e-4."""

    def __init__(self, constraints: Constraints) -> None:
        import osqp

        matrix, right, lower, upper = constraints
        self._equations = len(right)
        self._quadratic = np.ones(len(lower))
        self._solver = osqp.OSQP()
        self._solver.setup(
            _diagonal(self._quadratic.copy()),
            np.zeros(len(lower)),
            sparse.vstack([matrix, sparse.identity(len(lower))], format="csc"),
            np.concatenate([right, lower]),
            np.concatenate([right, upper]),
            eps_abs=1e-10,
            eps_rel=1e-11,
            max_iter=20_000,
            verbose=False,
        )

    def solve(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        if not np.array_equal(quadratic, self._quadratic):
            self._quadratic = quadratic
            self._solver.update(Px=quadratic)
        self._solver.update(q=linear)
        result = self._solver.solve(raise_error=False)
        if result.info.status != "solved":
            raise SolverError(f"OSQP ended as {result.info.status!r}")
        return np.array(result.x), -result.y[: self._equations]


class Clarabel:
    """The fallback: an interior-point method of another design, set up afresh for each solve."""

    def __init__(self, constraints: Constraints) -> None:
        matrix, right, lower, upper = constraints
        identity = sparse.identity(len(lower), format="csr")
        fixed = lower == upper
        below, above = np.isfinite(upper) & ~fixed, np.isfinite(lower) & ~fixed
        self._equations, self._equalities = len(right), len(right) + int(fixed.sum())
        blocks = [matrix, identity[fixed], identity[below], -identity[above]]
        self._matrix = sparse.vstack(blocks, format="csc")
        self._right = np.concatenate([right, lower[fixed], upper[below], -lower[above]])

    def solve(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        import clarabel

        inequalities = len(self._right) - self._equalities
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(inequalities)]
        for tolerance in (1e-11, 1e-8):
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
            result = clarabel.DefaultSolver(
                _diagonal(quadratic), linear, self._matrix, self._right, cones, settings
            ).solve()
            if result.status == clarabel.SolverStatus.Solved:
                return np.array(result.x), -np.array(result.z)[: self._equations]
        raise SolverError(f"Clarabel ended as {result.status}")


class Cvxpy:
    """A parametrised CVXPY problem, compiled on its first solve."""

    def __init__(self, constraints: Constraints) -> None:
        import cvxpy

        cp: Any = cvxpy
        matrix, right, lower, upper = constraints
        self._x = cp.Variable(len(lower), bounds=[lower, upper])
        self._quadratic = cp.Parameter(len(lower), nonneg=True)
        self._linear = cp.Parameter(len(lower))
        self._equations = matrix @ self._x == right
        objective = self._quadratic @ cp.square(self._x) / 2 + self._linear @ self._x
        self._problem = cp.Problem(cp.Minimize(objective), [self._equations])

    def solve(self, quadratic: Array, linear: Array) -> tuple[Array, Array]:
        self._quadratic.value, self._linear.value = quadratic, linear
        status = solve_cvxpy(self._problem)
        if status != "optimal":
            raise SolverError(f"CVXPY ended as {status!r}")
        return np.array(self._x.value), -np.array(self._equations.dual_value)


def solve_cvxpy(problem: Any) -> str:
    """Solve as tightly as Clarabel can, and return CVXPY's status.

    The solver stays the same, since CVXPY compiles a problem again for another.
    """
    import cvxpy

    status = "failed"
    for tolerance in (1e-12, 1e-10, 1e-8):
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of inaccuracy, which the status says too
                problem.solve(solver="CLARABEL", warm_start=False, **tolerances)
        except cvxpy.SolverError:
            continue
        status = problem.status
        if status in ("optimal", "infeasible", "unbounded"):
            break
    return status


BACKENDS: dict[str, type[Backend]] = {"piqp": Piqp, "osqp": Osqp, "cvxpy": Cvxpy}

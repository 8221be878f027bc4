"""The paper's systems, against answers from outside this code."""

import pytest

import tieline

OPTIMA = {
    "ren-40": 135_988.0904,
    "ren-10": 718.0707,
    "ren-10-standard": 678.6583,
    "ren-118": 125_947.8814,
}
PENALTIES = [10.0**power for power in range(2, -7, -1)]

#: From a separate serial implementation of the equations as printed. ``None`` is over 1,000.
EXACT = {
    ("ren-40", "adm"): [None, 567, 70, 14, 8, 30, 216, None, None],
    ("ren-10", "adm"): [None, None, None, 572, 77, 28, 183, None, None],
    ("ren-118", "adm"): [None, None, 654, 83, 26, 106, 880, None, None],
    ("ren-40", "csadm"): [42, 52, 41, 20, 10, 12, 15, 19, 22],
}


@pytest.mark.parametrize("method", ["adm", "csadm", "dsadm", "app", "auto"])
@pytest.mark.parametrize("name", OPTIMA)
def test_every_method_reaches_the_optimum_and_bounds_it(name, method):
    result = tieline.solve(name, method)
    assert result.converged
    assert result.cost == pytest.approx(OPTIMA[name], rel=1e-6)
    assert OPTIMA[name] * (1 - 1e-5) < result.lower_bound < OPTIMA[name] + 1e-4


@pytest.mark.parametrize(("name", "method"), EXACT)
def test_the_iteration_counts_of_the_printed_equations(name, method):
    for penalty, expected in zip(PENALTIES, EXACT[name, method], strict=True):
        result = tieline.solve(name, method, penalty=penalty, stop="paper", max_iter=1000)
        assert (result.iterations if result.converged else None) == expected


@pytest.mark.parametrize("name", ["ren-40", "ren-10", "ren-118"])
def test_dsadm_converges_within_100_from_every_penalty(name):
    for penalty in PENALTIES:
        assert tieline.solve(name, penalty=penalty, stop="paper", max_iter=100).converged


def test_the_prices_and_flows_of_the_three_area_system():
    result = tieline.solve("ren-10")
    assert [area.price for area in result.areas] == pytest.approx(
        [0.86857, 0.49849, 0.49849], abs=1e-5
    )
    assert [tie.flow for tie in result.ties] == pytest.approx([-100, -100, -91.69], abs=0.01)
    assert [tie.full for tie in result.ties] == [True, True, False]


@pytest.mark.parametrize("solver", ["osqp", "cvxpy", "piqp"])
@pytest.mark.parametrize("method", ["adm", "csadm"])
def test_the_other_solvers_give_the_same_iteration(method, solver):
    exact, other = (tieline.solve("ren-118", method, solver=kind) for kind in ("exact", solver))
    assert other.iterations == exact.iterations
    assert other.cost == pytest.approx(exact.cost, rel=1e-8)

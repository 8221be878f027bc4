from dataclasses import replace

import pytest
from cases import short_group

import tieline
from tieline import InputError, Tie, TielineWarning, generate_case


def next_hour(case):
    return replace(case, areas=tuple(replace(a, demand=a.demand * 1.005) for a in case.areas))


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (generate_case("mesh", 16), "dsadm"),
        (generate_case("mesh", 16), "auto"),
        (tieline.load_case("case39", "dc"), "auto"),
    ],
    ids=["dsadm", "auto", "dc"],
)
def test_the_next_hour_starts_warm_from_a_saved_result(tmp_path, case, method):
    tieline.write_result(tieline.solve(case, method), tmp_path)
    cold = tieline.solve(next_hour(case), method)
    warm = tieline.solve(next_hour(case), method, warm_start=tmp_path)
    assert warm.converged
    assert warm.cost == pytest.approx(cold.cost, rel=1e-5)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("order", ["listed", "colour"])
def test_the_same_case_is_done_at_once_in_any_order(order):
    case = generate_case("ring", 7)
    earlier = tieline.solve(case, tol=1e-8)
    assert tieline.solve(case, order=order, warm_start=earlier).iterations == 1


def test_a_new_tie_starts_cold_with_a_notice():
    case = generate_case("chain", 3)
    grown = replace(case, ties=(*case.ties, Tie("1", "3", 50)))
    with pytest.warns(TielineWarning, match="does not have tie '1-3'"):
        assert tieline.solve(grown, warm_start=tieline.solve(case)).converged


@pytest.mark.parametrize(
    ("earlier", "expected"),
    [
        (short_group(), "holds no dispatch"),
        (short_group(0), "none of this case's ties"),
        ("day-ahead", "24 period"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(earlier, expected):
    with pytest.raises(InputError, match=expected):
        tieline.solve("ren-10", warm_start=tieline.solve(earlier, max_iter=1))

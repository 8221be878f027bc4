"""Plots of results and of sweeps: what they show, and that odd input cannot break them."""

import json
from xml.etree import ElementTree

import pytest
from scipy.spatial.distance import pdist

import support
from tieline import (
    Area,
    Case,
    InputError,
    LinkModel,
    Tie,
    Unit,
    generate_case,
    load_case,
    solve,
    write_result,
)
from tieline.studies.plots import plot
from tieline.studies.plots.area_graph import area_graph
from tieline.studies.plots.convergence import convergence
from tieline.studies.plots.hours import hours
from tieline.studies.plots.placement import place_nodes
from tieline.studies.plots.timeline import timeline
from tieline.studies.sweep import sweep

UNIT = Unit("u", 0, 100, 0.01, 10)
TIMED = LinkModel(latency_ms=2, compute_ms=1)


def texts(path):
    return {element.text for element in ElementTree.parse(path).iterfind(".//{*}text")}


def stems(paths):
    return [path.stem for path in paths]


def test_the_command_writes_each_format(tmp_path):
    alone = Case((Area("a", 50, (UNIT,)),))
    (tmp_path / "run.json").write_text(solve(alone).to_json())
    done = support.tieline("plot", "run.json", "--format", "png,svg,PDF", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert len(done.stdout.split()) == 6  # with no ties, only the areas and their time
    for kind, start in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        assert (tmp_path / f"run-areas.{kind}").read_bytes().startswith(start)


def test_users_text_stays_text(tmp_path):
    odd = ("_north", r"$\bad{$ <b>")
    units = [Unit(name, 0, 100, 0.01, c1) for name, c1 in (("_cheap", 10), ("$x$", 30))]
    areas = tuple(Area(name, (40, 60), (unit,)) for name, unit in zip(odd, units, strict=True))
    result = solve(Case(areas, (Tie(*odd, 20),), "$a_b$ 東", periods=2), links=TIMED)
    files = plot(result, tmp_path, ["svg"])
    assert stems(files) == ["convergence", "areas", "traffic", "timeline", "hours"]
    assert {*odd, "_cheap", "$x$", "$/MWh"} <= texts(tmp_path / "hours.svg")
    assert set(odd) <= texts(tmp_path / "timeline.svg")


def test_the_graph_shows_prices_flows_and_full_ties():
    (axes, _) = area_graph(solve("ren-10"), "").axes
    written = [text.get_text() for text in axes.texts]
    assert written.count("100.0 MW\nfull") == 2
    assert {"91.7 MW", "0.8686 $/MWh"} <= set(written)
    first = axes.collections[0].get_offsets()[0]
    heads = [tuple(arrow._posA_posB[1]) for arrow in axes.patches]
    assert heads.count(tuple(first)) == 2


def test_parallel_ties_under_dc_are_drawn_as_one():
    result = solve(load_case("case30", "dc"), max_iter=3)
    assert len(result.ties) > len(area_graph(result, "").axes[0].patches) == 3


def test_convergence_and_timeline_draw_the_results_own_numbers():
    result = solve("ren-10", "csadm", links=TIMED)
    residuals, _, rounds, _ = convergence(result, "").axes
    assert list(residuals.lines[0].get_ydata()) == result.history.mismatch
    assert rounds.lines[0].get_xdata()[-1] == result.communication.rounds
    second_area = timeline(result, "").axes[0].collections[3]
    first_solve = second_area.get_paths()[0].get_extents()
    assert (first_solve.x0, first_solve.x1) == pytest.approx((3, 4))  # a solve and a hop before it


def test_the_days_demand_is_recovered_from_the_dispatch():
    case = load_case("day-ahead")
    for axes, area in zip(hours(solve(case), "").axes, case.areas, strict=False):
        assert axes.patches[-1].get_data().values == pytest.approx(area.demand, abs=1e-2)


@pytest.mark.parametrize("shape", ["mesh", "star", "chain", "no ties"])
def test_many_areas_do_not_overlap(shape):
    ties = () if shape == "no ties" else generate_case(shape, 76).ties
    points = place_nodes(76, [(int(tie.from_area) - 1, int(tie.to_area) - 1) for tie in ties])
    assert pdist(points).min() > 0.035 * pdist(points).max()


def test_an_infeasible_result_has_nothing_to_plot_and_says_why(tmp_path, caplog):
    write_result(solve(Case((Area("a", 500, (UNIT,)),))), tmp_path)
    assert plot(tmp_path) == []
    assert "infeasible" in caplog.text


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda saved: saved["history"]["cost"].pop(), "history: its lists differ"),
        (lambda saved: saved["areas"].pop(), "ties: one ends at '2'"),
        (lambda saved: saved.update(periods=2), "periods is 2"),
        (lambda saved: saved.pop("status"), "not a tieline result"),
    ],
)
def test_an_edited_result_is_refused(tmp_path, edit, message):
    saved = solve("ren-40").to_dict()
    edit(saved)
    (tmp_path / "result.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=rf"result\.json: .*{message}"):
        plot(tmp_path)


def test_a_sweep_has_default_plots_that_can_be_drawn_again(experiment, tmp_path):
    path = experiment("""
        cases = "ren-40"
        methods = [{ name = "_fixed $c$", method = "adm" }, "auto"]
        penalties = [0.01, 100]
        options.max_iter = 50
    """)
    sweep(path, tmp_path, formats=[])
    files = plot(tmp_path, tmp_path / "again", ["svg"])
    assert stems(files) == ["comparison", "error-by-traffic", "by-penalty"]
    assert {"_fixed $c$", "auto", "hollow: did not converge"} <= texts(files[2])
    assert "hollow: did not converge" not in texts(files[0])  # it shows the best penalty


def test_many_panels_go_on_over_further_files(experiment, tmp_path):
    path = experiment("""
        cases = "ren-40"
        options.latency_ms = [1, 2, 3, 4, 5]
        plots = [{ name = "time", x = "method", y = "simulated_seconds", panels = "latency_ms" }]
    """)
    assert stems(sweep(path, tmp_path, formats=["svg"]).files)[-2:] == ["time", "time-2"]
    assert "latency_ms 5" in texts(tmp_path / "time-2.svg")


def test_an_unfinished_sweep_says_so(tmp_path):
    sweep("paper-tables", tmp_path, shard=(80, 100))
    with pytest.raises(InputError, match="the sweep is not finished"):
        plot(tmp_path)

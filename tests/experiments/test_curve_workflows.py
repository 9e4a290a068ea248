"""Outcomes and curves in reports, gates, comparisons, rankings and `run`."""

import sys

import numpy as np
import pyarrow as pa
import pytest

import regencli
from regencli.errors import UsageError
from regencli.reports import html, markdown, terminal
from regencli.reports.methods import methods_text
from regencli.reports.plots.images import images
from tests.support import result, table


def hill(runs=20, shift=0.0, seed=0, **more):
    """Runs of 200 rows that rise to 100 at row 77 and are 0 from row 154 on. The first lasts 10 rows longer."""
    rng = np.random.default_rng(seed)
    steps = np.concatenate([np.arange(210 if run == 0 else 200) for run in range(runs)])
    shape = np.maximum(100 - np.abs(steps - 77) * 1.3, 0)
    x = shape * rng.uniform(0.95, 1.05, len(steps)) + shift
    return table(run=np.cumsum(steps == 0), x=x, **{name: value(steps) for name, value in more.items()})


CURVE = {"reward": "x", "curve": 1, "discrete": True}


def events(values):
    return table(run=np.repeat(np.arange(len(values)), 2), x=np.repeat(values, 2) * np.tile([0, 1], len(values)))


def test_a_curve_is_short_on_screen_and_whole_in_the_table():
    report = regencli.analyze(hill(), **CURVE, check="x < 50", precision="5%", verbose=True)
    text = terminal.render(report)
    assert 10 <= sum(line.startswith("  x@") for line in text.splitlines()) <= 11
    assert len(text.splitlines()) < 65
    assert "█" in text
    assert "█" not in markdown.render(report)
    frame = report.to_frame()
    assert list(frame["at"]) == list(range(210))
    assert list(frame["runs"]) == [20] * 200 + [1] * 10
    assert frame.columns[-1] == "stretch"


def test_the_report_charts_the_band_and_says_how_it_holds():
    pointwise, joint = (regencli.analyze(hill(), **CURVE, joint=joint) for joint in (False, True))
    assert [(title, "point by point" in caption) for title, caption, _ in images(pointwise)] == [("x", True)]
    assert "holds as a whole" in html.page(joint)
    assert "not for the curve as a whole" in methods_text(pointwise)
    assert "hold together" in methods_text(joint)


def test_a_daily_profile_is_described_as_one():
    hours = np.arange(2400)
    trace = table(time=hours, x=hours % 24 + np.random.default_rng(0).random(len(hours)))
    assert "in every period" in methods_text(regencli.analyze(trace, reward="x", curve=6, period=24))


def test_an_outcome_is_not_called_an_average_over_time():
    report = regencli.analyze(hill(), outcome="top=max(x)")
    assert "Time average" not in terminal.render(report)
    assert "its own average" not in methods_text(report)
    assert "warm-up was found" not in methods_text(report)


@pytest.mark.parametrize(
    ("check", "outcomes"),
    [
        ("x@20 < 30", {"pass"}),
        ("x@77 < 30", {"fail"}),
        ("x < 110", {"pass"}),
        ("x@205 < 1", {"undecided"}),
        ("x > 0.001", {"pass", "undecided"}),
    ],
)
def test_checks_of_points_and_of_whole_curves(check, outcomes):
    assert {gate.outcome for gate in result(hill(), **CURVE, check=check).gates} == outcomes


def test_precision_is_not_held_up_by_zeros_or_by_a_lone_run():
    assert regencli.analyze(hill(), **CURVE).exit_code == 0
    assert regencli.analyze(hill(), **CURVE, precision="5%").exit_code == 0
    assert regencli.analyze(hill(), **CURVE, precision="0.1%").exit_code != 0


@pytest.mark.parametrize("asked", [CURVE, {"outcome": "top=max(x)"}])
def test_stop_ends_the_reading(asked):
    found = result(hill(400), **asked, precision="5%", stop=True)
    assert found.stopped
    assert found.runs < 400


def test_each_group_has_a_short_curve():
    report = regencli.analyze(hill(kind=lambda steps: np.cumsum(steps == 0) % 2), **CURVE, by="kind")
    assert 20 <= sum(" x@" in line and "run" in line for line in terminal.render(report).splitlines()) <= 24


@pytest.mark.parametrize("paired", [False, True])
def test_the_curve_of_the_difference(paired):
    report = regencli.compare(hill(), hill(shift=3, seed=1), **CURVE, paired=paired)
    point = next(each for each in report.results[0].measures if each.label == "x.diff@10")
    assert point.ci[0] < 3 < point.ci[1] < 4
    assert len(terminal.render(report).splitlines()) < 60
    assert [title for title, _, _ in images(report)] == ["x.diff"]


def test_a_saved_curve_is_a_baseline_only_for_the_same_step(tmp_path):
    path = tmp_path / "before.json"
    regencli.analyze(hill(), **CURVE, output=str(path))
    same = regencli.compare(str(path), hill(shift=3), **CURVE).results[0]
    assert (same.measures[20].label, same.measures[20].estimate) == ("x.diff@10", pytest.approx(3))
    with pytest.raises(UsageError, match="one --curve for both"):
        regencli.compare(str(path), hill(), **CURVE | {"curve": 2})


def test_a_paired_point_that_few_runs_reach_has_their_degrees_of_freedom():
    def side(last):
        return pa.table({"run": [*range(20), 0, 1, 2], "x": [*range(20), *last]}).sort_by("run")

    found = regencli.compare(side([1, 2, 3]), side([2, 4, 6]), **CURVE, paired=True, confidence=0.9).results[0]
    # The differences are 1, 2 and 3. Two comparisons are made at 95% each, where t is 4.303 at 2 degrees of freedom.
    assert found.measures[2].ci == pytest.approx((2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3)


@pytest.mark.parametrize("paired", [False, True])
def test_no_event_on_either_side_is_no_proof_of_equality(paired):
    none = events([0] * 30)
    difference = regencli.compare(none, none, outcome="hit=any(x > 0)", paired=paired).results[0].measures[0]
    limit = 1 - 0.025 ** (1 / 30)
    assert difference.ci == pytest.approx((-limit, limit))


def test_sides_that_agree_in_every_run_have_a_narrower_interval_if_paired():
    half = events([0, 1] * 15)
    apart, paired = (
        regencli.compare(half, half, outcome="hit=any(x > 0)", paired=paired).results[0].measures[0].ci[1]
        for paired in (False, True)
    )
    # Newcombe's correlation is (15·15 − 30/2) / (15·15).
    assert paired == pytest.approx(apart * (1 - 210 / 225) ** 0.5)


def test_rank_by_a_point():
    report = regencli.rank(hill(shift=3), hill(), **CURVE, minimize="x@10")
    assert [each.contender for each in report.results] == [True, False]
    assert "x.gap@10" in terminal.render(report)


MODEL = """import random, sys
print("# seed", sys.argv[1])
random.seed(int(sys.argv[1]) * int(sys.argv[2]))
print("x")
for step in range(int(sys.argv[3])):
    print(step + random.random())
"""


def simulated(uses_seed, rows, **options):
    command = [sys.executable, "-S", "-c", MODEL, "{seed}", str(uses_seed), str(rows)]
    return regencli.run(command, runs=4, max_runs=4, outcome="end=last(x)", **options).results[0]


def test_run_reads_whole_runs():
    assert simulated(1, 40_000, precision="5%").measures[0].estimate == pytest.approx(39_999.5, abs=0.5)


@pytest.mark.parametrize("rows", [20, 30_000])
def test_run_notices_an_ignored_seed(rows):
    with pytest.raises(UsageError, match="came out identical"):
        simulated(0, rows)

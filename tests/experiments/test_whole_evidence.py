"""A gate needs whole evidence: what was not seen, not finished or not treated alike leaves a check undecided."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest

import regencli
from tests.support import ROOT, codes, saved, table

RANDOM = np.random.default_rng(0)
ROWS = table(ms=RANDOM.exponential(3, 3000), n=RANDOM.integers(1, 5, 3000))
TIMED = {"time": np.arange(3000.0), "ms": ROWS["ms"]}
BACK = "back=time_when(up == 1)"


@pytest.fixture(params=["report", "json", "older json"])
def keep(request, tmp_path):
    """Hand a report on as an object, as a file, or as a file without the fields that release 0.3.0 lacks."""

    def kept(report):
        if request.param == "report":
            return report
        document = report.to_dict()
        jsonschema.validate(document, json.loads((ROOT / "regencli" / "schema.json").read_text()))
        if request.param == "older json":
            for result in document["results"]:
                del result["defined_by"]
                for measure in result["measures"]:
                    del measure["partial"], measure["unreached"]
        return saved(tmp_path, json.dumps(document), f"{len(list(tmp_path.iterdir()))}.json")

    return kept


def recoveries(never, mean=10.0, runs=100):
    up = np.zeros((runs, 3))
    up[never:, 1:] = 1
    time = np.tile([0.0, 0, 100], (runs, 1))
    time[:, 1] = np.random.default_rng(never).normal(mean, 1, runs)
    return table(run=np.repeat(np.arange(runs), 3), time=time.ravel(), up=up.ravel())


def outcomes(report):
    return [gate.outcome for result in report.results for gate in result.gates]


def assert_alike(report, alike):
    assert ("redefined-measure" not in codes(report.results[0])) == alike
    assert set(outcomes(report)) == {"pass" if alike else "undecided"}


@pytest.mark.parametrize(
    ("before", "now", "alike"),
    [
        ({}, {"where": "ms < 2"}, False),
        ({"where": "ms < 2"}, {}, False),
        ({"where": "ms < 2"}, {"where": "MS<2"}, True),
        ({}, {"warmup": 100}, False),
        ({"warmup": 100}, {"warmup": "1e2"}, True),
        ({}, {"weight": "n"}, False),
        ({"weight": "n"}, {"weight": "n"}, True),
        ({"reward": "x=ms"}, {"reward": "x=2*ms"}, False),
        ({"column": "c=3*ms", "reward": "x=c"}, {"column": "c=ms", "reward": "x=c"}, False),
        ({"column": ["b=ms", "c=b"], "reward": "x=c"}, {"column": ["b=2*ms", "c=b"], "reward": "x=c"}, False),
        ({"column": "c=n", "where": "c > 1"}, {"column": "c=n-1", "where": "c > 1"}, False),
        ({"column": "c=n"}, {"column": "c=2*n"}, True),
    ],
)
@pytest.mark.parametrize("both_saved", [False, True])
def test_sides_must_be_measured_alike(keep, before, now, alike, both_saved):
    before, now = {"reward": "x=ms"} | before, {"reward": "x=ms"} | now
    baseline = keep(regencli.analyze(ROWS, **before))
    other = keep(regencli.analyze(ROWS, **before)) if both_saved else ROWS
    if both_saved and len(now) == 1 and now["reward"] == before["reward"]:
        alike = True  # No option is given that was not applied.
    assert_alike(regencli.compare(baseline, other, check="x.ratio < 9", **now), alike)


def test_a_derived_measure_and_a_quantile_inherit_a_redefinition(keep):
    options = {"derive": "r=2*x", "quantile": 0.5}
    baseline = keep(regencli.analyze(ROWS, reward=["x=ms", "n"], **options))
    checks = ["r.ratio < 9", "x.p50.ratio < 9", "n.ratio < 9"]
    report = regencli.compare(baseline, ROWS, reward=["x=ms/3", "n"], check=checks, **options)
    assert outcomes(report) == ["undecided", "undecided", "pass"]


def test_saying_where_a_column_is_redefines_nothing(keep):
    baseline = keep(regencli.analyze(table(**TIMED), reward="ms"))
    other = table(tick=TIMED["time"], ms=TIMED["ms"])
    assert_alike(regencli.compare(baseline, other, reward="ms", time="tick", check="ms.ratio < 9"), True)


def test_a_level_without_a_clock_is_an_observation(keep):
    baseline = keep(regencli.analyze(ROWS, reward="ms"))
    assert_alike(regencli.compare(baseline, table(**TIMED), observation="ms", check="ms.ratio < 9"), True)


def test_rank_does_not_rule_out_by_unlike_measures(keep):
    sides = [keep(regencli.analyze(ROWS, reward="ms", where=where)) for where in ("ms < 2", "ms > 0")]
    report = regencli.rank(*sides, minimize="ms", strict=True)
    assert all(result.contender and "redefined-measure" in codes(result) for result in report.results)
    assert report.exit_code == 4


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("gate", [{"check": "ms.ratio < 9"}, {"check": "ms.p50.diff < 9"}, {"strict": True}])
def test_an_interrupted_result_is_not_complete(keep, order, gate):
    whole = regencli.analyze(ROWS, reward="ms", quantile=0.5)
    cut = replace(whole, results=(replace(whole.results[0], interrupted=True),))
    report = regencli.compare(*[keep(whole), keep(cut)][::order], **gate)
    assert report.exit_code == 4
    assert "interrupted" in report.results[0].gates[0].message


@pytest.mark.parametrize(("lengths", "exit_code"), [((100, 30), 4), ((30, 100), 4), ((30, 30), 0)])
def test_a_curve_needs_all_its_points(lengths, exit_code):
    sides = [
        table(run=np.repeat(np.arange(20), n), time=np.tile(np.arange(n), 20), q=RANDOM.normal(10, 1, 20 * n))
        for n in lengths
    ]
    assert regencli.compare(*sides, curve=10, check="q.ratio < 1.2").exit_code == exit_code


@pytest.mark.parametrize("order", [1, -1])
def test_a_mean_over_the_finished_runs_decides_nothing_but_a_quantile_does(keep, order):
    options = {"outcome": BACK, "derive": "twice=2*back", "quantile": 0.5}
    sides = [keep(regencli.analyze(recoveries(never), **options)) for never in (0, 10)][::order]
    report = regencli.compare(*sides, check=["back.ratio < 2", "twice.ratio < 2", "back.p50.ratio < 2"], **options)
    assert outcomes(report) == ["undecided", "undecided", "pass"]
    assert "90 of the 100" in report.results[0].gates[0].message
    assert list(report.to_frame().columns[-2:]) == ["partial", "verdict"]


def test_a_moment_over_the_finished_runs_is_partial():
    report = regencli.analyze(recoveries(10), outcome=BACK, derive="s=sd(back)", check="s < 9")
    assert outcomes(report) == ["undecided"]


def test_a_run_without_any_value_makes_a_quantile_partial(keep):
    rows = table(run=np.arange(100), x=RANDOM.normal(10, 1, 100), n=np.arange(100) % 10)
    report = keep(regencli.analyze(rows, run="run", outcome="r=sum(x*n)/sum(n)", quantile=0.5))
    assert outcomes(regencli.compare(report, report, check="r.p50.ratio < 2")) == ["undecided"]


@pytest.mark.parametrize("never", [70, 100])
def test_a_quantile_among_unfinished_runs_is_undecided(never):
    options = {"outcome": BACK, "quantile": 0.9}
    report = regencli.analyze(recoveries(never), check="back.p90 < 20", **options)
    assert (report.exit_code, report["back.p90"].estimate) == (4, None)
    assert "falls among" in repr(report)
    sides = recoveries(0), recoveries(never)
    assert regencli.compare(*sides, check="back.p90.ratio < 2", **options).exit_code == 4
    ranking = regencli.rank(*sides[::-1], minimize="back.p90", **options)
    assert [result["back.p90"].estimate is None for result in ranking.results] == [False, True]


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
def test_a_partial_objective_comes_last_and_settles_nothing(goal):
    systems = recoveries(70, mean=5), recoveries(0), recoveries(0, mean=20)
    results = regencli.rank(*systems, outcome=BACK, **{goal: "back"}).results
    assert [(result["back"].runs, result.contender) for result in results] == [(100, True), (100, False), (30, True)]
    assert results[-1]["back.gap"].partial


def test_strict_counts_the_warnings_of_a_system_that_is_ruled_out():
    drifting = table(ms=100 + np.arange(3000) / 100 + RANDOM.normal(size=3000))
    report = regencli.rank(ROWS, drifting, reward="ms", minimize="ms", strict=True)
    assert [(result.contender, bool(result.warnings)) for result in report.results] == [(True, False), (False, True)]
    assert report.exit_code == 4
    assert "no warnings" in repr(report)


@pytest.mark.parametrize("order", [1, -1])
def test_a_check_of_all_shares_needs_every_label_on_both_sides(order):
    sides = [table(s=RANDOM.choice(labels, 2000)) for labels in (["a", "b"], ["a", "b", "c"])][::order]
    assert regencli.compare(*sides, shares="s", check="s.diff < 0.9").exit_code == 4
    assert regencli.compare(*sides, shares="s", check="s.diff@a < 0.9").exit_code == 0


def test_labels_that_differ_in_case_select_different_rows():
    trace = table(s=RANDOM.choice(["a", "A"], 2000), x=RANDOM.random(2000))
    baseline, *others = (regencli.analyze(trace, reward="x", where=text) for text in ("s=='a'", "S == 'a'", "s=='A'"))
    assert [regencli.compare(baseline, other, check="x.ratio < 9").exit_code for other in others] == [0, 4]


def test_measures_in_other_units_are_not_compared_in_silence(tmp_path, keep):
    def in_units(clock, unit):
        rows = "".join(f"{time},{x}\n" for time, x in enumerate(RANDOM.random(500)))
        return saved(tmp_path, f"time_{clock},x\n[{clock}],[{unit}]\n{rows}", f"{clock}-{unit}.csv")

    baseline = keep(regencli.analyze(in_units("s", "kg"), reward="x", impulse="rate=x"))
    for units, undecided in ((("s", "kg"), []), (("s", "g"), ["x.ratio"]), (("min", "kg"), ["rate.ratio"])):
        checks = ["x.ratio < 9", "rate.ratio < 9"]
        (found,) = regencli.compare(baseline, in_units(*units), reward="x", impulse="rate=x", check=checks).results
        assert [gate.measure for gate in found.gates if gate.outcome != "pass"] == undecided


def test_a_ranking_judges_saved_results_at_the_confidence_that_it_is_asked_for(keep):
    results = [regencli.analyze(table(x=RANDOM.normal(mean, 1, 2000))) for mean in (5, 6)]
    check = f"x < {results[0]['x'].ci[1] + 1e-6}"
    reports = [regencli.rank(*map(keep, results), minimize="x", check=check, confidence=each) for each in (0.95, 0.99)]
    assert [report.exit_code for report in reports] == [0, 4]
    assert {each.confidence for each in reports[1].results[0].measures} == {0.99}

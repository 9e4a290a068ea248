"""Comparing quantiles, and reporting what only one side has."""

import json
import math

import numpy as np
import pytest

import regencli
from regencli.estimators.options import IntervalOptions
from regencli.experiments.contrasts import Comparison
from regencli.reports import terminal
from regencli.results import Measure
from tests.support import ROOT, saved, table


def latencies(seed, scale=1.0, rows=5000):
    return np.random.default_rng(seed).exponential(scale, rows)


def save(folder, name, trace, **options):
    return saved(folder, json.dumps(regencli.analyze(trace, **options).to_dict()), name)


def by_label(report):
    return {measure.label: measure for measure in report.results[0].measures}


def missing(report):
    return [(each.measure, each.options) for each in report.results[0].warnings if each.code == "missing-measure"]


def quantile(estimate, ci):
    return Measure("x.p99", estimate, ci, 0.95, "normal", p=0.99)


def test_limits_worked_by_hand():
    difference, ratio = Comparison(
        quantile(10, (5, 14)), quantile(20, (17, 32)), 0.95, IntervalOptions(), None
    ).contrasts()
    assert (difference.estimate, difference.ci, difference.std_error) == (10, (5, 23), None)
    low, high = ratio.ci
    assert (20 - 10 * low, 10 * high - 20) == pytest.approx((math.hypot(3, 4 * low), math.hypot(12, 5 * high)))


def test_an_open_limit_stays_open():
    difference, ratio = Comparison(
        quantile(10, (5, 14)), quantile(20, (17, math.inf)), 0.95, IntervalOptions(), None
    ).contrasts()
    low, high = ratio.ci
    assert (difference.ci, high) == ((5, math.inf), math.inf)
    assert 20 - 10 * low == pytest.approx(math.hypot(3, 4 * low))
    _, inverse = Comparison(
        quantile(20, (17, math.inf)), quantile(10, (5, 14)), 0.95, IntervalOptions(), None
    ).contrasts()
    assert inverse.ci == pytest.approx((0, 1 / low))


@pytest.mark.parametrize(("limit", "exit_code"), [(1.05, 1), (2, 0), (1.5, 4)])
def test_a_gate_on_a_quantile(limit, exit_code):
    traces = table(x=latencies(0)), table(x=latencies(1, 1.5))
    report = regencli.compare(*traces, quantile=0.99, check=f"x.p99.ratio < {limit}")
    assert list(by_label(report)) == ["x.diff", "x.ratio", "x.p99.diff", "x.p99.ratio"]
    low, high = by_label(report)["x.p99.diff"].ci
    assert low < 0.5 * math.log(100) < high
    assert report.exit_code == exit_code
    assert "x.p99 " in terminal.render(report)


def test_groups_and_saved_results_give_what_traces_give(tmp_path):
    before, after = latencies(0), latencies(1, 1.5)
    traces = table(x=before), table(x=after)
    files = [save(tmp_path, f"{n}.json", trace, quantile=0.9) for n, trace in enumerate(traces)]
    groups = table(build=["a"] * len(before) + ["b"] * len(after), x=np.append(before, after))
    expected = by_label(regencli.compare(*traces, quantile=0.9))["x.p90.ratio"].ci
    for report in (
        regencli.compare(*files),
        regencli.compare(files[0], traces[1], quantile=0.9),
        regencli.compare(groups, by="build", quantile=0.9),
    ):
        assert by_label(report)["x.p90.ratio"].ci == pytest.approx(expected)
        assert not missing(report)


def test_pools_pair_their_quantiles_seed_by_seed(tmp_path):
    folders = [tmp_path / "old", tmp_path / "new"]
    for folder, scale in zip(folders, (1, 1.5), strict=True):
        folder.mkdir()
        for seed in range(3):
            np.savetxt(folder / f"seed={seed}.csv", latencies(seed, scale, 2000), header="x", comments="")
    paired = regencli.compare(*folders, pool=True, quantile=0.9, paired=True)
    assert by_label(paired)["x.p90.ratio"].ci == pytest.approx((1.5, 1.5))


def test_a_quantile_saved_by_the_first_release():
    folder = ROOT / "tests" / "released" / "3488815"
    report = regencli.compare(folder / "result.json", folder / "trace.csv", reward={"n": "state"}, quantile=0.9)
    difference = by_label(report)["n.p90.diff"]
    assert difference.estimate == 0
    assert [difference.extras[f"baseline_{key}"] for key in ("low", "value", "high")] == [1, 3, 4]


def test_all_that_one_side_lacks_is_reported(tmp_path):
    wide = save(tmp_path, "wide.json", table(x=latencies(0), y=latencies(1), z=latencies(2)), quantile=0.9)
    trace = table(x=latencies(3))
    narrow = save(tmp_path, "narrow.json", trace)
    for sides in ((wide, narrow), (narrow, wide)):
        assert missing(regencli.compare(*sides)) == [("x.p90", ()), ("y", ()), ("z", ())]
    assert ("x.p90", ("--quantile", "0.9")) in missing(regencli.compare(wide, trace))
    assert "x.p90" not in dict(missing(regencli.compare(wide, trace, quantile=0.9)))
    assert missing(regencli.compare(narrow, trace, quantile=0.5)) == [("x.p50", ())]
    assert missing(regencli.compare(narrow, narrow, quantile=0.5)) == [(None, ())]

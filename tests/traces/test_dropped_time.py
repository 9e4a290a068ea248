"""A filter that takes rows out of one timed series is warned of, and one that parts interleaved series is not."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests import models
from tests.support import assert_near, codes, result

SHIFTS = {"column": "shift=time//8%3", "by": "shift"}


@pytest.fixture
def queue():
    """An M/M/1 queue at a load of 0.5, so that the mean number present while it is busy is 2."""
    return models.mm1(np.random.default_rng(0), 20_000).to_pandas()


@pytest.fixture
def hours():
    counts = np.random.default_rng(0).poisson(3, 2400)
    return pd.DataFrame({"time": np.arange(2400), "n": counts, "total": counts.cumsum()})


@pytest.mark.parametrize(
    "options",
    [
        {"where": "state > 0"},
        {"where": "state > 0", "weight": "dt"},
        {"column": "long=state >= 2", "by": "long"},
        {"where": "state > 0", "command": regencli.spectrum, "return_state": 1, "frequency": 0},
    ],
)
def test_rows_that_are_chosen_by_the_state(queue, options):
    assert "dropped-time" in codes(result(queue, **options))


def test_rows_that_are_chosen_by_a_measure_and_the_advice_for_them(queue):
    trace = queue.rename(columns={"state": "n"}).assign(other=1)
    assert "dropped-time" in codes(result(trace, reward="n", where="n > 0"))
    assert_near(result(trace, reward="n*(n > 0)", per="(n > 0)*dt").measures[0], 2)


@pytest.mark.parametrize(
    "options",
    [{"impulse": "n", **SHIFTS}, {"counter": "total", **SHIFTS}, {"reward": "n", "where": "time % 168 < 120"}],
)
def test_rows_that_come_in_stretches(hours, options):
    assert "dropped-time" in codes(result(hours, **options))


@pytest.mark.parametrize(
    "options",
    [{"observation": "n", **SHIFTS}, {"impulse": "1", "where": "n > 5"}, {"reward": "n", "where": "100 < time < 2000"}],
)
def test_measures_that_dropped_rows_do_not_distort(hours, options):
    assert "dropped-time" not in codes(result(hours, **options))


@pytest.mark.parametrize(
    "options", [{"by": "station"}, {"where": "station == 1"}, {"by": "station", "where": "time > 9"}]
)
@pytest.mark.parametrize("rates", [(1, 1), (1, 0.05), (1,) * 12])
def test_interleaved_series(options, rates):
    rng = np.random.default_rng(0)
    stations = [models.mm1(rng, 2000, rate / 2, rate).to_pandas().assign(station=n) for n, rate in enumerate(rates)]
    trace = pd.concat(stations).sort_values("time", kind="stable").rename(columns={"state": "n"})
    assert not any("dropped-time" in codes(each) for each in regencli.analyze(trace, **options).results)


def failures(runs, rows):
    """Events at a rate of 0.5, of which one in 25 is a failure."""
    rng = np.random.default_rng(0)
    times = rng.exponential(2, (runs, rows)).cumsum(axis=1)
    kinds = rng.choice(["fail", "other"], times.size, p=[0.04, 0.96])
    return pd.DataFrame({"run": np.repeat(range(runs), rows), "time": times.ravel(), "kind": kinds})


@pytest.mark.parametrize("options", [{"where": "kind == 'fail'"}, {"by": "kind"}])
@pytest.mark.parametrize("labelled", [True, False])
def test_a_rate_over_short_runs_that_keep_few_rows(options, labelled):
    trace = failures(400, 50) if labelled else failures(400, 50).drop(columns="run")
    report = regencli.analyze(trace, impulse="1", split_on_reset=not labelled, **options)
    found = next(each for each in report.results if "other" not in (each.group or ""))
    assert found.measures[0].ci[0] > 0.02
    assert "dropped-time" in codes(found)
    assert_near(result(trace, impulse="kind == 'fail'", split_on_reset=not labelled).measures[0], 0.02)


@pytest.mark.parametrize(
    ("runs", "rows", "options"),
    [
        (10, 5000, {"where": "kind == 'fail'"}),
        (400, 50, {"where": "kind == 'fail'", "curve": 20}),
        (400, 30, {"where": "run < 200"}),
        (400, 30, {"where": "kind != 'fail'"}),
    ],
)
def test_rates_that_keep_their_time(runs, rows, options):
    assert "dropped-time" not in codes(result(failures(runs, rows), impulse="1", **options))


def test_samples_of_interleaved_series_span_their_runs():
    runs, days, wards = np.indices((40, 31, 2)).reshape(3, -1)
    trace = pd.DataFrame(
        {"run": runs, "time": days, "ward": wards, "n": np.random.default_rng(0).poisson(5, len(runs))}
    )
    assert "dropped-time" not in codes(result(trace, where="ward == 1", impulse="n"))


def test_interleaved_runs_are_no_sign_of_dropped_rows(queue):
    trace = pd.concat([queue.assign(run=1), queue.assign(run=2, time=queue.time * 1.1)]).sort_values("time")
    assert "dropped-time" not in codes(result(trace, where="state >= 0"))


def test_a_log_loses_no_time_to_its_groups():
    log = failures(40, 20).rename(columns={"time": "came"}).eval("left = came + 1").eval("load = run % 2")
    report = regencli.analyze(log, arrival="came", departure="left", by="load", impulse="1")
    assert not any("dropped-time" in codes(each) for each in report.results)


def test_the_files_of_a_pool_do_not_hide_each_others_dropped_rows():
    rng = np.random.default_rng(0)
    assert "dropped-time" in codes(result([models.mm1(rng, 500) for _ in range(12)], pool=True, where="state > 0"))

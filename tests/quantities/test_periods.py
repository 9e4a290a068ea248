"""`--period`, against traces that were worked by hand and a queue whose daily profile is known."""

import numpy as np
import pandas as pd
import pytest

import regencli
from tests.study.periods import exact_profile, infinite_servers
from tests.support import codes, result, small_blocks, table

# x holds 1 on [0, 1), 3 on [1, 5), 7 on [5, 7), 2 on [7, 10) and 4 on [10, 12).
HELD = table(time=[0, 1, 5, 7, 10, 12], x=[1, 3, 7, 2, 4, 0])


def profile(trace, **options):
    found = result(trace, **{"reward": "x", **options})
    return {measure.at: measure.estimators["time_average"].estimate for measure in found.measures}


def queue(seed=0, days=40, runs=1, stay=3):
    return infinite_servers(np.random.default_rng(seed), days, 2, stay, runs)


def test_a_level_is_shared_among_the_phases_as_its_holding_time_is():
    assert profile(HELD, curve=2, period=4) == pytest.approx({0: (4 + 10 + 4) / 6, 2: (6 + 9 + 8) / 6})


def test_the_last_stretch_of_a_period_may_be_shorter():
    assert profile(HELD, curve=3, period=4) == pytest.approx({0: (7 + 17 + 8) / 9, 3: (3 + 2 + 4) / 3})


@pytest.mark.parametrize("shift", [2, -6, 4 * 10**12 + 2])
def test_phases_follow_the_clock_and_not_the_start_of_the_run(shift):
    later = table(time=np.array([0, 1, 5, 7, 10, 12]) + shift, x=[1, 3, 7, 2, 4, 0])
    assert profile(later, time="time", curve=2, period=4) == pytest.approx({2: 18 / 6, 0: 23 / 6})


def test_date_times_follow_the_time_of_day_and_the_weekday():
    times = pd.date_range("2026-03-04 15:00", periods=24 * 21 + 1, freq="h")  # It starts on a Wednesday.
    trace = pd.DataFrame({"time": times, "hour": times.hour, "weekday": times.day_of_week})
    by_quarter = profile(trace, time="time", reward="hour", curve=21600, period=86400)
    assert by_quarter == pytest.approx({0: 2.5, 21600: 8.5, 43200: 14.5, 64800: 20.5})
    by_day = profile(trace, time="time", reward="weekday", curve=86400, period=7 * 86400)
    assert by_day == pytest.approx({86400 * day: day for day in range(7)})


def test_adding_periods_in_pairs_keeps_each_phase_apart():
    values = np.random.default_rng(0).normal(size=(10_000, 3))
    found = profile(table(x=values.ravel()), discrete=True, curve=1, period=3)
    assert list(found.values()) == pytest.approx(values.mean(axis=0))


def test_the_way_of_reading_changes_nothing(tmp_path):
    trace, options = queue(days=10, runs=3), {"reward": "present", "curve": 5, "period": 24}
    expected = np.array([measure.ci for measure in result(trace, run="run", **options).measures])
    trace.sort_values("time", kind="stable").to_csv(tmp_path / "mixed.csv", index=False)
    with small_blocks(200):
        interleaved = result(tmp_path / "mixed.csv", run="run", **options)
    pooled = regencli.analyze(*(rows[["time", "present"]] for _, rows in trace.groupby("run")), pool=True, **options)
    for found in (interleaved, pooled.results[0]):
        assert np.array([measure.ci for measure in found.measures]) == pytest.approx(expected)
        assert {measure.extras["runs"] for measure in found.measures} == {3}


def test_an_empty_start_is_cut_from_many_short_runs():
    found = result(queue(days=3, runs=200), run="run", reward="present", curve=3, period=24)
    assert found.measures[0].warmup == 24
    for measure, exact in zip(found.measures, exact_profile(2, 3, 3), strict=True):
        assert abs(measure.estimate - exact) < 4 * measure.std_error


def test_dependence_from_period_to_period_widens_the_interval():
    from scipy.signal import lfilter

    days = lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=4000))
    found = result(table(x=np.repeat(days, 2)), reward="x", discrete=True, curve=1, period=2)
    # The mean of this autoregression has the error 1/(0.2·√n), which is three times that of independent days.
    assert found.measures[0].std_error == pytest.approx(5 / np.sqrt(4000), rel=0.25)


def test_a_drift_is_reported_once_for_all_phases():
    values = np.random.default_rng(2).normal(size=2400) + np.arange(2400) / 200
    found = result(table(x=values), reward="x", discrete=True, curve=1, period=12)
    assert [warning.code for warning in found.warnings] == ["drift"]


def test_a_rare_share_has_no_negative_limit():
    found = result(queue(), reward="crowded=present > 13", curve=2, period=24)
    assert min(measure.ci[0] for measure in found.measures if measure.ci) == 0


def test_a_derived_curve_and_a_joint_band():
    options = {"reward": "present", "curve": 6, "period": 24, "derive": "twice=2*present"}
    alone, joint = result(queue(), **options), result(queue(), joint=True, **options)
    plain, derived = alone.measures[:4], alone.measures[4:]
    assert [each.std_error for each in derived] == pytest.approx([2 * each.std_error for each in plain])
    assert all(wide.ci[1] > narrow.ci[1] for wide, narrow in zip(joint.measures, alone.measures, strict=True))


def test_runs_of_one_period_are_told_that_no_warm_up_was_cut():
    assert "few-cycles" in codes(result(queue(days=1, runs=12), run="run", reward="present", curve=6, period=24))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"period": 4}, "needs --curve"),
        ({"period": 4, "curve": 5}, "shorter step"),
        ({"period": 4, "curve": 1e-6}, "longer step"),
        ({"period": 4, "curve": 1, "outcome": "max(x)"}, "outcome"),
        ({"period": 40, "curve": 1}, "one period"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(regencli.errors.RegenError, match=words):
        result(HELD, reward="x", **options)


def test_a_drift_is_found_in_a_few_periods():
    hours = np.arange(24 * 14)
    values = np.sin(hours * np.pi / 12) + hours / 30 + np.random.default_rng(3).normal(size=len(hours))
    assert "drift" in codes(result(table(x=values), reward="x", discrete=True, curve=6, period=24))

"""Every estimator of the mean against the hand-worked trace of `support`, and against exact answers."""

import math
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import regencli
from regencli.estimators.intervals import jackknife
from regencli.estimators.linearised import independent_rows
from regencli.estimators.mean import RatioFit, glynn, rows_to_horizon
from tests import models
from tests.support import STATES, TIMES, assert_near, assert_worked, codes, measure, refusal, result, table, worked

NORMAL_95 = stats.norm.ppf(0.975)


def estimates(measured):
    """Return each estimator's value for a measure, by the estimator's name."""
    return {name: estimator.estimate for name, estimator in measured.estimators.items()}


def test_ratio_tavc_and_edges():
    found = result(worked(), return_state=0, interval="normal")
    assert_worked(found)
    assert found.span == {"head": 1, "cycles": 10, "tail": 3}
    assert found.measures[0].std_error == pytest.approx(math.sqrt(0.06))
    assert found.measures[0].ci == pytest.approx((1 - NORMAL_95 * math.sqrt(0.06), 1 + NORMAL_95 * math.sqrt(0.06)))


def test_tavc_interval():
    # ΣZτ = 5, so λ = 1, and Z² − 0.6τ − Z = 0.2, 0.8, −1.
    spread = math.exp(NORMAL_95 * math.sqrt(1.68) / 10 / 0.6)
    assert measure(worked(), return_state=0, interval="normal").tavc_ci == pytest.approx((0.6 / spread, 0.6 * spread))


def test_jackknife():
    pseudo = [3 - 2 * 8 / 7, 3 - 2 * 9 / 8, 3 - 2 * 3 / 5]
    found = measure(worked(), return_state=0, interval="jackknife")
    assert estimates(found)["jackknife"] == pytest.approx(np.mean(pseudo))
    assert found.ci == pytest.approx(stats.t.interval(0.95, 2, np.mean(pseudo), stats.sem(pseudo)))


def test_tin_and_glynn():
    # M = 4, 1.5 and 1.5 + 21; Στ² = 38; v = 14/13 over t = 13.
    found = estimates(measure(worked(), return_state=0))
    assert found["tin"] == pytest.approx(1 + 5 / 100)
    assert found["glynn"] == pytest.approx(14 / 13 + (28 - 14 / 13 * 19) / 10 / 13)


@pytest.mark.parametrize(
    ("horizon", "expected"), [(0.5, 2 / 3), (3.9, 2 / 3), (4, 3 / 5), (10.9, 1), (11, None), (None, 1)]
)
def test_meketon_heidelberger_takes_the_cycle_in_progress_at_the_horizon(horizon, expected):
    found = measure(worked(), return_state=0, horizon=horizon).estimators["meketon_heidelberger"]
    assert found.estimate == pytest.approx(expected)
    assert (found.reason is None) == (expected is not None)


def test_the_default_horizon_is_nine_tenths_through():
    trace = table(time=[0, 4, 5, 8, 9.5, 9.6, 10], state=[0, 1, 0, 1, 0, 9, 0])
    assert estimates(measure(trace))["meketon_heidelberger"] == pytest.approx(2.5 / 9.5)


def test_impulses_are_paid_at_their_row_and_not_on_the_closing_one():
    # Cycles hold 1, 1 and 3 busy rows, at s = 1; 1; 1, 2, 4. The head and the tail hold 1 each.
    found = measure(worked(), return_state=0, impulse="state > 0")
    assert (found.estimate, found.tavc) == pytest.approx((0.5, 0.05))
    assert estimates(found)["time_average"] == pytest.approx(7 / 14)
    assert estimates(found)["glynn"] == pytest.approx(6 / 13 + (9 - 6 / 13 * 19) / 130)


def test_per_divides_by_a_count():
    # The counts are 1, 1, 3, so α = 2 and Z = 0, −1, 1.
    found = measure(worked(), return_state=0, reward="state", per="state > 0")
    assert (found.estimate, found.std_error) == pytest.approx((2, math.sqrt(2) / 5))
    assert found.estimators["glynn"].estimate is None
    assert "--per is 0" in refusal(regencli.NotEnoughDataError, table(state=[0, 1] * 50), per="0")
    assert "row 2" in refusal(regencli.InputError, worked(), return_state=0, per="state - 1")


def test_discrete_rows_count_once_and_every_visit_regenerates():
    found = result(table(state=[0, 0, 3, 1, 0, 2, 0, 5]))
    assert (found.cycles, found.weighting) == (3, "row")
    assert found.measures[0].estimate == 1
    assert found.measures[0].tavc == pytest.approx(2 / 6)
    assert estimates(found.measures[0])["time_average"] == pytest.approx(11 / 8)


def test_pooled_runs_take_tin_with_the_number_of_runs():
    found = result(table(time=TIMES * 2, state=STATES * 2, rep=[1] * 12 + [2] * 12), return_state=0, interval="normal")
    assert (found.runs, found.cycles) == (2, 6)
    assert found.measures[0].estimate == pytest.approx(1 + 2 * 10 / 400)
    assert np.mean(found.measures[0].ci) == pytest.approx(1.05)


def test_one_dependent_cycles():
    # ΣZᵢZᵢ₊₁ = −1, and Σ(Zᵢτᵢ₊₁ + Zᵢ₊₁τᵢ) = −5 − 1.
    found = measure(worked(), return_state=0, one_dependent=True, horizon=3)
    assert found.tavc == pytest.approx(0.4)
    assert estimates(found)["tin"] == pytest.approx(1 + (5 - 6) / 100)
    assert estimates(found)["meketon_heidelberger"] == pytest.approx(3 / 5)
    assert found.estimators["jackknife"].reason == found.estimators["glynn"].reason == "it needs independent cycles"


def test_a_negative_one_dependent_tavc_is_said_and_not_given():
    found = result(table(state=[0, 1, 0, 5] * 5 + [0]), one_dependent=True)
    assert found.measures[0].tavc is None
    assert any("negative" in warning.message for warning in found.warnings)


def test_mm1_mean_and_tavc():
    found = result(models.mm1(np.random.default_rng(1), 2_000_000))
    assert_near(found.measures[0], 1)
    assert found.measures[0].tavc == pytest.approx(24, rel=0.06)
    assert found.measures[0].tavc_ci[0] < 24 < found.measures[0].tavc_ci[1]
    assert not codes(found)


def estimates_by_formulas(trace, horizon):
    """Apply the estimators' functions to a queue that starts empty, as if its run had ended at the horizon.

    Only Meketon–Heidelberger sees the rest of the trace. This is many times quicker than a whole analysis.
    """
    times, states = trace["time"].to_numpy(), trace["state"].to_numpy()[:-1]
    starts = np.flatnonzero(states == 0)
    last = np.count_nonzero(times[starts] < horizon) - 1  # The cycle that is in progress at the horizon.

    lengths, rewards = np.add.reduceat([np.diff(times), states * np.diff(times)], starts, axis=1)
    is_taken, _ = rows_to_horizon(lengths, np.array([len(lengths)]), np.array([horizon]), extra=0)
    fit = RatioFit(0.0, rewards[:last], lengths[:last])
    # ∫s·V ds over a cycle is ∫t·V dt less the cycle's starting time times its reward.
    moments = np.add.reduceat(states * np.diff(times**2) / 2, starts) - times[starts] * rewards
    total_reward = states @ np.diff(np.minimum(times, horizon))
    tail = np.array([total_reward - fit.y.sum()]), np.array([horizon - fit.total])
    return {
        "time_average": total_reward / horizon,
        "ratio": fit.ratio,
        "jackknife": fit.ratio + jackknife(independent_rows(fit.z, fit.tau), 0.95)[0],
        "tin": fit.ratio + fit.bias_per_run,
        "glynn": glynn(fit, moments[:last].sum(), fit.tau @ fit.tau, *tail, runs=1),
        "meketon_heidelberger": rewards[is_taken].sum() / lengths[is_taken].sum(),
    }


def test_each_correction_cuts_the_bias_of_the_ratio():
    """Each run is cut at time 60; the time average, whose bias is known, serves as a control variate."""
    rng = np.random.default_rng(2)
    runs = []
    while len(runs) < 1200:
        long = models.mm1(rng, 600)
        short = long.slice(0, int(np.searchsorted(long["time"], 60)))
        if np.count_nonzero(short["state"].to_numpy() == 0) <= 2:
            continue
        runs.append(estimates_by_formulas(long, 60))
        if len(runs) % 40 == 0:  # The numbers under test are those that a whole analysis reports.
            reported = estimates(measure(short, return_state=0, end_time=60, interval="normal"))
            past_horizon = estimates(measure(long, return_state=0, horizon=60, interval="normal"))
            reported["meketon_heidelberger"] = past_horizon["meketon_heidelberger"]
            assert {name: reported[name] for name in runs[-1]} == pytest.approx(runs[-1])

    def bias(name):
        # From empty, the time average is off by w(0)/t = −4/60.
        return np.mean([run[name] - run["time_average"] for run in runs]) - 4 / 60

    assert bias("ratio") < -0.07
    for name in ("jackknife", "tin", "glynn", "meketon_heidelberger"):
        assert abs(bias(name)) < 0.8 * abs(bias("ratio")), name


def test_sums_stay_exact_when_cycles_are_grouped():
    trace = models.mm1(np.random.default_rng(3), 20_000)
    for options in ({}, {"one_dependent": True}):
        single = measure(trace, horizon=7000, **options)
        with mock.patch("regencli.sums.table.MAX_ROWS", 100):
            grouped = measure(trace, horizon=7000, **options)
        assert grouped.tavc == pytest.approx(single.tavc, rel=1e-10)
        for name in estimates(single).keys() - {"jackknife", "bootstrap", "sectioning"}:
            assert estimates(grouped)[name] == pytest.approx(estimates(single)[name])
        assert grouped.ci == pytest.approx(single.ci, abs=2 * single.std_error)


def test_a_wild_start_does_not_cost_the_tavc_its_digits():
    states = models.mm1(np.random.default_rng(4), 20_000)["state"].to_numpy()
    plain = measure(table(state=states), return_state=0)
    start = np.full(60_000, 9)
    trace = table(state=np.append(start, states), reward=np.append(start, states + 1e9))
    assert measure(trace, return_state=0).tavc == pytest.approx(plain.tavc, rel=1e-4)
    with mock.patch("regencli.sums.table.MAX_ROWS", 3000):
        assert measure(trace, return_state=0).tavc == pytest.approx(plain.tavc, rel=0.2)


def test_values_too_large_to_square_have_all_but_a_tavc():
    found = measure(worked(), return_state=0, reward="state * 1e200")
    assert (found.estimate / 1e200, found.std_error / 1e200, found.tavc) == pytest.approx((1, 0.06**0.5, None))
    assert "overflow" in refusal(regencli.InputError, worked(), regencli.spectrum, reward="state * 1e200")

"""The estimators at their limits. The model is M/M/1 with λ = 0.5 and μ = 1, whose mean is 1 and TAVC 24."""

import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.support import assert_near, cli_json, codes, measure, result, table, text, worked

ARRIVAL = "next(state) > state"


def queue(length, seed=0):
    return models.mm1(np.random.default_rng(seed), length)


def runs(count, length):
    rng = np.random.default_rng(1)
    return [models.mm1(rng, length) for _ in range(count)]


def test_runs_without_a_cycle_do_not_count_in_the_correction():
    alone = measure(long := queue(5000), return_state=0).estimate
    assert measure(models.with_runs([long, *[long.slice(0, 1)] * 50]), return_state=0).estimate == pytest.approx(alone)
    assert measure(models.with_runs([long, *runs(100, 2)]), return_state=0).estimate == pytest.approx(alone, abs=0.05)


def test_very_short_runs_are_warned_of():
    assert "short-runs" in codes(result(models.with_runs(runs(400, 20)), return_state=0))


def test_runs_of_whole_cycles_need_no_correction():
    pooled = models.with_runs([worked().slice(1, 9)] * 10)
    assert measure(pooled, return_state=0, run_ends="cycles").estimate == pytest.approx(1)
    assert "no-tails" in codes(result(pooled, return_state=0))


def test_the_pooled_tavc_is_corrected():
    assert measure(models.with_runs(runs(4000, 150)), return_state=0).tavc == pytest.approx(24, abs=2.5)


def test_the_interval_of_the_tavc_covers():
    intervals = [measure(queue(1200, seed), return_state=0).tavc_ci for seed in range(60)]
    assert sum(low <= 24 <= high for low, high in intervals) >= 51


def test_meketon_heidelberger_has_a_value_and_uses_nearly_all():
    own = measure(queue(200_000), return_state=0)
    assert own.estimators["meketon_heidelberger"].estimate == pytest.approx(own.estimate, abs=own.std_error / 4)
    pooled = measure(models.with_runs(runs(300, 200)), return_state=0)
    assert pooled.estimators["meketon_heidelberger"].estimate == pytest.approx(1, abs=0.08)


def test_a_stop_reads_on_to_the_horizon():
    trace = queue(60_000)
    rows = text(rows=zip(trace["time"].to_pylist(), trace["state"].to_pylist(), strict=True)).encode()
    options = "--return-state", 0, "--horizon", 50_000, "--precision", "50%", "--stop"
    own = cli_json("analyze", "-", *options, stdin=rows)["results"][0]["measures"][0]
    whole = measure(trace, return_state=0, horizon=50_000).estimators["meketon_heidelberger"]
    assert own["estimators"]["meketon_heidelberger"]["estimate"] == pytest.approx(whole.estimate)


def test_an_impulse_with_prev_belongs_to_the_step_into_its_row():
    trace, impulse = queue(200_000), "state > prev(state)"
    assert measure(trace, return_state=1, impulse=impulse).tavc == pytest.approx(0.5, rel=0.1)
    assert_near(result(trace, regencli.value, impulse=impulse, discount=0.1, at=3).measures[0], 5)
    logged = trace.append_column("came", [np.diff(trace["state"].to_numpy(), prepend=0).clip(0)])
    assert "next(came)" in " ".join(each.message for each in result(logged, return_state=1, impulse="came").warnings)


def test_a_far_quantile_is_warned_of():
    waits = table(wait=models.waits(np.random.default_rng(0), 10_000, 0.8))
    assert "few-hits" in codes(result(waits, regen="wait == 0", reward="wait", quantile=0.99))
    assert "few-hits" not in codes(result(waits, regen="wait == 0", reward="wait", quantile=0.5))


def test_a_long_head_is_warned_of():
    assert "long-head" in codes(result(table(state=[5, 6] * 500 + [0, 1, 0, 1, 1] * 200), return_state=0))


def test_a_deterministic_trace_has_no_variance():
    trace = table(time=np.arange(3000) * 0.1, state=[0, 1, 2] * 1000)
    assert (measure(trace, return_state=0).tavc, measure(trace, return_state=0).ci) == (0, None)


def test_the_bootstrap_and_sectioning_corrections_are_tins_to_first_order():
    own = [measure(queue(2000, seed), return_state=0).estimators for seed in range(30)]
    shift = {key: np.mean([each[key].estimate - each["ratio"].estimate for each in own]) for key in own[0]}
    assert (shift["bootstrap"], shift["sectioning"]) == pytest.approx((shift["tin"],) * 2, rel=0.25)


def test_the_covariance_of_the_mean_and_the_tavc():
    # Cycles of one step with exponential rewards: n·Cov(mean, variance) is the third central moment, 2.
    rewards = table(state=np.zeros(100_000, int), x=np.random.default_rng(0).exponential(1, 100_000))
    found = measure(rewards, regen="state == 0", reward="x").extras["mean_tavc_covariance"]
    assert found * 100_000 == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize("marking", [{"return_state": 0}, {"return_set": "state <= 2"}])
def test_per_with_a_return_set_and_a_gradient(marking):
    # The time in the system is 1/(μ − λ), and its derivative in λ is 1/(μ − λ)².
    trace = queue(400_000)
    assert_near(own := measure(trace, per=ARRIVAL, **marking), 2)
    assert own.std_error == pytest.approx(
        math.sqrt(measure(trace, per=ARRIVAL, return_state=0).tavc / 200_000), rel=0.1
    )
    assert_near(result(trace, regencli.gradient, score=f"({ARRIVAL})/0.5 - dt", per=ARRIVAL, **marking).measures[0], 4)


def test_many_observations_at_each_time_keep_their_correlation():
    values = models.ar1(np.random.default_rng(0), 150)["x"].to_numpy()
    once, repeated = (
        measure(table(time=np.arange(150).repeat(count), x=values.repeat(count)), observation="x") for count in (1, 30)
    )
    assert repeated.ci == pytest.approx(once.ci)


def test_a_quantile_of_many_short_runs_is_warned_of():
    rng, options = np.random.default_rng(0), {"regen": "wait == 0", "reward": "wait"}
    pooled = models.with_runs([table(wait=models.waits(rng, 500, 0.8)) for _ in range(300)])
    assert any("0.95 quantile" in each.message for each in result(pooled, quantile=0.95, **options).warnings)


def test_runs_of_one_length_all_count_in_the_correction():
    # The third run has no cycle. The others give ΣZτ/T² = 10/400.
    runs = models.with_runs([worked(), worked(), table(time=[0, 14], state=[1, 2])])
    assert measure(runs, return_state=0).estimate == pytest.approx(1 + 3 * 10 / 400)

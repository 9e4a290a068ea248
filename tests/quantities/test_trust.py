"""Intervals that hold, quantiles, warnings, `states` and batch means. The full study is tests/study."""

import math
from unittest import mock

import numpy as np
import pytest

import regencli
from regencli.estimators.batch_means import mser_truncation
from tests import models
from tests.support import SAMPLES, assert_near, codes, measure, refusal, result, table, worked

WAITS = {"regen": "wait == 0", "reward": "wait", "jobs": 1}


def queue(seed, customers, load):
    return table(wait=models.waits(np.random.default_rng(seed), customers, load))


@pytest.mark.thorough
def test_the_default_interval_covers_where_the_textbook_one_fails():
    found = [measure(queue(seed, 1000, 0.8), **WAITS) for seed in range(300)]
    default, textbook = (
        np.mean([lo <= 4 <= hi for lo, hi in cis])
        for cis in zip(*((m.ci, m.estimators["ratio"].ci) for m in found), strict=True)
    )
    assert textbook < 0.82
    assert 0.89 <= default <= 0.98


def test_on_a_long_run_the_default_is_hardly_wider_than_the_normal_interval():
    found = measure(queue(0, 200_000, 0.5), **WAITS)
    assert 0.95 < (found.ci[1] - found.ci[0]) / (2 * 1.96 * found.std_error) < 1.15


def test_intervals_follow_the_seed_and_the_confidence():
    trace = queue(0, 3000, 0.7)
    assert measure(trace, **WAITS).ci == measure(trace, **WAITS).ci != measure(trace, seed=1, **WAITS).ci
    highs = [measure(trace, confidence=level, **WAITS).ci[1] for level in (0.8, "95%", 0.99, 0.999, 0.99999)]
    assert highs == sorted(set(highs))


def test_a_rare_event_gets_a_finite_interval_within_zero_and_one():
    found = measure(table(state=[0, 1] * 200 + [0, 2, 0]), reward="state == 2")
    assert found.ci[0] == 0
    assert 5 * found.estimate < found.ci[1] < 40 * found.estimate  # an exact Poisson limit for one event is 5.6


def test_quantiles_by_time_and_by_row():
    # Over the cycles, the state is 0 for 3 time units, 1 for 4 and 2 for 3.
    found = measure(worked(), return_state=0, quantile=(0.3, 0.31, 0.7, 0.71))
    assert [quantile.estimate for quantile in found.quantiles] == [0, 1, 1, 2]
    assert measure(worked(), return_state=0, discrete=True, quantile=0.72).quantiles[0].estimate == 1


@pytest.mark.parametrize("atoms", [False, True])
def test_quantiles_too_large_for_memory_are_still_exact(atoms):
    values = np.random.default_rng(0).standard_normal(5001)
    trace, levels = table(x=values.round() if atoms else values), (0.01, 0.5, 0.9)
    with mock.patch("regencli.estimators.quantiles.SORTED_IN_MEMORY", 20):
        found = measure(trace, regen="1", reward="x", quantile=levels).quantiles
    assert [q.estimate for q in found] == np.quantile(trace["x"][:-1], levels, method="inverted_cdf").tolist()
    assert found == measure(trace, regen="1", reward="x", quantile=levels).quantiles


def test_the_quantile_interval_covers():
    found = [measure(queue(seed, 5000, 0.5), quantile=0.95, **WAITS).quantiles[0].ci for seed in range(100)]
    assert np.mean([low <= 2 * math.log(10) <= high for low, high in found]) >= 0.88
    assert np.median([high - low for low, high in found]) < 2


def test_a_quantile_beyond_what_was_seen_has_no_upper_limit():
    report = regencli.analyze(queue(0, 2000, 0.5), quantile=0.9999, check="wait.p99.99 < 99", **WAITS)
    assert report.results[0].measures[0].quantiles[0].ci[1] == math.inf
    assert (report.exit_code, "few-hits" in codes(report.results[0])) == (4, True)
    at_an_atom = measure(queue(0, 2000, 0.5), **WAITS | {"reward": "min(wait, 1)"}, quantile=(0.1, 0.95)).quantiles
    assert [quantile.ci for quantile in at_an_atom] == [(0, 0), (1, 1)]


def test_a_late_runaway_is_flagged():
    waits = np.append(queue(0, 100_000, 0.5)["wait"], np.arange(1, 4000))
    assert "long-tail" in codes(result(table(wait=waits), **WAITS))


def test_runs_that_all_end_on_a_regeneration_are_flagged():
    assert "no-tails" in codes(result(models.with_runs([worked().slice(0, 10)] * 8), return_state=0))
    assert "no-tails" not in codes(result(models.with_runs([worked()] * 8), return_state=0))


def test_the_pooled_interval_covers():
    rng = np.random.default_rng(0)
    found = [measure(models.with_runs([models.mm1(rng, 100) for _ in range(30)]), jobs=1) for _ in range(100)]
    assert np.mean([own.ci[0] <= 1 <= own.ci[1] for own in found]) >= 0.9
    assert np.mean([own.estimators["ratio"].ci[1] >= 1 for own in found]) < 0.85


def test_losses_per_arrival():
    """In a queue with room for 3, arrivals see the time-average distribution."""
    rng = np.random.default_rng(0)
    arrivals, present = rng.random(60_000) < 1 / 3, [0]
    for arrives in arrivals[:-1]:
        present.append(min(max(present[-1] + (1 if arrives else -1), 0), 3))
    found = measure(table(state=present, arrives=arrivals), impulse="arrives and state == 3", per="arrives")
    assert_near(found, 1 / 15)


def test_healthy_runs_with_heavy_tailed_cycles_are_not_warned_about():
    assert sum(bool(codes(result(queue(seed, 50_000, 0.8), **WAITS))) for seed in range(40)) <= 3


def test_an_unstable_queue_and_a_changing_load_are_flagged():
    assert "long-tail" in codes(result(queue(3, 50_000, 1.05), **WAITS))
    assert codes(result(queue(0, 50_000, np.repeat([0.5, 0.8], [25_000, 24_999])), **WAITS)) >= {"drift"}


def test_pooling_unlike_runs_is_flagged():
    rng = np.random.default_rng(0)
    found = result(models.with_runs([models.mm1(rng, 5000, load) for load in (0.4, 0.7)]))
    assert any(warning.code == "drift" and "one model" in warning.message for warning in found.warnings)


def test_very_short_pooled_runs_are_flagged():
    rng = np.random.default_rng(0)
    assert "short-runs" in codes(result(models.with_runs([models.mm1(rng, 25) for _ in range(600)])))


def test_dependent_cycles_are_flagged_and_the_right_rule_is_not():
    assert "--on exit" in " ".join(result(SAMPLES / "gig1.csv").notes)
    found = result(SAMPLES / "gig1.csv", return_state=0)
    assert any(warning.code == "dependent-cycles" and "--on exit" in warning.message for warning in found.warnings)
    assert not codes(result(SAMPLES / "gig1.csv", on="exit"))


def test_few_and_dominant_cycles():
    assert "few-cycles" in codes(result(worked()))
    trace = table(state=[0, 1, 0, 2, 0, 0, 1] * 10 + [0, 90, 0] + [0, 1, 0, 2] * 20)
    assert codes(result(trace, return_state=0)) >= {"dominant-cycle"}


@pytest.mark.parametrize("reward", ["state > 500", "0.1", "1e9 + 0.1"])
def test_a_constant_reward_has_no_interval_and_passes_no_check(reward):
    report = regencli.analyze(SAMPLES / "mm1.csv", reward=f"c={reward}", check="c < 1e10")
    assert report.results[0].measures[0].ci is None
    assert (codes(report.results[0]), report.exit_code) == ({"constant-reward"}, 4)


def test_the_run_length_follows_the_textbook_formula():
    found = measure(worked(), return_state=0, interval="normal", precision=0.1)
    assert found.run_length.factor * 10 == pytest.approx(1.959964**2 * 0.6 / 0.1**2)


def test_states_ranks_by_the_precision_of_the_tavc():
    chain = models.Chain.sixteen_states()
    found = result(chain.trace(np.random.default_rng(0), 200_000), regencli.states, top=16).measures
    assert 5 <= int(found[0].at) <= 10
    assert found[-1].at == "0"
    assert found[0].tavc == pytest.approx(198.0368, rel=0.1)
    assert not any(own.extras["flags"] for own in found[:8])


def test_states_flags_a_state_that_hides_memory():
    """States 1 and 2 of a chain, which it stays around for long, are logged alike."""
    matrix = np.array(
        [[0.1, 0.88, 0.01, 0.01], [0.88, 0.1, 0.01, 0.01], [0.01, 0.01, 0.1, 0.88], [0.01, 0.01, 0.88, 0.1]]
    )
    path = models.Chain(matrix).path(np.random.default_rng(0), 60_000)
    found = result(table(state=np.array([0, 1, 1, 3])[path]), regencli.states).measures
    assert {own.at: own.extras["flags"] for own in found}["1"] == ["dependent-cycles", "tavc-disagrees"]


def test_states_on_labels_and_on_states_that_never_recur():
    assert result(table(state=list("abacabcaab") * 9), regencli.states).measures[0].name == "state == 'a'"
    assert "--regen" in refusal(regencli.NotEnoughDataError, table(state=np.arange(9000.0)), regencli.states)


def test_mser_minimises_the_marginal_standard_error():
    y = np.random.default_rng(0).standard_normal(60) + 9 * np.exp(-np.arange(60) / 4)
    assert mser_truncation(y, np.ones(60)) == np.argmin([y[d:].var() / (60 - d) for d in range(31)]) > 3


def test_batch_means_by_hand():
    """Twenty batches of five rows, whose means are 0 and 2 in turn."""
    found = measure(table(x=np.tile(np.repeat([0, 2], 5), 10)), method="batch-means")
    assert (found.estimate, found.std_error) == pytest.approx((1, math.sqrt(1 / 19)))
    assert found.ci[1] == pytest.approx(1 + 2.093024 * math.sqrt(1 / 19))


def test_batch_means_cut_a_warm_up_and_flag_a_walk():
    x = models.ar1(np.random.default_rng(0), 50_000)["x"].to_numpy()
    found = result(table(x=x + 200 * np.exp(-np.arange(50_000) / 300)), method="batch-means")
    assert_near(found.measures[0], 0)
    assert 1000 < found.measures[0].extras["warmup"] < 5000
    assert not codes(found)
    assert codes(result(table(x=np.cumsum(x)), method="batch-means")) & {"drift", "dependent-cycles"}

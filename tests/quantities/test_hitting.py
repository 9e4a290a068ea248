"""`hitting`, against exact moments."""

import json
import math

import numpy as np
import pyarrow as pa
import pytest

import regencli
from tests import models
from tests.quantities.chains import RANDOM_CHAINS, measures, path_of
from tests.support import assert_near, codes, refusal, result, saved, table, worked


def test_hitting_by_hand():
    # The third cycle hits 2 after 2 time units, and the unfinished one after 1. So min(H,τ) is 3, 2, 2, 1, with mean 2
    # and mean square 4.5; E[τ; no hit] = 5/4; p = 1/2. Until then the state gathers 2, 1, 1 and 0.
    options = {"return_state": 0, "target": "state == 2", "reward": "state"}
    found = measures(regencli.hitting, worked(), **options)
    expected = {"moment@1": 4, "moment@2": 9 + 20, "sd": math.sqrt(13), "hit_probability": 1 / 2, "state": 2}
    assert {label: own.estimate for label, own in found.items()} == pytest.approx(expected)
    # From state 1 the three cycles take 2, 1 and 1 more, and the first two then start afresh.
    found = measures(regencli.hitting, worked().slice(0, 10), from_state=1, **options)
    assert (found["moment@1"].estimate, found["state"].estimate) == pytest.approx((4 / 3 + 2 / 3 * 7, 4))


def test_a_bare_state_is_no_target_and_a_part_is_no_state():
    assert "state == 1" in refusal(regencli.UsageError, worked(), regencli.hitting, target="1")
    pairs = table(state=[(0, 0), (1, 0)] * 5)
    assert "whole states" in refusal(regencli.UsageError, pairs, regencli.value, reward="state[0]", at=(1, 0))


def test_the_time_to_four_customers():
    found = measures(regencli.hitting, models.mm1(np.random.default_rng(0), 300_000, 1, 2), target="state >= 4")
    assert_near(found["moment@1"], 26)
    assert_near(found["moment@2"], 1292)
    assert_near(found["sd"], math.sqrt(1292 - 26**2))


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("start", [None, 2])
def test_hitting_times_of_random_chains(chain, start):
    found = measures(regencli.hitting, path_of(chain), target="state == 4", moments=3, from_state=start)
    for k, moments in list(enumerate(chain.hitting_moments(4, 3)))[1:]:
        assert_near(found[f"moment@{k}"], moments[start or 0])


def test_without_a_hit_there_is_a_lower_bound():
    report = regencli.hitting(table(state=[0, 1] * 1000 + [0]), target="state > 1", check="moment@1 > 500")
    own = report.results[0].measures[0]
    assert (own.estimate, own.ci) == (None, pytest.approx((2 / (1 - 0.05 ** (1 / 1000)), math.inf)))
    assert (codes(report.results[0]), report.exit_code) == ({"few-hits"}, 0)
    assert "few-hits" in codes(result(worked(), regencli.hitting, target="state == 2"))


def test_runs_that_stop_at_the_hit_give_their_mean_length():
    rng = np.random.default_rng(0)
    runs = [
        run.slice(0, int(np.argmax(run["state"].to_numpy() == 4)) + 1)
        for run in (models.mm1(rng, 900) for _ in range(50))
    ]
    found = result(models.with_runs(runs), regencli.hitting, target="state >= 4").measures[0]
    assert found.estimate == pytest.approx(np.mean([run["time"][-1].as_py() for run in runs]))


def stopped(rng, level, horizon=3000):
    run = models.mm1(rng, horizon)
    return run.slice(0, int(np.argmax(run["state"].to_numpy() == level)) + 1)


def test_hits_in_last_cycles_count():
    rng = np.random.default_rng(0)
    for runs in ([stopped(rng, 5) for _ in range(100)], [*(stopped(rng, 4) for _ in range(150)), models.mm1(rng, 300)]):
        found = result(models.with_runs(runs), regencli.hitting, target="state >= 4", return_state=0)
        assert_near(found.measures[0], 52)
        assert not found.warnings


def test_time_in_an_unfinished_cycle_counts():
    runs = [table(time=[0, 1, 3, 4, 6], state=[0, 1, 0, 1, 2]), table(time=[0, 2, 3, 4, 9], state=[0, 1, 0, 1, 1])]
    assert result(models.with_runs(runs), regencli.hitting, target="state == 2").measures[0].estimate == 6 + 9


def test_runs_cut_off_at_a_time_are_corrected():
    rng = np.random.default_rng(0)
    runs = models.with_runs([models.mm1(rng, 60) for _ in range(3000)])
    assert_near(result(runs, regencli.hitting, target="state >= 4").measures[0], 52)


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("start", [None, 2])
def test_the_distribution_and_the_reward_until_the_hit(chain, start):
    time = round(chain.hitting_moments(4, 1)[1][0]) + 1
    options = {"target": "state == 4", "from_state": start, "within": time, "quantile": 0.9, "reward": "r=state + 1"}
    found = measures(regencli.hitting, path_of(chain), **options)
    assert_near(found[f"probability@{time}"], chain.hit_within(4, time)[start or 0])
    assert_near(found["r"], np.linalg.solve(-chain.generator[:4, :4], np.arange(1, 5))[start or 0])
    low, high = found["quantile@0.9"].ci
    assert high < 1.2 * low + 1
    assert chain.hit_within(4, low * 0.98)[start or 0] < 0.9 <= chain.hit_within(4, high * 1.02)[start or 0]


def test_a_geometric_hitting_time_by_hand():
    # Cycles of 2 steps miss and cycles hit after 1 step equally often, so P(H ≤ 2k + 1) = 1 − 2^−(k+1).
    trace = table(state=[0, 1, 0, 2] * 64 + [0])
    found = measures(regencli.hitting, trace, target="state == 2", within=[0, 1, 2, 5.5], quantile=[0.4, 0.9])
    assert [own.estimate for own in list(found.values())[4:]] == pytest.approx([0, 0.5, 0.5, 0.875, 1, 7])


def rare(sampled, **options):
    plain = models.Chain.jumps_of_queue().trace(np.random.default_rng(1), 50_000)
    options = {"target": "state >= 20", "importance": sampled, "log_weight": "log_weight", "return_state": 0} | options
    return measures(regencli.hitting, plain, **options)


@pytest.mark.parametrize("layout", ["one run", "a run per cycle", "without the closing rows"])
def test_importance_sampling_in_each_layout(layout):
    sampled = models.tilted_cycles(np.random.default_rng(0), 4000, 20)
    if layout != "one run":
        states = sampled["state"].to_numpy()[:-1]
        sampled = sampled.slice(0, len(states)).append_column("run", pa.array(np.cumsum(states == 0)))
    if layout == "a run per cycle":
        missed = sampled["run"].to_numpy()[(states == 1) & (np.append(states[1:], 0) == 0)]
        closing = table(state=0 * missed, log_weight=0.0 * missed, run=missed)
        sampled = pa.concat_tables([sampled, closing]).sort_by("run")
    mean = models.Chain.jumps_of_queue().hitting_moments(20, 1)[1][0]
    found = rare(sampled, within=mean, quantile=0.5)
    assert_near(found["moment@1"], mean)
    assert_near(found[f"probability@{mean:g}"], 1 - math.exp(-1))
    assert_near(found["quantile@0.5"], mean * math.log(2))


@pytest.mark.parametrize("log_weight", ["-log_weight", "-100*log_weight", "log_weight + 0.5", "-1e6"])
def test_wrong_weights_are_refused(log_weight):
    with pytest.raises(regencli.UsageError, match="weights cannot be right"):
        rare(models.tilted_cycles(np.random.default_rng(0), 500, 20), log_weight=log_weight)


def test_compare_notices_another_target(tmp_path):
    trace = models.mm1(np.random.default_rng(0), 20_000)
    for level in (3, 4):
        saved(tmp_path, json.dumps(regencli.hitting(trace, target=f"state >= {level}").to_dict()), f"{level}.json")
    assert "redefined-measure" in codes(regencli.compare([tmp_path / "3.json", tmp_path / "4.json"]).results[-1])


@pytest.mark.parametrize("asked", ["calibrated", "normal", "bootstrap"])
def test_each_measure_names_the_interval_that_it_has(asked):
    trace = table(state=np.random.default_rng(1).integers(0, 4, 2000))

    def kinds(target, **options):
        found = measures(regencli.hitting, trace, return_state=0, target=target, interval=asked, **options)
        return {label: measure.interval for label, measure in found.items()}

    some_hit = kinds("state == 3", within=4, quantile=0.5)
    assert some_hit["moment@1"] == some_hit["sd"] == some_hit["hit_probability"] == asked
    assert some_hit["probability@4"] == some_hit["quantile@0.5"] == "jackknife"
    none_hit = kinds("state == 9")
    assert none_hit["moment@1"] == none_hit["hit_probability"] == "binomial"

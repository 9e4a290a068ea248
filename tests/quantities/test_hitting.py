"""`hitting`, against exact moments."""

import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.quantities.chains import RANDOM_CHAINS, measures, path_of
from tests.support import assert_near, codes, refusal, result, table, worked


def test_hitting_by_hand():
    # Only the third cycle hits 2, after 2 time units: E min(H,τ) = 7/3, its square 17/3, E[τ; no hit] = 5/3, p = 1/3.
    found = measures(regencli.hitting, worked(), return_state=0, target="state == 2")
    expected = {"moment@1": 7, "moment@2": 17 + 70, "sd": math.sqrt(38), "hit_probability": 1 / 3}
    assert {label: own.estimate for label, own in found.items()} == pytest.approx(expected)
    # From state 1 the three cycles take 2, 1 and 1 more, and the first two then start afresh.
    assert result(worked(), regencli.hitting, return_state=0, target="state == 2", from_state=1).measures[
        0
    ].estimate == pytest.approx(6)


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

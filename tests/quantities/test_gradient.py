"""`gradient`, against exact derivatives."""

import numpy as np
import pytest

import regencli
from tests import models
from tests.quantities.chains import RANDOM_CHAINS, path_of
from tests.support import assert_near, codes, refusal, result, table


@pytest.mark.parametrize("marking", [{}, {"return_set": "state < 6"}], ids=["plain", "return set"])
def test_the_gradient_of_the_mm1_mean(marking):
    """The mean is λ/(μ − λ), so λ times it has the derivatives 3 in λ and −1 in μ."""
    scores = {"λ": "(next(state) > state)/0.5 - dt", "μ": "(next(state) < state) - (state > 0) * dt"}
    options = {"reward": ["n=state", "cost=0.5 * state"], "score": scores, "reward_derivative": "cost.λ=state"}
    found = result(models.mm1(np.random.default_rng(0), 1_000_000), regencli.gradient, **options, **marking)
    assert [own.label for own in found.measures] == ["n@λ", "n@μ", "cost@λ", "cost@μ"]
    for own, truth in zip(found.measures, (4, -2, 3, -1), strict=True):
        assert_near(own, truth)
    assert not codes(found)


@pytest.mark.parametrize("chain", RANDOM_CHAINS)
@pytest.mark.parametrize("marking", [{}, {"return_set": "true"}], ids=["plain", "return set"])
def test_the_gradient_of_random_chains(chain, marking):
    """The parameter scales the rate, or the odds, of every step into state 4 by e^θ."""
    into = chain.matrix[:, 4] * (np.arange(5) != 4 if chain.timed else 1)
    change = into[:, None] * (np.eye(5)[4] - (np.eye(5) if chain.timed else chain.matrix))
    trace = path_of(chain, 200_000)
    trace = trace.append_column("into", [into[trace["state"].to_numpy()]])
    found = result(trace, regencli.gradient, score="(next(state) == 4) - into * dt", **marking)
    assert_near(found.measures[0], chain.pi @ change @ chain.relative_values)


def test_a_gradient_on_leaving_needs_the_step_out_to_have_one_outcome():
    forks = table(state=[0, 1, 0, 2] * 20)
    assert "start in several" in refusal(regencli.UsageError, forks, regencli.gradient, score="dt", on="exit")
    assert "start in several" in refusal(
        regencli.UsageError, forks, regencli.gradient, score="dt", regen="prev(state) == 0"
    )
    queue = models.mm1(np.random.default_rng(0), 400_000)
    assert_near(result(queue, regencli.gradient, score="(next(state) > state)/0.5 - dt", on="exit").measures[0], 4)


def test_a_wrong_score_is_flagged():
    trace = models.mm1(np.random.default_rng(0), 20_000)
    assert "score-mean" in codes(result(trace, regencli.gradient, score="(next(state) > state)/0.6 - dt"))

"""`analyze --log-weight`, against the M/M/1 queue at other arrival rates."""

import math

import numpy as np
import pytest

import regencli
from tests import models
from tests.support import assert_near, codes, measure, refusal, result, table


def towards(rate):
    return f"(next(state) > state)*{math.log(rate / 0.5)} - {rate - 0.5}*dt"


def test_reweighting_by_hand():
    # The cycles have Y = 1, 4, τ = 2, 3 and L = 3/2, 1/2.
    trace = table(state=[0, 1, 0, 2, 2, 0], w=[math.log(1.5), 0, 0, math.log(0.5), 0, 0])
    assert measure(trace, return_state=0, log_weight="w").estimate == pytest.approx(3.5 / 4.5)


@pytest.mark.parametrize("rate", [0.4, 0.55])
def test_another_arrival_rate(rate):
    trace = models.mm1(np.random.default_rng(0), 200_000)
    found = result(trace, return_state=0, log_weight=towards(rate))
    assert_near(found.measures[0], rate / (1 - rate))
    assert (found.measures[0].tavc, found.warnings) == (None, ())
    assert_near(measure(trace, log_weight=towards(rate), per="next(state) > state"), 1 / (1 - rate))


def test_a_far_value_is_warned_of_and_a_wrong_sign_refused():
    trace = models.mm1(np.random.default_rng(0), 50_000)
    assert "uneven-weights" in codes(result(trace, return_state=0, log_weight=towards(0.85)))
    assert "cannot be right" in refusal(regencli.UsageError, trace, return_state=0, log_weight=f"-({towards(0.3)})")

"""The limits of a quantile across independent runs."""

import math

import numpy as np
import pytest
from scipy import stats

from regencli.estimators.across_runs import quantile_limits
from tests.support import result, table


@pytest.mark.parametrize("runs", [5, 6, 20, 200])
@pytest.mark.parametrize("p", [0.1, 0.5, 0.99])
def test_the_limits_are_those_of_the_exact_quantile_test(runs, p):
    values = np.random.default_rng(1).exponential(size=runs)
    low, high = stats.quantile_test(values, p=p).confidence_interval(0.95)
    expected = -math.inf if np.isnan(low) else low, math.inf if np.isnan(high) else high
    assert quantile_limits(values, p, 0.95) == expected


def test_the_median_of_20_runs_lies_between_the_6th_and_the_15th():
    trace = table(run=np.repeat(np.arange(20), 2), time=[0, 1] * 20, x=np.repeat(np.arange(1, 21), 2))
    found = result(trace, run="run", time="time", outcome="max(x)", quantile=0.5)
    assert found.measures[0].quantiles[0].ci == (6, 15)
    assert not found.warnings

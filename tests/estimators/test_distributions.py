"""The normal and Student quantiles, which are written by hand to save importing SciPy, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from regencli.estimators.distributions import normal_multiplier, normal_quantiles, student_multiplier
from regencli.estimators.options import MAX_CONFIDENCE

LEVELS = [0.5, 0.6, 0.6827, 0.75, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999, 0.9999, 0.99999, MAX_CONFIDENCE]
#: Odd and even degrees of freedom have different series, and an expansion takes over above 2,000.
FREEDOMS = [*range(1, 130), 255, 256, 500, 999, 1000, 1999, 2000, 2001, 2002, 5000, 65_535, 10**6, 10**9]


@pytest.mark.parametrize("confidence", LEVELS)
def test_student_multipliers_agree_with_scipy(confidence):
    multipliers = [student_multiplier(confidence, freedom) for freedom in FREEDOMS]
    assert multipliers == pytest.approx(stats.t.isf((1 - confidence) / 2, FREEDOMS), rel=1e-8)


@pytest.mark.parametrize("confidence", [1 - 1e-7, 1 - 1e-8, 1 - 1e-9])
def test_student_multipliers_stay_close_at_the_levels_of_many_simultaneous_comparisons(confidence):
    multipliers = [student_multiplier(confidence, freedom) for freedom in FREEDOMS]
    assert multipliers == pytest.approx(stats.t.isf((1 - confidence) / 2, FREEDOMS), rel=1e-5)


def test_normal_multipliers_agree_with_scipy():
    multipliers = [normal_multiplier(confidence) for confidence in LEVELS]
    assert multipliers == pytest.approx(stats.norm.isf((1 - np.array(LEVELS)) / 2), rel=1e-12)


def test_interpolated_normal_quantiles_are_within_their_stated_error():
    quantiles = np.linspace(-5.99, 5.99, 10_001)
    assert np.abs(normal_quantiles(stats.norm.cdf(quantiles)) - quantiles).max() < 1e-4

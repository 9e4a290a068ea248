"""Quantiles of the normal and Student distributions.

SciPy has them, but importing scipy.special takes about 0.2 s, which is as long as a small analysis. The tests compare
these functions with SciPy's.
"""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from regencli.columns.arrow import Array

#: Above this many degrees of freedom, the expansion about the normal quantile is good to about 1e-10.
_SERIES_LIMIT = 2000
#: Newton's method stops at a step this small, which is the rounding error of an angle, or after this many steps.
_NEWTON_TOLERANCE = 1e-15
_MAX_NEWTON_STEPS = 100


def normal_multiplier(confidence: float) -> float:
    """Return the z for which P(|N| ≤ z) = confidence, where N is standard normal."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


@lru_cache(maxsize=1024)
def student_multiplier(confidence: float, freedom: int) -> float:
    """Return the t for which P(|T| ≤ t) = confidence, where T is Student's with `freedom` degrees of freedom."""
    if freedom > _SERIES_LIMIT:
        return _student_by_expansion(confidence, freedom)
    return _student_by_series(confidence, freedom)


def _student_by_expansion(confidence: float, freedom: int) -> float:
    """Expand t about the normal quantile in powers of 1/ν, for ν degrees of freedom (Abramowitz and Stegun, 26.7.5)."""
    z = normal_multiplier(confidence)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / freedom**order for order, term in enumerate(terms, 1))


def _student_by_series(confidence: float, freedom: int) -> float:
    """Solve P(|T| ≤ t) = confidence for ν degrees of freedom, by Newton's method in the angle θ = atan(t/√ν).

    The probability is a finite series in cos θ (Abramowitz and Stegun, 26.7.3 and 26.7.4), whose derivative is
    proportional to cos^(ν−1) θ. It is concave, so the steps from the normal quantile converge from below.
    """
    is_odd = freedom % 2 == 1
    powers = np.arange(1 if is_odd else 0, freedom - 1, 2)
    coefficients = np.cumprod(np.where(powers < 2, 1, (powers - 1) / np.maximum(powers, 1)))
    slope_at_zero = 2 * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    angle = math.atan(normal_multiplier(confidence) / math.sqrt(freedom))
    for _ in range(_MAX_NEWTON_STEPS):
        series = math.sin(angle) * float(coefficients @ math.cos(angle) ** powers)
        probability = 2 / math.pi * (angle + series) if is_odd else series
        slope = slope_at_zero * math.cos(angle) ** (freedom - 1)
        step = (confidence - probability) / slope
        angle += step
        if step < _NEWTON_TOLERANCE:
            break
    return math.sqrt(freedom) * math.tan(angle)


def normal_quantiles(probabilities: Array) -> Array:
    """Return the standard normal quantile of each probability, interpolated to within 1e-4 and kept within ±6."""
    return np.interp(probabilities, *_normal_table())


@lru_cache(maxsize=1)
def _normal_table() -> tuple[list[float], Array]:
    """Return the normal distribution function on a grid with steps of 0.01, and that grid."""
    grid = np.linspace(-6, 6, 1201)
    return list(map(NormalDist().cdf, grid.tolist())), grid

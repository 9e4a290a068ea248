"""Normal and Student quantiles. SciPy has them, but importing it takes as long as a small analysis does."""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from regencli.columns.arrow import Array

_SERIES_LIMIT = 2000  # degrees of freedom; from here the expansion is good to 1e-10


def normal_multiplier(confidence: float) -> float:
    """z with P(|N| ≤ z) = confidence."""
    return -NormalDist().inv_cdf((1 - confidence) / 2)


@lru_cache(maxsize=1024)
def student_multiplier(confidence: float, freedom: int) -> float:
    """t with P(|T| ≤ t) = confidence.

    With θ = atan(t/√ν), that probability is a finite series in cos θ whose derivative is proportional to cos^(ν−1) θ.
    It is concave, so Newton's method from the normal quantile converges from below.
    """
    z = normal_multiplier(confidence)
    if freedom > _SERIES_LIMIT:
        terms = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
        return z + sum(term / freedom**order for order, term in enumerate(terms, 1))
    odd = freedom % 2
    powers = np.arange(odd, freedom - 1, 2)
    coefficients = np.cumprod(np.where(powers < 2, 1, (powers - 1) / np.maximum(powers, 1)))
    slope = 2 * math.exp(math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)) / math.sqrt(math.pi)
    angle = math.atan(z / math.sqrt(freedom))
    for _ in range(100):
        series = math.sin(angle) * float(coefficients @ math.cos(angle) ** powers)
        step = (confidence - (2 / math.pi * (angle + series) if odd else series)) / (
            slope * math.cos(angle) ** (freedom - 1)
        )
        angle += step
        if step < 1e-15:
            break
    return math.sqrt(freedom) * math.tan(angle)


def normal_quantiles(probabilities: Array) -> Array:
    """Interpolated, to 1e-4."""
    return np.interp(probabilities, *_normal_table())


@lru_cache(maxsize=1)
def _normal_table() -> tuple[list[float], Array]:
    grid = np.linspace(-6, 6, 1201)
    return list(map(NormalDist().cdf, grid.tolist())), grid

"""The delta method, once for every smooth function of sums over cycles."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.intervals import Residuals

#: Takes named sums, each an array of variants, and returns the estimate for each variant. Scaling all the sums of one
#: trace alike must leave it unchanged, as it does any function of means over cycles.
Functional = Callable[[Mapping[str, Array]], Array]

#: The step of the central differences, as a share of a sum's own noise: far inside the range where the function is
#: linear, and far above rounding.
STEP = 1e-4
#: If the terms' influences cancel to this share of their sizes, what is left is the error of those differences.
NOISE = 1e-7


def linearise(function: Functional, terms: Mapping[str, Array]) -> tuple[float, dict[str, Array]]:
    """The function at the sums of `terms`, and each term's rows times the function's derivative in that sum."""
    sums = np.array([rows.sum() for rows in terms.values()])
    steps = STEP * np.array([np.linalg.norm(rows) for rows in terms.values()])
    variants = sums[:, None] + np.hstack([np.zeros((len(sums), 1)), np.diag(steps), -np.diag(steps)])
    with np.errstate(all="ignore"):
        values = function(dict(zip(terms, variants, strict=True)))
        slopes = np.where(steps > 0, (values[1 : len(sums) + 1] - values[len(sums) + 1 :]) / (2 * steps), 0)
        return float(values[0]), {name: slope * terms[name] for name, slope in zip(terms, slopes, strict=True)}


def residuals_of(influence: Array, lengths: Array) -> Residuals:
    """Each row's influence on an estimate, in the form that the interval code takes."""
    total = float(lengths.sum())
    influence = influence - influence.sum() / total * lengths
    return Residuals(influence * total, lengths, math.sqrt(influence @ influence))

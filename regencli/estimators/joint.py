"""The confidence at which each of several intervals must be formed for all of them to hold together."""

from __future__ import annotations

import math

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import even_starts
from regencli.estimators.intervals import over_largest

#: With this many draws, the 95% point of the largest |t| is right to about 0.3%.
DRAWS = 40_000
#: Neighbouring units are added into at most this many batches. Dependence between neighbours then stays in a batch.
MOST_BATCHES = 64
#: The draws are made for this many measures at a time, which bounds the memory that they take.
_MEASURES_AT_A_TIME = 50


def joint_level(confidence: float, influences: list[Array], others: int, seed: int) -> float:
    """Return the level at which to form each interval, so that all hold together with `confidence`.

    `influences` has an array for each measure, with each unit's contribution to that measure's error. The units are
    the same for all, so the arrays show how the errors are correlated. `others` counts further intervals, for which
    that is not known.

    For m independent intervals the level is confidence^(1/m), which is Šidák's. With normal errors that is the worst
    case, so it is used for the `others`. Correlated measures need less: their level is 2Φ(q) − 1, where q is the
    quantile of the largest |t| among them.
    """
    sidak_level = confidence ** (1 / max(len(influences) + others, 1))
    if len(influences) < 2 or confidence > thresholds.HIGHEST_SIMULATED_CONFIDENCE:
        return sidak_level
    confidence_of_correlated = confidence / sidak_level**others
    quantile = float(np.quantile(_draws_of_largest_t(influences, seed), confidence_of_correlated))
    level = math.erf(quantile / math.sqrt(2))
    # One level serves all the intervals, so where there are `others` it cannot be below theirs.
    lowest_level = max(confidence, sidak_level) if others else confidence
    return min(max(level, lowest_level), sidak_level)


def _draws_of_largest_t(influences: list[Array], seed: int) -> Array:
    """Draw the largest |t| of the measures by the multiplier bootstrap.

    In each draw, batch j gets one standard normal multiplier gⱼ, which all measures share. A measure whose batches
    have the influences Zⱼ then has t = Σ gⱼZⱼ / √ΣZⱼ².
    """
    batch_starts = even_starts(len(influences[0]), MOST_BATCHES)
    scaled = [over_largest(influence) for influence in influences]
    batches = np.add.reduceat(scaled, batch_starts, axis=1)
    batches /= np.linalg.norm(batches, axis=1, keepdims=True).clip(min=1e-300)
    multipliers = np.random.default_rng(seed).standard_normal((len(batch_starts), DRAWS))
    largest = np.zeros(DRAWS)
    for first in range(0, len(batches), _MEASURES_AT_A_TIME):
        t = batches[first : first + _MEASURES_AT_A_TIME] @ multipliers
        largest = np.maximum(largest, np.abs(t).max(axis=0))
    return largest

"""The confidence at which each of several intervals must be formed for all to hold together."""

from __future__ import annotations

import math

import numpy as np

from regencli.columns.arrow import Array

DRAWS = 40_000  # the 95% point of the largest |t| is then right to about 0.3%
#: Neighbouring units are added into so many batches, in which whatever depends on its neighbours has died out.
MOST_BATCHES = 64


def joint_level(confidence: float, influences: list[Array], others: int, seed: int) -> float:
    """From the quantile of the largest |t| under shared resamples, in which each batch gets a normal multiplier.

    `others` counts further intervals, which are taken as independent: the worst case for normal errors (Šidák).
    """
    independent = confidence ** (1 / max(len(influences) + others, 1))
    if len(influences) < 2 or confidence > 0.995:
        return independent
    size = len(influences[0])
    cuts = np.unique(np.arange(MOST_BATCHES) * size // MOST_BATCHES)
    batches = np.add.reduceat([each / np.abs(each).max() for each in influences], cuts, axis=1)
    batches /= np.linalg.norm(batches, axis=1, keepdims=True).clip(min=1e-300)
    normals, largest = np.random.default_rng(seed).standard_normal((len(cuts), DRAWS)), np.zeros(DRAWS)
    for first in range(0, len(batches), 50):
        largest = np.maximum(largest, np.abs(batches[first : first + 50] @ normals).max(axis=0))
    level = math.erf(float(np.quantile(largest, confidence / independent**others)) / math.sqrt(2))
    return min(max(level, confidence, independent * bool(others)), independent)

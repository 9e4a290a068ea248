"""By how much one system's objective is worse than each of its rivals', for a ranking."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regencli.columns.arrow import Array
from regencli.experiments.contrasts import offsets_at_level
from regencli.results import Measure


class Excesses(NamedTuple):
    """For each rival, by how much a system is worse than it, with the limits of that difference."""

    low: Array
    estimate: Array
    high: Array


class IndependentSystems:
    """The objectives of independent systems, held in arrays so that one is compared with all its rivals at once.

    Each objective is multiplied by `sign`, so that less is better, and its interval is carried to `level`.
    """

    def __init__(self, objectives: Sequence[Measure], sign: int, level: float) -> None:
        self._has_interval = np.array([each.ci is not None for each in objectives], bool)
        self._scores = sign * np.array([math.nan if each.estimate is None else each.estimate for each in objectives])
        offsets = [offsets_at_level(taken_at_its_value(each), level) or (0, 0) for each in objectives]
        self._below, self._above = np.sort(sign * np.reshape(offsets, (-1, 2)), axis=1).T

    def excesses(self, index: int, rivals: Array) -> Excesses:
        """Return the system's excesses, with the limits that `difference_interval` gives for a single pair.

        The limits are open if either system has no estimate, or if neither has an interval.
        """
        estimate = self._scores[index] - self._scores[rivals]
        is_known = ~np.isnan(estimate)
        has_limits = is_known & (self._has_interval[index] | self._has_interval[rivals])
        low = estimate - np.hypot(self._below[index], self._above[rivals])
        high = estimate + np.hypot(self._above[index], self._below[rivals])
        return Excesses(
            np.where(has_limits, low, -math.inf), np.where(is_known, estimate, 0), np.where(has_limits, high, math.inf)
        )


def taken_at_its_value(measure: Measure) -> Measure:
    """Give a measure that never varied, and so has no interval, one of no width."""
    if measure.ci is not None:
        return measure
    value = measure.estimate or 0
    return replace(measure, ci=(value, value))

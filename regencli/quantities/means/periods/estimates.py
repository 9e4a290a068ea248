"""The warm-up and the intervals of a periodic steady state.

The model is assumed to be stationary from period to period after a warm-up. Each phase then gives a stationary series
with one value per period, to which the method of approximate cycles applies.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.across_runs import skewed_interval
from regencli.estimators.blocks import BlockSeries, unit_residuals, unit_starts, warmup_blocks
from regencli.estimators.distributions import student_multiplier
from regencli.estimators.intervals import Residuals, interval
from regencli.estimators.options import IntervalOptions
from regencli.results import Measure
from regencli.sums.periods import Periods

#: The chance that a steady first period is cut all the same. That costs little, so it need not be very small.
NEEDLESS_CUT = 0.02
#: Values that differ by less than this share of their size are equal but for rounding.
ROUNDING = 1e-11


def warmup_periods(periods: Periods, index: int, tests: int) -> int:
    """Return how many blocks reward `index` needs cut from each run. `tests` rewards share the warm-up.

    A slow transient shows in the means of whole periods. One of a few hours hardly moves those, yet spoils its own
    phases, so further blocks are cut for as long as the first is unlike the later ones in some phase.
    """
    cut = warmup_blocks(periods.without_pattern(index), tests)
    while cut < periods.sizes.max() // 2 and _block_is_unusual(periods, index, cut, tests):
        cut += 1
    return cut


def _block_is_unusual(periods: Periods, index: int, place: int, tests: int) -> bool:
    """Tell whether the runs' blocks at `place` differ from their later blocks in some phase, by Student's test.

    The difference of the two means has the variance s²(1/T₁ + 1/T₂), where the T are their weights and
    s² = Σ(Y − ατ)²/τ/(n − 1) comes from the n later blocks. The limit allows for the number of phases (Bonferroni).
    """
    y, tau = periods.y[index], periods.tau[index]
    is_first, is_later = periods.places == place, periods.places > place
    later_y, later_tau = y[:, is_later], tau[:, is_later]
    first_weight, later_weight = tau[:, is_first].sum(axis=1), later_tau.sum(axis=1)
    freedom = np.count_nonzero(later_tau, axis=1) - 1
    with np.errstate(all="ignore"):
        later_mean = later_y.sum(axis=1) / later_weight
        squares = np.where(later_tau > 0, (later_y - later_mean[:, None] * later_tau) ** 2 / later_tau, 0).sum(axis=1)
        error = np.sqrt(squares / freedom * (1 / first_weight + 1 / later_weight))
        t = np.abs(y[:, is_first].sum(axis=1) / first_weight - later_mean) / error
        can_test = np.isfinite(t) & (freedom > 0) & (error > ROUNDING * np.abs(later_mean))
    if not can_test.any():
        return False
    confidence = 1 - NEEDLESS_CUT / (tests * int(can_test.sum()))
    return bool(t[can_test].max() > student_multiplier(confidence, int(np.median(freedom[can_test]))))


def residuals_over_periods(series: BlockSeries, least_relaxation_time: float, runs_as_units: bool) -> Residuals:
    """Return the residuals of units of neighbouring periods, which are long enough to be nearly independent.

    Noise can hide slow dependence in a single phase, so that of whole periods sets the `least_relaxation_time`. The
    variance has the divisor n − 1, since the n units are often few.
    """
    relaxation_time = max(series.relaxation_time, least_relaxation_time)
    starts = series.run_starts if runs_as_units else unit_starts(series, relaxation_time)
    if np.count_nonzero(np.add.reduceat(series.tau, starts)) < 2:
        starts = np.arange(len(series.y))
    residuals = unit_residuals(series, starts, relaxation_time)
    has_value = (residuals.tau > 0) | (residuals.z != 0)
    units = int(has_value.sum())
    std_error = residuals.std_error * math.sqrt(units / max(units - 1, 1))
    return Residuals(residuals.z[has_value], residuals.tau[has_value], std_error, uses_student=True)


def with_interval(
    measure: Measure, residuals: Residuals, intervals: IntervalOptions, bounds: tuple[float, float]
) -> Measure:
    """Return the measure with its interval. The default one needs no resampling, and stays within the `bounds`."""
    assert measure.estimate is not None
    if not residuals.z.any():
        return replace(measure, reason="it does not vary")
    if intervals.interval == "calibrated":
        limits = skewed_interval(measure.estimate, residuals.z, residuals.std_error, intervals.confidence)
        limits = replace(limits, low=max(limits.low, bounds[0]), high=min(limits.high, bounds[1]))
    else:
        limits = interval(measure.estimate, residuals, intervals)
    return replace(measure, std_error=residuals.std_error).with_interval(limits)


def levels_of(y: Array, tau: Array, centre: float) -> Array:
    """Return the means of those blocks that have any weight."""
    has_value = tau > 0
    return centre + y[has_value] / tau[has_value]

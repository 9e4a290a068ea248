"""Finds a pattern that repeats, such as a daily or a weekly one, so that it is not taken for a drift.

The tests for a drift assume that correlations fall steadily with the lag. A pattern breaks that: its busy day looks
like a new level, all runs share it, and its swings hide slower noise. Sums over whole periods are free of it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes
from regencli.estimators.blocks import BlockSeries

#: A pattern must come this many times. A step, less its straight line, looks like one that comes twice.
FEWEST_REPEATS = 3
#: After its trough, the autocorrelation of a pattern comes back above this. That of a random walk seldom does.
LEAST_RETURN = 0.4
#: A line in the spectrum is set against so many frequencies on either side.
NEIGHBOURS = 8
#: Noise gives a line this many times log n above its neighbours' median, among n frequencies, in about 2% of series.
#: A false pattern does little harm, since a real drift also shows in its sums.
LINE_HEIGHT = 3
#: The spectrum is evaluated this many times more finely than its resolution, so that whole periods stay in step.
_FINENESS = 16


def over_whole_periods(series: BlockSeries) -> BlockSeries | None:
    """Return the series summed over the periods of its pattern, or None if it has none. Part periods are dropped."""
    period = period_of(series.averaged().z)
    if period is None:
        return None
    numbers = ((series.places + 0.5) / period).astype(np.int64)
    whole_periods = ((series.sizes + 0.5) / period).astype(np.int64)
    kept = numbers < np.repeat(whole_periods, series.sizes)
    runs = np.repeat(np.arange(len(series.sizes)), series.sizes)
    starts = changes((runs * whole_periods.max() + numbers)[kept])[:-1]
    y, tau = np.add.reduceat(series.y[kept], starts), np.add.reduceat(series.tau[kept], starts)
    return BlockSeries(y, tau, whole_periods[whole_periods > 0])


def period_of(z: Array) -> float | None:
    """Return the length in blocks of a pattern in these residuals, or None.

    A strong pattern shows in the autocorrelation after a few repeats. A faint one needs many, and shows in the
    spectrum.
    """
    if len(z) < 2 * FEWEST_REPEATS:
        return None
    age = np.arange(len(z)) - (len(z) - 1) / 2
    level = z - z.mean() - age * (age @ z) / (age @ age)
    if level @ level <= 1e-18 * (z @ z):  # It is a straight line, but for rounding.
        return None
    return _line_in_spectrum(level) or _return_of_autocorrelation(level)


def _line_in_spectrum(level: Array) -> float | None:
    """The period of the strongest frequency that stands far above those on both sides, as no trend or step does."""
    count = len(level)
    fine = np.abs(np.fft.rfft(level * np.hanning(count), _FINENESS * count)) ** 2
    power = fine[::_FINENESS]
    if len(power) <= 2 * NEIGHBOURS + 1:
        return None
    sides = np.median(sliding_window_view(power, NEIGHBOURS), axis=1)
    inner = power[NEIGHBOURS:-NEIGHBOURS]
    background = np.maximum(sides[: len(inner)], sides[NEIGHBOURS + 1 :])
    is_line = inner > LINE_HEIGHT * math.log(len(power)) * background
    if not is_line.any():
        return None
    below = (int((inner * is_line).argmax()) + NEIGHBOURS - 1) * _FINENESS
    return _FINENESS * count / (below + int(fine[below : below + 2 * _FINENESS].argmax()))


def _return_of_autocorrelation(level: Array) -> float | None:
    """The lag at which the autocorrelation is highest after it has been negative, if it is high there."""
    count = len(level)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(level, 2 * count)) ** 2)[: count // FEWEST_REPEATS + 2]
    has_been_negative = np.logical_or.accumulate(covariances < 0)
    lag = int(np.where(has_been_negative, covariances, 0).argmax())
    is_a_peak = 0 < lag < len(covariances) - 1
    return float(lag) if is_a_peak and covariances[lag] > LEAST_RETURN * covariances[0] else None

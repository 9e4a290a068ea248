"""Steady-state quantiles from rows that can be read again but need not fit in memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.intervals import BiasCorrection, Residuals, corrected, interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.results import Interval, Quantile

#: Yields chunks of values, holding times and unit numbers, the same on every call.
Replay = Callable[[], Iterator[tuple[Array, Array, Array]]]
#: From a fit, and the totals and weights of the tails, to residuals over independent units and any pooled correction.
Errors = Callable[[RatioFit, Array, Array], tuple[Residuals, BiasCorrection | None]]

SORTED_IN_MEMORY = 1 << 20  # rows; more are first narrowed down by histograms
FEWEST_BEYOND = 8  # cycles that must go past a quantile; with fewer, its limit would be about the largest value seen
#: With fewer, the runs that do get a limit are mostly those whose estimate is too near the middle.
RELIABLY_BEYOND = 25
_BIN_BITS = 16
_SLACK = 1e-12  # a distribution function that reaches p exactly must not miss it by rounding


class Distribution:
    """The weighted distribution of a reward.

    Units 0 to `complete` − 1 make it up; `tails` more, the runs' unfinished cycles, only bear on its intervals.
    `errors` gives the error of a mean over the units. Independent stretches of them begin at `stretches`.
    """

    def __init__(self, replay: Replay, complete: int, tails: int, errors: Errors, stretches: Array) -> None:
        self._replay, self._complete, self._errors, self._stretches = replay, complete, errors, stretches
        self._units = complete + tails
        self._tau = self._time_where(lambda values: True)
        self.total = float(self._tau[:complete].sum())
        self._sorted: tuple[float, Array, Array] | None = None  # the time below a range, and its keys and sums

    def quantile(self, p: float, method: IntervalOptions) -> Quantile:
        """The smallest x with F(x) ≥ p. Its interval inverts that of F, which is a steady-state mean of 1(V ≤ x).

        F's error is taken to scale with the nearer tail's mass, so that a limit stays inside (0, 1). At an atom, the
        lower limit uses the error of F just below it. With several runs, F carries the pooled correction.
        """
        x = self.inverse(p)
        up_to = self._time_where(lambda v: v <= x)
        at = self._error_of(up_to, method)
        if at and at[0] != at[1]:  # the correction grows towards the tail, so it is found again where it leads
            x = self.inverse(_shifted(p, at[0], at[1]))
            up_to = self._time_where(lambda v: v <= x)
            at = self._error_of(up_to, method) or at
        corrected_by = abs(at[1] - at[0]) / ((at[2][1] - at[2][0]) / 2 or math.inf) if at else 0.0
        under = self._time_where(lambda v: v < x)
        below, few = self._error_of(under, method), None
        estimate = self.inverse(_shifted(p, at[0], at[1])) if at and at[0] != at[1] else x
        lower, upper = below or at, at or below
        if lower is None or upper is None:
            return Quantile(p, estimate, None)
        low, high = _shifted(p, lower[0], lower[2][1]), _shifted(p, upper[0], upper[2][0])
        is_atom = self._units_with(up_to - under) >= FEWEST_BEYOND
        # A side on which hardly any cycle was seen has no limit, unless x is an atom and there were cycles enough to
        # have shown anything beyond it.
        for time_beyond, mass, is_upper in ((under, p, False), (self._tau - up_to, 1 - p, True)):
            beyond = self._units_with(time_beyond)
            if beyond < RELIABLY_BEYOND and not (is_atom and mass * len(self._stretches) > FEWEST_BEYOND):
                few = beyond if beyond < FEWEST_BEYOND or 4 * beyond < len(self._stretches) else few
                if beyond < FEWEST_BEYOND:
                    low, high = (low, 1.0) if is_upper else (0.0, high)
        limits = self.inverse(low) if low > 0 else -math.inf, self.inverse(high) if high < 1 else math.inf
        return Quantile(p, estimate, (min(limits[0], estimate), max(limits[1], estimate)), few, corrected_by)

    def _units_with(self, time: Array) -> int:
        return int(np.logical_or.reduceat((time > _SLACK * self._tau)[: self._complete], self._stretches).sum())

    def _error_of(self, y: Array, method: IntervalOptions) -> tuple[float, float, Interval] | None:
        """The share of time that `y` makes up: plain, pooled, and its interval. None if it never varies."""
        n = self._complete
        fit = RatioFit(0.0, y[:n], self._tau[:n])
        if fit.is_constant:
            return None
        residuals, correction = self._errors(fit, y[n:], self._tau[n:])
        if not residuals.z.any():
            return None
        return fit.ratio, corrected(fit.ratio, correction), interval(fit.ratio, residuals, method, correction).limits

    def _time_where(self, event: Callable[[Array], Array | bool]) -> Array:
        totals = np.zeros(self._units)
        for values, dt, units in self._replay():
            if len(units):
                first = int(units.min())
                sums = np.bincount(units - first, dt * event(values))
                totals[first : first + len(sums)] += sums
        return totals

    def inverse(self, p: float) -> float:
        """The smallest value at which the distribution function reaches p, exactly, in at most five passes."""
        wanted = min(max(p, _SLACK), 1.0) * self.total * (1 - _SLACK)
        low, high, passed = 0, 2**64 - 1, 0.0
        while self._sorted is None or not self._sorted[0] < wanted <= self._sorted[2][-1]:
            shift = max((high - low).bit_length() - _BIN_BITS, 0)
            histogram, count = np.zeros(1 << _BIN_BITS), 0
            kept: list[tuple[Array, Array]] = []
            for keys, dt in self._within(low, high):
                count += len(keys)
                bins = ((keys - np.uint64(low)) >> np.uint64(shift)).view(np.int64)
                sums = np.bincount(bins, dt)
                histogram[: len(sums)] += sums
                kept = [*kept, (keys, dt)] if count <= SORTED_IN_MEMORY else []
            if kept:
                keys, dt = (np.concatenate(parts) for parts in zip(*kept, strict=True))
                order = np.argsort(keys)
                self._sorted = passed, keys[order], passed + np.cumsum(dt[order])
                break
            cumulative = passed + np.cumsum(histogram)
            at = min(int(np.searchsorted(cumulative, wanted)), int(np.flatnonzero(histogram)[-1]))
            passed, low = float(cumulative[at] - histogram[at]), low + (at << shift)
            high = low + (1 << shift) - 1
            if shift == 0:
                return _from_key(low)
        _, keys, cumulative = self._sorted
        return _from_key(int(keys[min(int(np.searchsorted(cumulative, wanted)), len(keys) - 1)]))

    def _within(self, low: int, high: int) -> Iterator[tuple[Array, Array]]:
        for values, dt, units in self._replay():
            keys = _to_keys(values)
            wanted = (units < self._complete) & (dt > 0) & (keys >= np.uint64(low)) & (keys <= np.uint64(high))
            yield keys[wanted], dt[wanted]


def _shifted(p: float, seen: float, true: float) -> float:
    """The level at which to invert the observed F so that the true one reaches p, if F is `true` where `seen` was."""
    if seen > 0.5:
        return 1 - (1 - p) * (1 - seen) / (1 - true) if true < 1 else _SLACK
    return p * seen / true if true > 0 else 1 - _SLACK


def _to_keys(values: Array) -> Array:
    """Unsigned integers in the order of the floats."""
    bits = (values + 0.0).view(np.int64)
    return (bits ^ ((bits >> 63) | np.int64(-(2**63)))).view(np.uint64)


def _from_key(key: int) -> float:
    bits = key ^ 2**63 if key >> 63 else ~key & (2**64 - 1)
    return float(np.array(bits, np.uint64).view(float))

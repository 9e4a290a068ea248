"""Steady-state quantiles, from rows that can be read again but need not fit in memory.

The distribution function F(x) of a reward V is the steady-state mean of the indicator 1(V ≤ x). So its error is found
as that of any mean is, and the interval of a quantile is found by inverting the interval of F.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.across_runs import quantile_limits
from regencli.estimators.linearised import Linearised, Units, whole_runs
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.records import frozen
from regencli.results import Interval, Quantile

#: A function that yields the rows in chunks of values, holding times and unit numbers, the same on every call.
Replay = Callable[[], Iterator[tuple[Array, Array, Array]]]
#: Up to this many rows are sorted in memory. More are first narrowed down by histograms.
SORTED_IN_MEMORY = 1 << 20
#: Each histogram settles this many of the 64 bits of a value.
_BIN_BITS = 16
#: This relative allowance keeps a distribution function that reaches p exactly from missing it by rounding.
_SLACK = 1e-12
_SIGN_BIT = 2**63
_LARGEST_KEY = 2**64 - 1


@frozen
class _TimeShare:
    """An estimate of the share of time that a condition holds, such as F(x) for the condition V ≤ x."""

    observed: float
    #: The share after the bias correction for pooled runs. For a single run it equals the observed share.
    corrected: float
    low: float
    high: float

    @property
    def has_correction(self) -> bool:
        return self.corrected != self.observed

    @property
    def correction_in_half_widths(self) -> float:
        half_width = (self.high - self.low) / 2
        return abs(self.corrected - self.observed) / half_width if half_width else 0.0


@frozen
class _SortedRange:
    """The rows whose values lie in some range, in order of value."""

    #: The time spent at values below the range.
    time_below: float
    keys: Array
    #: The time spent at or below each key, including `time_below`.
    cumulative_time: Array

    def holds(self, time: float) -> bool:
        """Say whether the cumulative time reaches `time` within this range."""
        return bool(self.time_below < time <= self.cumulative_time[-1])

    def value_at(self, time: float) -> float:
        """Return the smallest value at which the cumulative time reaches `time`."""
        index = min(int(np.searchsorted(self.cumulative_time, time)), len(self.keys) - 1)
        return _from_key(int(self.keys[index]))


class Distribution:
    """The distribution of a reward, with each row weighted by its holding time.

    Each row belongs to a numbered unit, such as a cycle. Units 0 to `complete` − 1 make up the distribution. `tails`
    more units, which are the runs' unfinished cycles, only bear on its intervals. `independent` joins them into
    independent ones, and `pooled_runs` is R of the pooled correction. Separate excursions begin at the indices
    `excursions`. By default each unit is one, as a cycle is.
    """

    def __init__(
        self,
        replay: Replay,
        complete: int,
        independent: Units,
        *,
        tails: int = 0,
        pooled_runs: float = 1,
        excursions: Array | None = None,
    ) -> None:
        self._replay = replay
        self._complete = complete
        self._independent = independent
        self._pooled_runs = pooled_runs
        self._excursions = np.arange(complete) if excursions is None else excursions
        self._units = complete + tails
        self._tau = self._time_where(lambda values: True)
        self.total = float(self._tau[:complete].sum())
        #: The range that was sorted last. It is kept because a quantile's limits usually lie in it too.
        self._sorted: _SortedRange | None = None

    def quantile(self, p: float, method: IntervalOptions) -> Quantile:
        """Estimate the smallest x with F(x) ≥ p, with a confidence interval that inverts that of F.

        At an atom, the lower limit uses the error of F just below x. With several runs, F carries the bias correction.
        """
        x = self.inverse(p)
        time_up_to = self._time_where(lambda values: values <= x)
        share_up_to = self._share_of(time_up_to, method)
        if share_up_to is not None and share_up_to.has_correction:
            # The correction grows towards the tail, so it is estimated again at the value to which it leads.
            x = self.inverse(_level_to_invert(p, share_up_to.observed, share_up_to.corrected))
            time_up_to = self._time_where(lambda values: values <= x)
            share_up_to = self._share_of(time_up_to, method) or share_up_to
        time_below = self._time_where(lambda values: values < x)
        share_below = self._share_of(time_below, method)
        estimate = x
        if share_up_to is not None and share_up_to.has_correction:
            estimate = self.inverse(_level_to_invert(p, share_up_to.observed, share_up_to.corrected))

        # At the smallest or the largest value one of the two shares never varies, and the other serves both limits.
        for_lower = share_below or share_up_to
        for_upper = share_up_to or share_below
        if for_lower is None or for_upper is None:
            return Quantile(p, estimate, None)
        low_level = _level_to_invert(p, for_lower.observed, for_lower.high)
        high_level = _level_to_invert(p, for_upper.observed, for_upper.low)

        is_atom = self._excursions_with(time_up_to - time_below) >= thresholds.FEWEST_CYCLES_BEYOND_QUANTILE
        few_below = self._count_if_too_few(time_below, p, is_atom)
        few_above = self._count_if_too_few(self._tau - time_up_to, 1 - p, is_atom)
        low = self.inverse(low_level) if low_level > 0 and _allows_limit(few_below) else -math.inf
        high = self.inverse(high_level) if high_level < 1 and _allows_limit(few_above) else math.inf
        limits: Interval = min(low, estimate), max(high, estimate)
        return Quantile(
            p,
            estimate,
            limits,
            beyond=few_below if few_above is None else few_above,
            correction=0.0 if share_up_to is None else share_up_to.correction_in_half_widths,
        )

    def _count_if_too_few(self, time_beyond: Array, probability: float, is_atom: bool) -> int | None:
        """Count the excursions that go past the quantile on one side, or return None if they are enough to rely on.

        `time_beyond` is each unit's time on that side, and `probability` is the share of time that is due to it.
        """
        excursions = len(self._excursions)
        beyond = self._excursions_with(time_beyond)
        if beyond >= thresholds.RELIABLE_CYCLES_BEYOND_QUANTILE:
            return None
        if is_atom and probability * excursions > thresholds.FEWEST_CYCLES_BEYOND_QUANTILE:
            return None  # There were excursions enough to have shown anything that lies beyond the atom.
        plenty = max(thresholds.FEWEST_CYCLES_BEYOND_QUANTILE, thresholds.COMMON_SHARE_BEYOND_QUANTILE * excursions)
        return beyond if beyond < plenty else None

    def _excursions_with(self, time: Array) -> int:
        """Count the separate excursions in which some complete unit has a positive `time`."""
        has_time = (time > _SLACK * self._tau)[: self._complete]
        return int(np.logical_or.reduceat(has_time, self._excursions).sum())

    def _share_of(self, time: Array, options: IntervalOptions) -> _TimeShare | None:
        """Estimate the share of all time that each unit's `time` makes up, or return None if it never varies."""
        complete = self._complete
        fit = RatioFit(0.0, time[:complete], self._tau[:complete])
        if fit.is_constant:
            return None
        tails = np.array([time[complete:], self._tau[complete:]])
        share = Linearised.of_ratio(fit, self._independent, tails).pooled(self._pooled_runs)
        limits = share.interval(options)
        return _TimeShare(fit.ratio, share.value, *limits.limits) if limits else None

    def _time_where(self, condition: Callable[[Array], Array | bool]) -> Array:
        """Return the time that each unit spends at values that meet the condition. It takes one pass over the rows."""
        totals = np.zeros(self._units)
        for values, holding_times, units in self._replay():
            if len(units):
                first = int(units.min())
                sums = np.bincount(units - first, holding_times * condition(values))
                totals[first : first + len(sums)] += sums
        return totals

    def inverse(self, p: float) -> float:
        """Return the smallest value at which the observed distribution function reaches p, exactly.

        Values are mapped to 64-bit keys in the same order. Each pass over the rows makes a histogram of the keys in a
        range, and narrows the range to the bin that holds the answer. That ends, within five passes, when the range is
        a single key or its rows are few enough to sort.
        """
        wanted_time = min(max(p, _SLACK), 1.0) * self.total * (1 - _SLACK)
        if self._sorted is not None and self._sorted.holds(wanted_time):
            return self._sorted.value_at(wanted_time)
        low, high = 0, _LARGEST_KEY
        time_below = 0.0
        while True:
            bits_per_bin = max((high - low).bit_length() - _BIN_BITS, 0)
            histogram, chunks = self._scan(low, high, bits_per_bin)
            if chunks:
                keys, holding_times = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
                order = np.argsort(keys)
                self._sorted = _SortedRange(time_below, keys[order], time_below + np.cumsum(holding_times[order]))
                return self._sorted.value_at(wanted_time)
            cumulative_time = time_below + np.cumsum(histogram)
            last_occupied_bin = int(np.flatnonzero(histogram)[-1])
            chosen_bin = min(int(np.searchsorted(cumulative_time, wanted_time)), last_occupied_bin)
            time_below = float(cumulative_time[chosen_bin] - histogram[chosen_bin])
            low += chosen_bin << bits_per_bin
            high = low + (1 << bits_per_bin) - 1
            if bits_per_bin == 0:
                return _from_key(low)

    def _scan(self, low: int, high: int, bits_per_bin: int) -> tuple[Array, list[tuple[Array, Array]]]:
        """Pass over the rows of complete units whose keys are from `low` to `high`.

        Return the histogram of their time, and their keys and holding times in chunks. No chunks are returned if the
        rows are too many to sort.
        """
        histogram = np.zeros(1 << _BIN_BITS)
        chunks: list[tuple[Array, Array]] = []
        rows = 0
        for values, holding_times, units in self._replay():
            keys = _to_keys(values)
            in_range = (keys >= np.uint64(low)) & (keys <= np.uint64(high))
            wanted = in_range & (units < self._complete) & (holding_times > 0)
            keys, wanted_times = keys[wanted], holding_times[wanted]
            bins = ((keys - np.uint64(low)) >> np.uint64(bits_per_bin)).view(np.int64)
            sums = np.bincount(bins, wanted_times)
            histogram[: len(sums)] += sums
            rows += len(keys)
            if rows <= SORTED_IN_MEMORY:
                chunks.append((keys, wanted_times))
            else:
                chunks.clear()
        return histogram, chunks


def _allows_limit(few_beyond: int | None) -> bool:
    """Say whether a side gets a confidence limit, given what `Distribution._count_if_too_few` returned for it."""
    return few_beyond is None or few_beyond >= thresholds.FEWEST_CYCLES_BEYOND_QUANTILE


def _level_to_invert(p: float, observed: float, true: float) -> float:
    """Return the level of the observed F at which the true F reaches p, if F is `true` where `observed` was seen.

    The error of F is taken to be proportional to the mass of the nearer tail, so that a limit stays inside (0, 1).
    """
    if observed > 0.5:
        return 1 - (1 - p) * (1 - observed) / (1 - true) if true < 1 else _SLACK
    return p * observed / true if true > 0 else 1 - _SLACK


def _to_keys(values: Array) -> Array:
    """Map floats to unsigned integers in the same order, by flipping the sign bit, or all bits of a negative value."""
    bits = (values + 0.0).view(np.int64)  # Adding 0 turns −0 into 0.
    bits_to_flip = (bits >> 63) | np.int64(-_SIGN_BIT)
    return (bits ^ bits_to_flip).view(np.uint64)


def _from_key(key: int) -> float:
    """Return the float that `_to_keys` maps to this key."""
    bits = key ^ _SIGN_BIT if key & _SIGN_BIT else ~key & _LARGEST_KEY
    return float(np.array(bits, np.uint64).view(float))


def quantiles_of_runs(values: Array, probabilities: Sequence[float], options: IntervalOptions) -> tuple[Quantile, ...]:
    """Return quantiles of a value per run. A time that never came is ∞, and so counts as later than all others."""
    values = values[~np.isnan(values)]
    if not len(values):
        return ()
    distribution = Distribution(
        lambda: iter([(values, np.ones(len(values)), np.arange(len(values)))]), len(values), whole_runs
    )
    quantiles = (distribution.quantile(p, options) for p in probabilities)
    if options.interval == "calibrated":
        quantiles = (_between_order_statistics(each, values, options.confidence) for each in quantiles)
    return tuple(quantile for quantile in quantiles if math.isfinite(quantile.estimate))


def _between_order_statistics(quantile: Quantile, values: Array, confidence: float) -> Quantile:
    """Give a quantile the exact limits that independent runs allow. Its runs are too few only if a side is open."""
    if quantile.ci is None:
        return quantile
    low, high = quantile_limits(values, quantile.p, confidence)
    is_bounded = math.isfinite(low) and math.isfinite(high)
    limits = min(low, quantile.estimate), max(high, quantile.estimate)
    return replace(quantile, ci=limits, beyond=None if is_bounded else quantile.beyond)

"""Estimates from a total and a weight for each of n independent runs. Outcomes and a curve's points are both such."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.across_runs import proportion_interval, quantile_limits, skewed_interval
from regencli.estimators.intervals import BiasCorrection, Residuals, interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.methods.method import NO_TAILS
from regencli.results import ConfidenceInterval, Estimate, Measure, Quantile

#: Values that differ by less than this share of their size are equal but for rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class RunValues:
    """One measure in each run: its mean `values` there, and their `weights`. A run with no value has the weight 0.

    The estimate is α = Σwᵢxᵢ/Σwᵢ, and run i's share in its error is wᵢ(xᵢ − α)/Σwᵢ.
    """

    #: The measure without any numbers.
    blank: Measure
    values: Array
    weights: Array
    #: Whether the values are known to lie from 0 to 1, even if all of them happen to be equal.
    is_share: bool = False
    #: For a point of a curve at which every run is 0: how large a run's value could be there, to judge by the others.
    largest_nearby: float | None = None

    @cached_property
    def known(self) -> Array:
        """The values of the runs that have one."""
        return self.values[self.weights > 0]

    @cached_property
    def shares(self) -> Array:
        return self.weights / self.weights.sum()

    @cached_property
    def deviations(self) -> Array:
        """Each value less the first. Sums of these keep their digits if the values are large."""
        return np.where(self.weights > 0, self.values - self.known[0], 0)

    @cached_property
    def estimate(self) -> float:
        return float(self.known[0] + self.shares @ self.deviations)

    @cached_property
    def varies(self) -> bool:
        return bool(np.ptp(self.known) > _ROUNDING * max(np.abs(self.known).max(), self.is_share))

    @property
    def is_rare_event(self) -> bool:
        """Whether nearly all runs have one value, so that too few are left to fit a regression to."""
        return bool(np.count_nonzero(self.known != np.median(self.known)) < thresholds.FEWEST_CONTROL_UNITS)

    @cached_property
    def influence(self) -> Array:
        return self.shares * (self.deviations - self.shares @ self.deviations) * self.varies

    def measure(self, intervals: IntervalOptions, *, resamples: bool) -> Measure:
        """Return the measure. Unless it `resamples`, the default interval is one that is quick to form."""
        if not len(self.known):
            return replace(self.blank, reason="no run has a value of it")
        measure = replace(self.blank, estimate=self.estimate, estimators={"time_average": Estimate(self.estimate)})
        if len(self.known) == 1:
            return replace(measure, reason="only one run has a value of it")
        if self.largest_nearby and not self.is_share:
            unseen = proportion_interval(0, len(self.known), intervals.confidence)
            return measure.with_interval(replace(unseen, high=unseen.high * self.largest_nearby))
        if not self.varies and not self.is_share:
            return replace(measure, reason="it does not vary")
        residuals, _ = errors_across_runs(RatioFit(0.0, self.influence, self.shares))
        limits = self._interval(residuals, intervals, resamples)
        if self.known.min() >= -_ROUNDING * self.known.max() and intervals.interval == "calibrated":
            limits = replace(limits, low=max(limits.low, 0.0), high=min(limits.high, 1 if self.is_share else math.inf))
        std_error = residuals.std_error if self.varies else None
        return replace(measure, std_error=std_error).with_interval(limits)

    def _interval(self, residuals: Residuals, intervals: IntervalOptions, resamples: bool) -> ConfidenceInterval:
        runs, rounded = len(self.known), np.round(self.known)
        is_zero_or_one = (np.abs(self.known - rounded) <= _ROUNDING).all() and 0 <= rounded.min() <= rounded.max() <= 1
        counts_events = is_zero_or_one and np.ptp(self.weights[self.weights > 0]) <= _ROUNDING * self.weights.max()
        if is_zero_or_one and (not self.varies or (counts_events and intervals.interval == "calibrated")):
            return proportion_interval(int(rounded.sum()), runs, intervals.confidence)
        if not self.varies:  # All runs had this share, but so many runs cannot rule out some that have any other.
            unseen = proportion_interval(0, runs, intervals.confidence).high
            return ConfidenceInterval(self.estimate * (1 - unseen), self.estimate * (1 - unseen) + unseen, "binomial")
        if intervals.interval == "calibrated" and not resamples:
            return skewed_interval(self.estimate, residuals.z, residuals.std_error, intervals.confidence)
        return interval(self.estimate, residuals, intervals)

    def quantiles(self, probabilities: Sequence[float], intervals: IntervalOptions) -> tuple[Quantile, ...]:
        """Return quantiles across the runs. A time that never came counts as later than all others."""
        values = self.values[~np.isnan(self.values)]
        if not len(values):
            return ()
        runs = np.arange(len(values))
        distribution = Distribution(
            lambda: iter([(values, np.ones(len(values)), runs)]), len(values), 0, errors_across_runs, runs
        )
        quantiles = (distribution.quantile(p, intervals) for p in probabilities)
        if intervals.interval == "calibrated":
            quantiles = (_between_order_statistics(each, values, intervals.confidence) for each in quantiles)
        return tuple(quantile for quantile in quantiles if math.isfinite(quantile.estimate))


def _between_order_statistics(quantile: Quantile, values: Array, confidence: float) -> Quantile:
    """Give a quantile the exact limits that independent runs allow. Its runs are too few only if a side is open."""
    if quantile.ci is None:
        return quantile
    low, high = quantile_limits(values, quantile.p, confidence)
    is_bounded = math.isfinite(low) and math.isfinite(high)
    limits = min(low, quantile.estimate), max(high, quantile.estimate)
    return replace(quantile, ci=limits, beyond=None if is_bounded else quantile.beyond)


def errors_across_runs(
    fit: RatioFit, tail_y: Array = NO_TAILS, tail_tau: Array = NO_TAILS
) -> tuple[Residuals, BiasCorrection | None]:
    """Return the residuals of a ratio whose rows are whole runs. Runs have no tails, and need no bias correction."""
    has_value = fit.tau > 0
    return Residuals.of_whole_units(fit.z[has_value], fit.tau[has_value], fit.total), None

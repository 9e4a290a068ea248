"""The one record of an estimate with its errors, and the one function that gives its interval.

To first order, the error of every estimate here is a sum over the rows of a table, whose rows are cycles, blocks of
time or whole runs. A row's term in that sum is its *influence*. For the ratio α = ΣYᵢ/Στᵢ it is (Yᵢ − ατᵢ)/Στ, and for
a smooth function of estimates it is their influences times the function's slopes, which is the delta method. A method
adds only its *units*: the way in which it joins rows so that they are independent.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.across_runs import proportion_interval, skewed_interval
from regencli.estimators.intervals import BiasCorrection, Residuals, interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.records import frozen
from regencli.results.measure import ConfidenceInterval, Interval, Measure

#: The way from the residuals and the weights of rows to those of independent units, with the standard error.
Units: TypeAlias = Callable[[Array, Array], Residuals]

#: The totals and the lengths of the unfinished cycles, for a method that has none.
NO_TAILS = np.zeros((2, 0))
#: Values that differ by less than this share of their size are equal but for rounding.
ROUNDING = 1e-11


def independent_rows(z: Array, tau: Array) -> Residuals:
    """The `Units` of rows that are independent as they stand, as regenerative cycles are. The error is √ΣZ²/Στ."""
    return Residuals(z, tau, float(np.linalg.norm(z) / tau.sum()))


def whole_runs(z: Array, tau: Array) -> Residuals:
    """The `Units` of rows that are whole runs. A run without any weight has no value, and is left out."""
    return Residuals.of_whole_units(z[tau > 0], tau[tau > 0], float(tau.sum()))


def varies(values: Array, least_size: float = 0.0) -> bool:
    """Whether the values differ by more than the rounding of themselves, or of a number of `least_size`."""
    return len(values) > 1 and bool(np.ptp(values) > ROUNDING * max(np.abs(values).max(), least_size))


def bounds_of(values: Array, *, is_share: bool) -> Interval:
    """The values that a mean is taken to stay within: from 0 if none of these is negative, and up to 1 for a share."""
    return 0.0 if values.min() >= -ROUNDING * values.max() else -math.inf, 1.0 if is_share else math.inf


@frozen
class Linearised:
    """An estimate to first order. Measured, controlled and derived estimates all get their intervals from this."""

    #: The estimate, with its bias `correction` if it has one.
    value: float
    #: Each row's share in the error, and in the denominator. The first sums to 0, and the second to 1.
    influence: Array
    weights: Array
    units: Units = independent_rows
    #: The same two for each run's unfinished cycle, with the shape (2, runs).
    tails: Array = field(default_factory=NO_TAILS.copy)
    correction: BiasCorrection | None = None
    #: The values that the measure can take. The default interval stays within them.
    bounds: Interval = (-math.inf, math.inf)
    #: The standard error over that of the units. It is 1 unless finer sums, such as those of a return set, know better.
    error_factor: float = 1.0
    #: As in `Residuals`: 2 if the influences are products of a cycle's totals.
    order: int = 1
    #: Whether the default interval is resampled. The many points of a curve get one that is quicker to form.
    resamples: bool = True
    #: If the rows are independent runs, how many have a value; and whether those count equally and are each 0 or 1.
    runs: int = 0
    counts_events: bool = False
    #: For a paired comparison: the estimate is about `constant` plus these slopes times the means of the rows of
    #: `BlockTotals.y`, by their numbers.
    constant: float = 0.0
    slopes: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of_ratio(cls, fit: RatioFit, units: Units, tails: Array = NO_TAILS) -> Linearised:
        """The ratio α = ΣYᵢ/Στᵢ. `tails` has the centred total and the length of each run's unfinished cycle."""
        influence = fit.z * ((not fit.is_constant) / fit.total)
        centred_tails = np.array([tails[0] - fit.shift * tails[1], tails[1]]) / fit.total
        return cls(fit.ratio, influence, fit.tau / fit.total, units, centred_tails, constant=fit.centre)

    @classmethod
    def of_terms(cls, value: float, terms: Array, lengths: Array) -> Linearised:
        """An estimate whose error is the sum of the `terms` of independent cycles, less the mean of that sum."""
        weights = lengths / lengths.sum()
        return cls(value, terms - terms.sum() * weights, weights)

    @classmethod
    def of_runs(cls, values: Array, weights: Array, *, is_share: bool = False) -> Linearised:
        """The mean α = Σwᵢxᵢ/Σwᵢ over independent runs, in which run i has the influence wᵢ(xᵢ − α)/Σwᵢ.

        A run with no value has the weight 0, and at least one must have a value. `is_share` says that the values lie
        from 0 to 1, even if all of them happen to be equal.
        """
        has_value, shares = weights > 0, weights / weights.sum()
        known = values[has_value]
        deviations = np.where(has_value, values - known[0], 0)  # Their sums keep their digits if the values are large.
        shift = float(shares @ deviations)
        are_zero_or_one = (np.minimum(np.abs(known), np.abs(known - 1)) <= ROUNDING * known.max()).all()
        return cls(
            float(known[0]) + shift,
            shares * (deviations - shift) * varies(known, is_share),
            shares,
            whole_runs,
            bounds=bounds_of(known, is_share=is_share),
            runs=len(known),
            counts_events=are_zero_or_one and not varies(weights[has_value]),
        )

    @classmethod
    def combined(cls, value: float, terms: Sequence[tuple[float, Linearised]], units: Units) -> Linearised:
        """A smooth function of estimates over the same rows, from its `value` and its slope in each of them.

        The influences, the tails and the corrections are each the sum of slope times those of the arguments. What is
        not additive, such as the way of forming the interval, is taken from the argument that bears most on the error.
        """

        def total(of: Callable[[Linearised], Any]) -> Any:
            return sum(slope * of(each) for slope, each in terms)

        leading = max(terms, key=lambda term: abs(term[0]) * term[1].std_error)[1]
        amount = total(lambda each: each.correction.amount if each.correction else 0.0)
        rows = {row for _, each in terms for row in each.slopes}
        return cls(
            value,
            total(lambda each: each.influence),
            np.mean([each.weights for _, each in terms], axis=0),
            units,
            np.array([total(lambda each: each.tails[0]), np.mean([each.tails[1] for _, each in terms], axis=0)]),
            leading.correction and replace(leading.correction, amount=amount),
            error_factor=leading.error_factor,
            order=leading.order,
            resamples=leading.resamples,
            constant=value + total(lambda each: each.constant - each.value),
            slopes={row: sum(slope * each.slopes.get(row, 0.0) for slope, each in terms) for row in rows},
        )

    def times(self, factor: float) -> Linearised:
        """The same estimate of `factor` times the measure."""
        if factor == 1:
            return self
        low, high = sorted(factor * bound for bound in self.bounds)
        multiple = Linearised.combined(factor * self.value, [(factor, self)], self.units)
        return replace(multiple, bounds=(low, high), runs=self.runs)

    def pooled(self, runs: float, bias_per_run: float | None = None) -> Linearised:
        """The estimate with Tin's correction for so many runs. The bias per run is by default that of its units.

        A single run gets no correction, as its bias is small beside its noise.
        """
        if runs <= 1:
            return self
        amount = runs * (self.residuals.bias_per_run if bias_per_run is None else bias_per_run)
        return replace(self, value=self.value + amount, correction=BiasCorrection(amount, runs))

    def with_std_error(self, std_error: float) -> Linearised:
        """The estimate with a standard error that is known from finer sums than those of its rows."""
        return replace(self, error_factor=self.error_factor * std_error / (self.std_error or 1.0))

    @cached_property
    def _unit(self) -> float:
        """The largest influence. The work is done in multiples of it, so that no square overflows or vanishes."""
        return float(np.abs(self.influence).max()) or 1.0

    @cached_property
    def _scaled_residuals(self) -> Residuals:
        found = self.units(self.influence / self._unit, self.weights)
        tail_z, tail_tau = self.tails[0] / self._unit, self.tails[1]
        std_error = found.std_error * self.error_factor
        return replace(found, std_error=std_error, tail_z=tail_z, tail_tau=tail_tau, order=self.order)

    @property
    def std_error(self) -> float:
        return self._scaled_residuals.std_error * self._unit

    @property
    def residuals(self) -> Residuals:
        """The influences and the weights of the independent units, for the tests of the variance."""
        found = self._scaled_residuals
        return Residuals(found.z * self._unit, found.tau, self.std_error, order=self.order)

    @property
    def varies(self) -> bool:
        """Whether there are units that differ, so that they give a standard error."""
        return len(self._scaled_residuals.z) > 1 and bool(self._scaled_residuals.z.any())

    def interval(self, options: IntervalOptions) -> ConfidenceInterval | None:
        """Form the confidence interval that the options ask for, or return None if the units give none."""
        (lowest, highest), is_default = self.bounds, options.interval == "calibrated"
        if not self.varies:
            return self._interval_of_equal_runs(options.confidence)
        if self.counts_events and is_default:
            return proportion_interval(round(self.value * self.runs), self.runs, options.confidence)
        residuals, amount = self._scaled_residuals, self.correction.amount if self.correction else 0.0
        if is_default and not self.resamples:
            offsets = skewed_interval(0.0, residuals.z, residuals.std_error, options.confidence)
        else:
            correction = self.correction and replace(self.correction, amount=amount / self._unit)
            offsets = interval(-amount / self._unit, residuals, options, correction)
        low, high = (self.value + offset * self._unit for offset in offsets.limits)
        if is_default:
            low, high = max(low, lowest), min(high, highest)
        return ConfidenceInterval(low, high, offsets.kind)

    def _interval_of_equal_runs(self, confidence: float) -> ConfidenceInterval | None:
        """All runs had one value, but so many runs cannot rule out some that have any other within the bounds."""
        if self.runs < 2 or math.isinf(self.bounds[1] - self.bounds[0]):
            return None
        unseen = proportion_interval(0, self.runs, confidence).high
        low, high = (self.value + unseen * (bound - self.value) for bound in self.bounds)
        return ConfidenceInterval(low, high, "binomial")

    def measure(self, blank: Measure, options: IntervalOptions, reason: str = "it does not vary") -> Measure:
        """Fill a measure in with the estimate and its interval, or with the `reason` if there is no interval."""
        limits = self.interval(options)
        if limits is None:
            return replace(blank, estimate=self.value, reason=reason)
        return replace(blank, estimate=self.value, std_error=self.std_error or None).with_interval(limits)

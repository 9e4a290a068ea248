"""Estimates and intervals for any smooth function of sums over cycles, by the delta method.

The function is replaced by its linear approximation at the sums that were seen. Each cycle's term in that
approximation is its influence, which plays the part that Y − ατ plays for a mean. So the intervals of means serve here
too. The cycles are assumed to be independent and alike, and their terms to have a finite variance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.diagnostics.variance import diagnose_variance
from regencli.estimators.delta import NOISE, Functional, linearise
from regencli.estimators.intervals import BiasCorrection, corrected
from regencli.estimators.linearised import Linearised
from regencli.estimators.options import IntervalOptions
from regencli.estimators.semiregenerative import Chain, Moments
from regencli.methods.findings import Remark
from regencli.records import frozen
from regencli.results import Measure, Span
from regencli.results.measure import Interval
from regencli.sums.pairs import BATCHES
from regencli.sums.statistic import Sums

#: A refined standard error below this share of the standard one is only rounding error, and gives no interval.
REFINED_ROUNDING_SHARE = 1e-7
#: The standard error may be tiny too, so rounding is judged against at least this share of the estimate.
REFINED_LEAST_SCALE = 1e-2


@frozen
class CycleTerms:
    """What one trace contributes to an estimate. A row is a cycle, or a group of cycles if there are very many."""

    #: The terms of each row, under the names by which the function takes their sums.
    terms: Sums
    #: The length of each row.
    lengths: Array
    #: The number of runs that dropped an unfinished cycle, for the pooled correction.
    runs: float


@frozen
class SmoothMeasures:
    """Makes measures of functions of the sums over the cycles so far."""

    rows: Sums
    #: The number of runs that dropped an unfinished cycle, for the pooled correction.
    runs: float
    span: Span | None
    intervals: IntervalOptions
    #: The observed Markov chain on the return set, if there is one.
    chain: Chain | None

    def terms(self, **terms: Array) -> CycleTerms:
        """Return the given terms together with the lengths and runs of this trace."""
        return CycleTerms(terms, self.rows["length"], self.runs)

    def measure(
        self,
        blank: Measure,
        function: Functional,
        *parts: CycleTerms,
        power: float = 1,
        order: int = 1,
        floor: float = -math.inf,
    ) -> tuple[Measure, Remark]:
        """Return the `blank` measure with the function's value, standard error and interval, and the variance's test.

        The `parts` come from independent traces, so their variances add. With several runs, each gets back the
        length-biased cycle that it dropped, as in Tin's correction.

        Resampled intervals are formed for the value to the given `power`, the scale on which it is nearest to a mean.
        `order` is 2 for a function of products of a cycle's totals, whose variance needs higher moments. The default
        interval stops at the `floor`, or at the estimate if that is below it.
        """
        terms = {key: rows for part in parts for key, rows in part.terms.items()}
        value, influences = linearise(function, terms)
        if not math.isfinite(value) or not all(np.isfinite(rows).all() for rows in influences.values()):
            return replace(blank, reason="the cycles seen do not determine it; run longer"), None

        by_trace = [
            Linearised.of_terms(value, np.sum([influences[key] for key in part.terms], axis=0), part.lengths)
            for part in parts
        ]
        influence = np.concatenate([trace.influence for trace in by_trace])
        weights = np.concatenate([trace.weights for trace in by_trace]) / len(parts)
        if np.linalg.norm(influence) <= NOISE * sum(map(np.linalg.norm, influences.values())):
            return replace(blank, estimate=value, reason="it does not vary between the cycles seen"), None

        correction = _pooled_correction(value, parts, by_trace, power)
        best = corrected(value, correction)
        bounds = min(floor, best), math.inf
        estimate = Linearised(best, influence, weights, correction=correction, bounds=bounds, order=order)
        measure = estimate.measure(with_pooled_correction(blank, correction), self.intervals)
        if power != 1 and value > 0 and self.intervals.interval not in ("normal", "jackknife"):
            measure = replace(measure, ci=_limits_by_power(value, estimate, self.intervals, power))
        return measure, diagnose_variance(blank.label, estimate, self.span)

    def over_return_set(self, function: Callable[[Moments], Array]) -> list[Linearised]:
        """Return the semi-regenerative estimate of each of the function's values. Its rows are batches of cycles."""
        assert self.chain is not None
        values, influences, lengths = self.chain.influences(function)
        return list(map(partial(Linearised.of_terms, lengths=lengths), values.tolist(), influences))

    def refined(self, standard: Measure, estimate: Linearised, noise: float = 0) -> Measure:
        """Return the `standard` measure, estimated anew over a return set from the same cycles of the reference state.

        The two estimators have one mean to first order, so the pooled correction carries over. `noise` is a further,
        independent standard error. If the batches give no standard error, the standard interval is moved to the new
        estimate.
        """
        scale = max(standard.std_error or 0, abs(estimate.value) * REFINED_LEAST_SCALE)
        estimate = replace(estimate, value=estimate.value + standard.extras.get("pooled_correction", 0.0))
        batches = len(estimate.weights)
        if batches < 2 or estimate.std_error <= REFINED_ROUNDING_SHARE * scale:
            return moved(standard, estimate.value - (standard.estimate or 0))

        std_error = math.hypot(estimate.std_error * math.sqrt(batches / (batches - 1)), noise)
        options = self.intervals
        if options.interval == "calibrated" and batches == BATCHES:
            # In a full set of batches each is a sum of many cycles, and needs no guard against an extreme one.
            options = replace(options, interval="bootstrap")
        return estimate.with_std_error(std_error).measure(replace(standard, reason=None), options)


def with_pooled_correction(measure: Measure, correction: BiasCorrection | None) -> Measure:
    """Return the measure with the size of its bias correction among its fields, if it has one."""
    return (
        replace(measure, extras={**measure.extras, "pooled_correction": correction.amount}) if correction else measure
    )


def moved(measure: Measure, by: float) -> Measure:
    """Return the measure with a constant added to its estimate and to both of its limits."""
    estimate = None if measure.estimate is None else measure.estimate + by
    ci = None if measure.ci is None else (measure.ci[0] + by, measure.ci[1] + by)
    return replace(measure, estimate=estimate, ci=ci)


def _pooled_correction(
    value: float, parts: tuple[CycleTerms, ...], by_trace: list[Linearised], power: float
) -> BiasCorrection | None:
    """Return the correction for the cycles that pooled runs dropped, or None if no trace has several such runs.

    A trace with R runs adds R times its bias per run. A value that is estimated on the scale of a power is multiplied
    by exp(correction/value), at most by e. That is the same to first order, and keeps the value positive.
    """
    amounts = [
        part.runs * trace.residuals.bias_per_run for part, trace in zip(parts, by_trace, strict=True) if part.runs > 1
    ]
    if not amounts:
        return None
    amount = sum(amounts)
    if power != 1 and value > 0:
        amount = value * math.expm1(min(amount / value, 1))
    return BiasCorrection(amount, max(part.runs for part in parts))


def _limits_by_power(value: float, estimate: Linearised, options: IntervalOptions, power: float) -> Interval:
    """Form the interval for (x/value)^power, which is 1 at the uncorrected `value`, and turn it back into one for x.

    The power must be negative, so the limits change places. A lower limit of 0 or less leaves x unbounded above.
    """
    corrected_power = (estimate.value / value) ** power
    correction = estimate.correction and replace(estimate.correction, amount=corrected_power - 1)
    of_power = replace(estimate.times(power / value), value=corrected_power, correction=correction).interval(options)
    assert of_power is not None
    return value * of_power.high ** (1 / power), value * of_power.low ** (1 / power) if of_power.low > 0 else math.inf

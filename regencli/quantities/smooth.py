"""From any smooth function of sums over cycles to a measure with its interval."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.diagnostics.variance import diagnose_variance
from regencli.estimators.delta import NOISE, Functional, linearise, residuals_of
from regencli.estimators.intervals import BiasCorrection, Residuals, corrected, interval
from regencli.estimators.options import IntervalOptions
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.warnings import constant_reward
from regencli.results import Interval, Measure
from regencli.sums.pairs import BATCHES
from regencli.sums.statistic import Sums


@dataclass(frozen=True)
class CycleTerms:
    """One trace's part in an estimate: its terms per row, the rows' lengths, and the runs that dropped a tail."""

    terms: Sums
    lengths: Array
    runs: float


class SmoothMeasures:
    """Makes measures of functions of the sums over `cycles`. Their warnings go to `findings`."""

    def __init__(
        self, cycles: RegenerativeCycles, intervals: IntervalOptions, timed: bool, watched: int | None = None
    ) -> None:
        self.cycles, self.intervals, self._watched = cycles, intervals, watched
        self.findings, self.rows = cycles.findings(timed, intervals, watched)
        cycles.require_digits(self.rows, watched)

    def terms(self, **terms: Array) -> CycleTerms:
        return CycleTerms(terms, self.rows["length"], self.cycles.pooled_runs)

    def warn_of_constants(self) -> None:
        for name, fit in self.cycles.fits(self.rows, self._watched).items():
            if fit.is_constant:
                self.findings.warn(constant_reward(name, fit.ratio, self.cycles.cutter.cycles))

    def measure(
        self, blank: Measure, function: Functional, *parts: CycleTerms, power: float = 1, order: int = 1
    ) -> Measure:
        """`blank` with the function's value and interval.

        Resampled intervals are formed for the value to the given `power`, the scale on which it is nearest to a mean.
        With several runs, each gets back the length-biased cycle that it dropped, as in Tin's correction.
        `order` is 2 for a function of products of a cycle's totals.
        """
        value, influences = linearise(function, {key: rows for part in parts for key, rows in part.terms.items()})
        if not math.isfinite(value) or not all(np.isfinite(rows).all() for rows in influences.values()):
            return replace(blank, reason="the cycles seen do not determine it; run longer")
        each = [residuals_of(np.sum([influences[key] for key in part.terms], axis=0), part.lengths) for part in parts]
        if math.hypot(*(own.std_error for own in each)) <= NOISE * sum(map(np.linalg.norm, influences.values())):
            return replace(blank, estimate=value, reason="it does not vary between the cycles seen")
        pooled = [part.runs * own.bias_per_run for part, own in zip(parts, each, strict=True) if part.runs > 1]
        influence = np.concatenate([own.z / own.tau.sum() for own in each])
        residuals = residuals_of(influence, np.concatenate([own.tau / own.tau.sum() for own in each]))
        residuals = replace(residuals, order=order)
        correction = BiasCorrection(sum(pooled), max(part.runs for part in parts)) if pooled else None
        if correction is not None and power != 1 and value > 0:  # the same to first order, and keeps the value positive
            correction = replace(correction, amount=value * math.expm1(min(correction.amount / value, 1)))
        variance = diagnose_variance(blank.label, residuals, correction, self.findings.span)
        self.findings.diagnostics.variances.append(variance)
        if power == 1 or self.intervals.interval in ("normal", "jackknife") or value <= 0:
            ci = interval(value, residuals, self.intervals, correction).limits
        else:
            ci = _interval_of_power(value, residuals, self.intervals, correction, power)
        extras = {**blank.extras} | ({} if correction is None else {"pooled_correction": correction.amount})
        return replace(
            blank, estimate=corrected(value, correction), ci=ci, std_error=residuals.std_error, extras=extras
        )

    def refined(self, standard: Measure, value: float, influence: Array, lengths: Array, noise: float = 0) -> Measure:
        """The `standard` measure, estimated anew over a return set from the same cycles of the reference state.

        The two have one mean to first order, so the pooled correction carries over. `influence` and `lengths` are per
        batch; `noise` is a further, independent standard error. A full set of batches are sums of many cycles and
        need no guard against an extreme one.
        """
        residuals, batches = residuals_of(influence, lengths), len(lengths)
        estimate = value + standard.extras.get("pooled_correction", 0.0)
        if batches < 2 or residuals.std_error <= 1e-7 * max(standard.std_error or 0, abs(value) * 1e-2):
            return moved(standard, estimate - (standard.estimate or 0))
        error = math.hypot(residuals.std_error * math.sqrt(batches / (batches - 1)), noise)
        unguarded = self.intervals.interval == "calibrated" and batches == BATCHES
        method = replace(self.intervals, interval="bootstrap") if unguarded else self.intervals
        ci = interval(estimate, replace(residuals, std_error=error), method)
        return replace(standard, estimate=estimate, std_error=error, reason=None).with_interval(ci)


def moved(measure: Measure, by: float) -> Measure:
    estimate = None if measure.estimate is None else measure.estimate + by
    return replace(measure, estimate=estimate, ci=measure.ci and (measure.ci[0] + by, measure.ci[1] + by))


def _interval_of_power(
    value: float, residuals: Residuals, method: IntervalOptions, correction: BiasCorrection | None, power: float
) -> Interval:
    """For a negative power. The work is on (x/value)^power, which is 1 at the estimate."""
    slope = power / value
    scaled = replace(residuals, z=residuals.z * slope, std_error=residuals.std_error * abs(slope))
    correction = correction and replace(correction, amount=(1 + correction.amount / value) ** power - 1)
    low, high = interval(1.0, scaled, method, correction).limits
    return value * high ** (1 / power), value * low ** (1 / power) if low > 0 else math.inf

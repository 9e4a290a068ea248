"""Means from regenerative cycles: the ratio estimate, its TAVC, and their intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from regencli.columns.arrow import Array
from regencli.diagnostics.variance import diagnose_variance
from regencli.errors import NotEnoughDataError
from regencli.estimators.intervals import Residuals, variance_interval
from regencli.estimators.linearised import Linearised, independent_rows
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.methods.corrections import CycleEstimators
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.estimator import Estimated
from regencli.methods.gathering import TraceSums
from regencli.methods.method import MeanEstimator
from regencli.methods.warnings import constant_reward
from regencli.results import Measure
from regencli.results.diagnostics import NegativeTavc
from regencli.sums.means import weights
from regencli.sums.statistic import count

if TYPE_CHECKING:
    from regencli.estimators.quantiles import Distribution
    from regencli.sums.values import RewardValues

#: Cycles whose lengths differ by less than this share differ only by the digits to which the clock was written. No
#: random model has cycles that are so alike.
CLOCK_ROUNDING = 1e-6
_GENERATED_CYCLES_NOTE = (
    "The cycles were generated independently. If they start and end in different states, the variance constant given "
    "is right for these intervals but is not the model's TAVC: with end states chosen in advance, it is at least that."
)


class CycleMeans(MeanEstimator):
    """Estimates each mean by α = ΣYᵢ/Στᵢ, where cycle i has the total reward Yᵢ and the length τᵢ.

    With the residuals Zᵢ = Yᵢ − ατᵢ and T = Στᵢ, the TAVC is σ² = ΣZᵢ²/T and the standard error is √(σ²/T). This
    assumes that the cycles are independent and alike, or with `--one-dependent` that only neighbours are dependent.
    With several runs, the estimate includes Tin's correction for the unfinished cycle that each of them drops.
    """

    #: For a guessed return state: the residuals of each reward over the approximate cycles that vouch for the state.
    #: Its TAVC is known no better than theirs, so the TAVC's interval is widened to include theirs.
    vouching_units: Callable[[int], Residuals] | None = None

    def __init__(self, sums: TraceSums, cycles: RegenerativeCycles, intervals: IntervalOptions) -> None:
        findings, self.rows = cycles.findings(sums.setup.timed, intervals)
        super().__init__(sums, intervals, findings)
        self.cutter = cycles.cutter
        self.pooled_runs = cycles.pooled_runs
        self._one_dependent = cycles.marking.options.dependent_cycles
        if cycles.pieces or self._one_dependent:
            cycles.require_digits(self.rows)
        if self.rewards.per and not weights(self.rows, 0).sum() > 0:
            raise NotEnoughDataError(
                "the total of --per is 0 over the complete cycles. Check its expression, or run longer."
            )
        weighted = [index for index, reward in enumerate(self.rewards.items) if reward.weight]
        if weighted and not any(weights(self.rows, index).any() for index in weighted):
            raise NotEnoughDataError("--weight is 0 on every row of the complete cycles. Check its expression.")
        self.estimators = CycleEstimators(self.cutter, self.rows, intervals, self.pooled_runs)
        if sums.setup.timed:
            findings.add(*cycles.mismatched_ends())
        if self.pooled_runs > 1:
            findings.bias_correction = "tin"
            findings.add(f"With {findings.runs:,} runs the estimate is Tin's, which corrects their bias.")
        if cycles.marker.closes_runs and not cycles.marker.lacks_tails:
            findings.add(_GENERATED_CYCLES_NOTE)

    def allow_for_clock_rounding(self, ranges: tuple[float, ...]) -> None:
        """Have rewards count as constant if their cycles differ by no more than the rounding of the clock explains.

        `ranges` say how much an error of one clock unit could change each reward's total.
        """
        if not self.cutter.largest_time:
            return
        mean_length = float(self.rows["length"].sum()) / self.cutter.cycles
        rounding = max(CLOCK_ROUNDING * mean_length, 8 * math.ulp(self.cutter.largest_time))
        self.estimators.clock_noises = [rounding * math.sqrt(self.cutter.cycles) * size for size in ranges]

    def fit(self, index: int) -> RatioFit:
        return self.estimators.fit(index)

    def units(self, z: Array, tau: Array) -> Residuals:
        """The cycles. One-dependent cycles are joined into blocks, which are nearly independent."""
        cycles = independent_rows(z, tau)
        return cycles.in_blocks() if self._one_dependent else cycles

    def distribution(self, index: int, values: RewardValues) -> Distribution:
        from regencli.estimators.quantiles import Distribution
        from regencli.sums.values import among_cycles

        replay = partial(values.replay, index, "cycles", partial(among_cycles, self.cutter))
        return Distribution(
            replay, count(self.rows), self.units, tails=len(self.cutter.runs), pooled_runs=self.pooled_runs
        )

    def mean(self, index: int) -> Estimated:
        fit = self.fit(index)
        if not fit.total > 0:
            return Estimated(replace(self.blank_mean(index), reason="it has no value in the complete cycles"))
        bias = self.estimators.bias_per_run(index, fit)
        blank = replace(self.blank_mean(index), estimators=self.estimators.estimators(index, fit, fit.tavc, bias))
        if fit.is_constant:
            return self.constant(index, fit, blank)

        ratio = self.linearised(index, fit, tails=self.estimators.tails_of(index)).pooled(self.pooled_runs, bias)
        mean = self.headline(blank, ratio.with_std_error(self._std_error(fit, ratio)))
        if fit.tavc <= 0:
            measure = replace(mean.measure, std_error=None, reason="the TAVC estimate is not positive")
            return Estimated(measure, mean.linearised, (*mean.remarks, NegativeTavc(measure.label, fit.tavc)))
        return replace(mean, measure=self._with_tavc(mean.measure, index, fit))

    def _std_error(self, fit: RatioFit, over_units: Linearised) -> float:
        """The standard error that the interval uses, which is √(σ²/T) for independent cycles.

        That of the one-dependent formula can come out near 0 on a short run. The textbook interval keeps it, and the
        others take the larger of it and that of the blocks.
        """
        keeps_formula = not self._one_dependent or (self.intervals.interval == "normal" and fit.tavc > 0)
        return fit.std_error if keeps_formula else max(over_units.std_error, fit.std_error)

    def _with_tavc(self, measure: Measure, index: int, fit: RatioFit) -> Measure:
        tavc, (low, high) = fit.tavc_estimate(self.intervals, self.pooled_runs)
        units = self.vouching_units(index) if self.vouching_units else None
        if units is not None and units.z.any():
            their_low, their_high = variance_interval(units.tavc, units.z, self.intervals.confidence)
            low, high = min(low, their_low), max(high, their_high)
        extras = {} if self._one_dependent else {"mean_tavc_covariance": fit.mean_tavc_covariance}
        return replace(measure, std_error=fit.std_error, tavc=tavc, tavc_ci=(low, high), extras=extras)

    def constant(self, index: int, fit: RatioFit, blank: Measure) -> Estimated:
        """The measure of a reward that has the same mean in every cycle."""
        reward = self.rewards.items[index]
        warning = constant_reward(reward.label, fit.ratio * self.rewards.scale(index), self.cutter.cycles)
        measure = replace(blank, estimate=fit.ratio, tavc=0.0, reason="it does not vary between the cycles seen")
        return Estimated(measure, self.linearised(index, fit), (None if reward.automatic else warning,))

    def headline(self, blank: Measure, mean: Linearised) -> Estimated:
        """The measure with the estimate and the interval that are to be quoted."""
        variance = diagnose_variance(blank.label, mean, self.findings.span) if mean.varies else None
        return Estimated(mean.measure(blank, self.intervals, "the blocks of cycles do not differ"), mean, (variance,))

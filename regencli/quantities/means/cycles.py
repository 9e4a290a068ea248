"""Means by regenerative cycles."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import NotEnoughDataError, about, quoted
from regencli.estimators.intervals import BiasCorrection, Residuals, corrected, interval, variance_interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.quantities import assumptions
from regencli.quantities.means.approximate import ApproximateCycles
from regencli.quantities.means.corrections import BiasCorrections
from regencli.quantities.means.method import Method
from regencli.quantities.regenerative import RegenerativeCycles
from regencli.results import Estimate, Measure, ResultWarning
from regencli.sums.means import weights
from regencli.sums.statistic import count
from regencli.sums.values import RewardValues, among_cycles

CLOCK_DIGITS = 1e-6  # of a cycle's length; no random model's cycles are so alike
_GENERATED = (
    "The cycles were generated independently. If they start and end in different states, the variance constant given "
    "is right for these intervals but is not the model's TAVC: with end states chosen in advance, it is at least that."
)


class CycleMeans(Method):
    #: For a return state that stands only on their evidence. Its TAVC is then known no better than theirs.
    witness: ApproximateCycles | None = None

    def __init__(self, cycles: RegenerativeCycles, intervals: IntervalOptions, timed: bool) -> None:
        findings, self.rows = cycles.findings(timed, intervals)
        super().__init__(cycles.rewards, intervals, findings)
        self.cutter, self._dependent = cycles.cutter, cycles.marking.options.dependent_cycles
        if cycles.pieces or self._dependent:
            cycles.require_digits(self.rows)
        if self.rewards.per and not weights(self.rows, 0).sum() > 0:
            raise NotEnoughDataError("the total of --per is 0 over the complete cycles. Check it, or run longer.")
        self.corrections = BiasCorrections(self.cutter, self.rows, intervals, cycles.pooled_runs)
        self.runs = cycles.pooled_runs
        findings.warnings += cycles.mismatched_ends() if timed else ()
        if self.runs > 1:
            findings.bias_correction = "tin"
            findings.notes.append(
                f"With {len(self.cutter.runs):,} runs the estimate is Tin's, which corrects their bias."
            )
        if cycles.marker.closes_runs and not cycles.marker.lacks_tails:
            findings.notes.append(_GENERATED)

    def allow_for_the_clock(self, ranges: tuple[float, ...]) -> None:
        """A clock is written to some digits, and held to 16. Cycles that differ by no more than that are alike."""
        lengths, cycles = self.rows["length"], self.cutter.cycles
        rounding = max(CLOCK_DIGITS * float(lengths.sum()) / cycles, 8 * math.ulp(self.cutter.largest_time))
        if self.cutter.largest_time:
            self.corrections.clock_noises = [rounding * math.sqrt(cycles) * size for size in ranges]

    def fit(self, at: int) -> RatioFit:
        return self.corrections.fit(at)

    def errors(self, fit: RatioFit, tail_y: Array, tail_tau: Array) -> tuple[Residuals, BiasCorrection | None]:
        residuals = fit.residuals(tail_y, tail_tau)
        residuals = residuals.in_blocks() if self._dependent else residuals
        return residuals, BiasCorrection.of(self.runs, residuals.bias_per_run)

    def distribution(self, at: int, values: RewardValues) -> Distribution:
        replay, rows = partial(values.replay, at, "cycles", partial(among_cycles, self.cutter)), count(self.rows)
        return Distribution(replay, rows, len(self.cutter.runs), self.errors, np.arange(rows))

    def constant(self, at: int, fit: RatioFit, estimators: dict[str, Estimate]) -> Measure:
        name = self.rewards.items[at].label
        if not self.rewards.items[at].found:
            self.findings.warnings.append(
                assumptions.constant_reward(name, fit.ratio * self.scales[at], self.cutter.cycles)
            )
        reason = "it does not vary between the cycles seen"
        return replace(self.blank(at), estimate=fit.ratio, tavc=0.0, estimators=estimators, reason=reason)

    def mean(self, at: int) -> Measure:
        fit, corrections = self.fit(at), self.corrections
        if not fit.total > 0:
            return replace(self.blank(at), reason="it has no value in the complete cycles")
        name, estimators = self.rewards.items[at].label, corrections.estimators(at, fit, fit.tavc, fit.bias_per_run)
        if fit.is_constant:
            return self.constant(at, fit, estimators)
        residuals = fit.residuals(corrections.tails["y"][at], weights(corrections.tails, at))
        correction = BiasCorrection.of(self.runs, fit.bias_per_run)
        if fit.lagged is not None:
            residuals = self._allowing_for_dependence(residuals, fit)
        measure = self.headline(at, fit.ratio, residuals, correction)
        if fit.tavc <= 0:
            message = (
                f"The one-dependent TAVC of {quoted(name)} comes out zero or negative ({about(fit.tavc, 3)}), as "
                "it can "
                "on a short run, so the interval rests on blocks of cycles. Run longer."
            )
            self.findings.warnings.append(ResultWarning("few-cycles", message))
            return replace(measure, estimators=estimators, reason="the TAVC estimate is not positive")
        tavc, tavc_ci = fit.tavc_estimate(self.intervals, self.runs)
        if fit.lagged is None:
            measure = replace(measure, extras={"mean_tavc_covariance": fit.mean_tavc_covariance})
        if self.witness is not None and (units := self.witness.units(at)).z.any():
            low, high = variance_interval(units.tavc, units.z, self.intervals.confidence)
            tavc_ci = min(low, tavc_ci[0]), max(high, tavc_ci[1])
        error = math.sqrt(fit.tavc / fit.total)
        return replace(measure, std_error=error, tavc=tavc, tavc_ci=tavc_ci, estimators=estimators)

    def _allowing_for_dependence(self, residuals: Residuals, fit: RatioFit) -> Residuals:
        """Blocks of cycles. The formula's standard error can come out near 0, so the default takes the larger."""
        blocks = residuals.in_blocks()
        if self.intervals.interval == "normal" and fit.tavc > 0:
            return replace(blocks, std_error=residuals.std_error)
        return replace(blocks, std_error=max(blocks.std_error, residuals.std_error))

    def headline(self, at: int, ratio: float, residuals: Residuals, correction: BiasCorrection | None) -> Measure:
        if not residuals.z.any():
            return replace(
                self.blank(at), estimate=corrected(ratio, correction), reason="the blocks of cycles do not differ"
            )
        assumptions.judge_residuals(self.findings, self.rewards.items[at].label, residuals, correction)
        return replace(
            self.blank(at),
            estimate=corrected(ratio, correction),
            ci=interval(ratio, residuals, self.intervals, correction).limits,
        )

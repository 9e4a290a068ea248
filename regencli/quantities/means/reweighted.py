"""`analyze --log-weight`: steady-state means under another parameter value, from this trace's cycles.

Each cycle is weighted by its likelihood ratio L: how much likelier its path is under the other value than under the
one that was simulated.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.diagnostics.variance import diagnose_variance
from regencli.errors import about
from regencli.estimators.intervals import Residuals, effective_number
from regencli.estimators.linearised import Linearised, independent_rows
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.expressions.parser import Expression
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.methods.catalogue import REGENERATIVE
from regencli.methods.cycles import RegenerativeCycles
from regencli.methods.estimator import Estimated, Estimator
from regencli.methods.findings import Remark
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.warnings import constant_reward
from regencli.options import Options
from regencli.quantities.likelihood_ratios import require_likelihood_ratios
from regencli.quantities.means.mode import Mode
from regencli.quantities.smooth import with_pooled_correction
from regencli.results import Estimate, ResultWarning
from regencli.results.method import MethodInfo
from regencli.sums.hits import likelihood_ratios
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums, segment_sums
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window


class Reweighted(Mode):
    """The steady-state mean of each reward under the parameter value that `--log-weight` leads to."""

    method = REGENERATIVE

    def __init__(self, layout: Layout, options: Options, plan: MeasurePlan) -> None:
        super().__init__(layout, options, plan)
        self.marking = marking_for(layout, options[MarkingOptions], options[IntervalOptions].seed)
        self._log_weight = layout.expression(self.asked.log_weight or "")

    def own_sums(self, setup: MeanSetup) -> dict[MethodInfo, OwnSums | None]:
        return {REGENERATIVE: WeightedCycles(setup, self._log_weight)}

    def estimator(self, sums: TraceSums, intervals: IntervalOptions) -> Estimator:
        return ReweightedMeans(sums, intervals)


class WeightedSums(MeanSums):
    """Sums each cycle's reward Y, length τ and log likelihood ratio, and from them forms L, Y·L and τ·L."""

    def __init__(self, rewards: Rewards, log_weight: Expression) -> None:
        super().__init__(rewards)
        self.log_weight = log_weight

    def segments(self, window: Window, cuts: Array) -> Sums:
        log_ratios = segment_sums(window.amounts(self.log_weight, lump=True), cuts)
        return super().segments(window, cuts) | {"log": log_ratios}

    def terms(self, cycles: Sums) -> Sums:
        ratio = likelihood_ratios(cycles["log"])
        tau = cycles.get("per", cycles["length"][None])
        return cycles | {"ratio": ratio, "weighted_y": cycles["y"] * ratio, "weighted_tau": tau * ratio}


class WeightedCycles(OwnSums):
    """The `WeightedSums` over the regenerative cycles."""

    def __init__(self, setup: MeanSetup, log_weight: Expression) -> None:
        assert setup.marking is not None
        self.cycles = RegenerativeCycles(
            setup.marking, setup.state, WeightedSums(setup.rewards, log_weight), setup.rewards
        )
        self.collectors = self.cycles.collectors
        self.milestones = self.cycles.cutter


class ReweightedMeans(Estimator):
    """Estimates α(θ) = ΣYᵢLᵢ/ΣτᵢLᵢ, assuming that every path that is possible under θ was so in the simulation too."""

    def __init__(self, sums: TraceSums, intervals: IntervalOptions) -> None:
        self._cycles = sums[WeightedCycles].cycles
        findings, self._rows = self._cycles.findings(sums.setup.timed, intervals)
        super().__init__(sums, intervals, replace(findings, method_reason="reweighted by --log-weight"))
        self._cycles.require_digits(self._rows)
        errors_above_one = require_likelihood_ratios(self._rows["ratio"], self._rows["n"], used=self._rows["ratio"])
        note = "The means are reweighted to the other parameter value, and have no TAVC."
        self.findings.add(note, self._warning_of_uneven_weights(errors_above_one))

    def units(self, z: Array, tau: Array) -> Residuals:
        return independent_rows(z, tau)

    def to_match(self, estimates: Mapping[str, Linearised]) -> None:
        """The weights belong to cycles, which cannot be matched with another system's."""

    def estimates(self, index: int) -> list[Estimated]:
        rows, reward, blank = self._rows, self.rewards.items[index], self.blank_mean(index)
        denominator = index if "per" in rows else 0
        fit = RatioFit(self.rewards.centres[index], rows["weighted_y"][index], rows["weighted_tau"][denominator])
        if not fit.total > 0:
            return [Estimated(replace(blank, reason="the cycles seen do not determine it; run longer"))]
        unfinished = self._cycles.cutter.statistic.terms(self._cycles.cutter.tails())
        tails = np.array([unfinished["weighted_y"][index], unfinished["weighted_tau"][denominator]])
        mean = replace(self.linearised(index, fit, tails=tails), order=2)  # The influences are products, of Y and L.
        # The cycle that a run drops is biased by its plain length.
        mean = mean.pooled(self._cycles.pooled_runs, float(mean.influence @ rows["length"] / rows["length"].sum()))
        blank = with_pooled_correction(blank, mean.correction)
        measure = mean.measure(blank, self.intervals, "it does not vary between the cycles seen")
        remark: Remark = None
        if mean.varies:
            remark = diagnose_variance(measure.label, mean, self.findings.span)
        elif not reward.automatic:
            remark = constant_reward(reward.label, mean.value * self.rewards.scale(index), self.findings.cycles)
        return [
            Estimated(replace(measure, estimators={"ratio": Estimate(measure.estimate, measure.ci)}), mean, (remark,))
        ]

    def _warning_of_uneven_weights(self, errors_above_one: float) -> ResultWarning | None:
        """Warn if the weights average well below 1, or if reweighting leaves few cycles in effect."""
        rows, cycles = self._rows, self.findings.cycles
        weighted_lengths = rows["weighted_tau"][0]
        effective_after = effective_number(weighted_lengths) if weighted_lengths.any() else 0
        effective_before = effective_number(weights(rows, 0)) if effective_after else math.inf
        mean_is_low = errors_above_one < -thresholds.LIKELIHOOD_RATIO_ERRORS
        leaves_few = effective_after < min(thresholds.FEW_REWEIGHTED_CYCLES, effective_before)
        leaves_small_share = effective_after < thresholds.LEAST_REWEIGHTED_SHARE * effective_before
        if not (mean_is_low or leaves_few or leaves_small_share):
            return None
        message = (
            f"In effect {effective_after:,.0f} of the {cycles:,} cycles carry the weights, which average "
            f"{about(rows['ratio'].sum() / cycles, 3)} and should average 1. The run has too few of the cycles that "
            "are typical at the other parameter value. Check --log-weight; then simulate nearer to that value."
        )
        return ResultWarning("uneven-weights", message)


MODE = Reweighted

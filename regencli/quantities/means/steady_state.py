"""`analyze`: steady-state means, their variance constants and quantiles."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from regencli.errors import NotEnoughDataError, UsageError, quoted
from regencli.estimators.distributions import normal_multiplier
from regencli.estimators.intervals import Pooling, Residuals, corrected, interval, log_interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.quantiles import Distribution
from regencli.marking.catalogue import marking_for
from regencli.marking.options import MarkingOptions
from regencli.options import Options
from regencli.quantities import assumptions
from regencli.quantities.base import Choices, Findings, Quantity
from regencli.quantities.command import ChartOptions
from regencli.quantities.means.charts import TraceStart, charts_of
from regencli.quantities.means.corrections import BiasCorrections
from regencli.quantities.means.options import MeanOptions
from regencli.quantities.regenerative import RegenerativeCycles, cycle_choices
from regencli.results import Estimate, Measure, Quantile, ResultWarning
from regencli.sums.means import MeanSums, weights
from regencli.sums.rewards import Rewards
from regencli.sums.samples import RewardValues, UnpaidImpulses
from regencli.traces.layout import Layout
from regencli.traces.window import Window

_GENERATED = (
    "The cycles were generated independently. If they start and end in different states, the variance constant given "
    "is right for these intervals but is not the model's TAVC: with end states chosen in advance, it is at least that."
)


class SteadyState(Quantity):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self.marking = marking_for(layout, options[MarkingOptions], self.intervals.seed)
        self.items = layout.rewards
        self.per = layout.optional(options[MeanOptions].per)
        if options[MeanOptions].quantile and all(item.impulse for item in self.items):
            raise UsageError(
                "--quantile needs a --reward: an impulse is a lump, and has no level to take quantiles of."
            )

    def choose(self, pilot: list[Window]) -> Choices:
        return cycle_choices(self.marking, self.items, pilot, self.per)

    def begin(self) -> None:
        rewards, lagged = Rewards(self.items, self.choices.centres, self.per), self.marking.options.dependent_cycles
        statistic = MeanSums(rewards, moments=True, lagged=lagged, horizon=self.options[MeanOptions].horizon)
        products = [(0, 0), *((other, at) for at in range(1, len(self.items) + 1) for other in (0, at))]
        self.cycles = RegenerativeCycles(self.marking, self.choices.state, statistic, rewards, products)
        self.cutter, self.collectors = self.cycles.cutter, self.cycles.collectors
        if self.options[MeanOptions].quantile:
            self.values = RewardValues(self.cutter.marker, self.items)
            self.collectors.append(self.values)
        if self.cycles.marker.closes_runs and self.timed:
            self.unpaid = UnpaidImpulses([item.expression for item in self.items if item.impulse], self.per)
            self.collectors.append(self.unpaid)
        if self.options[ChartOptions].report:
            self.start = TraceStart(self.cycles.marker, self.items[0])
            self.collectors.append(self.start)

    def conclude(self) -> Findings:
        findings, rows = self.cycles.findings(self.timed)
        if self.cycles.pieces or self.marking.options.dependent_cycles:
            self.cycles.require_digits(rows)
        findings.warnings += self.cycles.mismatched_ends() if self.timed else ()
        if not weights(rows).sum() > 0:
            raise NotEnoughDataError("the total of --per is 0 over the complete cycles. Check it, or run longer.")
        corrections = BiasCorrections(self.cutter, rows, self.intervals.confidence)
        fits = [corrections.fit(at) for at in range(len(self.items))]
        for at, measure in enumerate(self.means(findings, corrections, fits)):
            if measure.ci and self.intervals.interval == "calibrated" and self._is_share(at):
                measure = replace(measure, ci=(max(measure.ci[0], 0.0), min(measure.ci[1], 1.0)))
            extras = {"definition": self.items[at].definition(self.per)}
            findings.measures.append(replace(measure, quantiles=self._quantiles(at, fits[at]), extras=extras))
            findings.warnings += assumptions.of_quantiles(findings.measures[-1])
        if self.cutter.pooled_runs > 1:
            findings.notes.append(
                f"With {self.cutter.pooled_runs:,} runs the estimate is Tin's, which corrects their bias."
            )
        if self.cycles.marker.closes_runs:
            findings.notes.append(_GENERATED)
            findings.warnings += assumptions.of_unpaid(self.unpaid.rows) if self.timed else []
        if self.options[ChartOptions].report:
            findings.charts = charts_of(self.start, self.cutter.sink, rows, fits, self.intervals)
        return findings

    def means(self, findings: Findings, corrections: BiasCorrections, fits: list[RatioFit]) -> list[Measure]:
        return [self._plain(findings, corrections, at, fit) for at, fit in enumerate(fits)]

    def _quantiles(self, at: int, fit: RatioFit) -> tuple[Quantile, ...]:
        if not self.options[MeanOptions].quantile or self.items[at].impulse:
            return ()
        replay, tails = partial(self.values.replay, at, self.cutter), len(self.cutter.runs)
        distribution = Distribution(
            replay, len(fit.y), tails, self.cutter.pooled_runs, self.options[MarkingOptions].dependent_cycles
        )
        return tuple(distribution.quantile(p, self.intervals) for p in self.options[MeanOptions].quantile)

    def _is_share(self, at: int) -> bool:
        """Whether the mean is a share of time or of rows, and so lies in [0, 1]."""
        item = self.items[at]
        return item.expression.node.is_condition and self.per is None and not (item.impulse and self.timed)

    def constant(self, findings: Findings, at: int, fit: RatioFit, estimators: dict[str, Estimate]) -> Measure:
        name = self.items[at].name
        findings.warnings.append(assumptions.constant_reward(name, fit.ratio, self.cutter.cycles))
        reason = "it does not vary between the cycles seen"
        return self.measure(name, fit.ratio, None, tavc=0.0, estimators=estimators, reason=reason)

    def _plain(self, findings: Findings, corrections: BiasCorrections, at: int, fit: RatioFit) -> Measure:
        name, estimators = self.items[at].name, corrections.estimators(at, fit, fit.tavc, fit.bias_per_run)
        if fit.is_constant:
            return self.constant(findings, at, fit, estimators)
        residuals = fit.residuals(corrections.tails["y"][at], weights(corrections.tails))
        pooling = Pooling.of(self.cutter.pooled_runs, fit.bias_per_run)
        if fit.lagged is not None:
            residuals = self._allowing_for_dependence(residuals, fit)
        measure = self.headline(findings, name, fit.ratio, residuals, pooling)
        if fit.tavc <= 0:
            message = (
                f"The one-dependent TAVC of {quoted(name)} comes out zero or negative ({fit.tavc:.3g}), as it can "
                "on a short run, so the interval rests on blocks of cycles. Run longer."
            )
            findings.warnings.append(ResultWarning("few-cycles", message))
            return replace(measure, estimators=estimators, reason="the TAVC estimate is not positive")
        tavc_ci = log_interval(fit.tavc, fit.tavc_error, normal_multiplier(self.intervals.confidence))
        error = math.sqrt(fit.tavc / fit.total)
        return replace(measure, std_error=error, tavc=fit.tavc, tavc_ci=tavc_ci, estimators=estimators)

    def _allowing_for_dependence(self, residuals: Residuals, fit: RatioFit) -> Residuals:
        """Blocks of cycles. The formula's standard error can come out near 0, so the default takes the larger."""
        blocks = residuals.in_blocks()
        if self.intervals.interval == "normal" and fit.tavc > 0:
            return replace(blocks, std_error=residuals.std_error)
        return replace(blocks, std_error=max(blocks.std_error, residuals.std_error))

    def headline(
        self, findings: Findings, name: str, ratio: float, residuals: Residuals, pooling: Pooling | None
    ) -> Measure:
        if not residuals.z.any():
            return self.measure(name, corrected(ratio, pooling), None, reason="the blocks of cycles do not differ")
        assumptions.judge_residuals(findings, name, residuals, pooling)
        return self.measure(name, corrected(ratio, pooling), interval(ratio, residuals, self.intervals, pooling))

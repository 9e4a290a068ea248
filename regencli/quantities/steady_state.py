"""`analyze`: steady-state means, their variance constants and quantiles."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from regencli.errors import NotEnoughDataError, UsageError, quoted
from regencli.estimators.distributions import normal_multiplier, student_multiplier
from regencli.estimators.intervals import Pooling, Residuals, corrected, interval, log_interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.quantiles import Distribution
from regencli.estimators.semiregenerative import Moments
from regencli.marking.markers import MemberMarker, SetMarker
from regencli.options import Options
from regencli.quantities import caveats
from regencli.quantities.base import Findings
from regencli.quantities.charts import TraceStart, charts_of
from regencli.quantities.corrections import ESTIMATORS, Corrections
from regencli.quantities.regenerative import Regenerative
from regencli.results import Caveat, Estimate, Measure
from regencli.sums.means import MeanSums, weights
from regencli.sums.samples import RewardValues, UnpaidImpulses
from regencli.sums.statistic import Sums
from regencli.traces.layout import Layout

_GENERATED = (
    "The cycles were generated independently. If they start and end in different states, the variance constant given "
    "is right for these intervals but is not the model's TAVC: with end states chosen in advance, it is at least that."
)


class SteadyState(Regenerative):
    needs_independence = False
    takes_return_set = True

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        if options.quantile and all(item.impulse for item in self.items):
            raise UsageError(
                "--quantile needs a --reward: an impulse is a lump, and has no level to take quantiles of."
            )

    def statistic(self) -> MeanSums:
        options = self.options
        return MeanSums(self.rewards, moments=True, lagged=options.dependent_cycles, horizon=options.horizon)

    def products(self) -> list[tuple[int, int]]:
        return [(0, 0), *((other, at) for at in range(1, len(self.items) + 1) for other in (0, at))]

    def begin(self) -> None:
        super().begin()
        #: The cycles that the bias corrections are about: with a return set, those of the reference state.
        self.reference, choice = self.tally, self.choices.state
        if (
            isinstance(self.marker, SetMarker)
            and choice.return_state is not None
            and choice.return_state != choice.anchor
        ):
            self.reference = self.add_tally(MemberMarker(self.marker, choice.return_state))
        if self.options.quantile:
            self.values = RewardValues(self.tally.marker, self.items)
            self.collectors.append(self.values)
        if self.marker.closes_runs and self.timed:
            self.unpaid = UnpaidImpulses([item.expression for item in self.items if item.impulse], self.per)
            self.collectors.append(self.unpaid)
        if self.options.report:
            self.start = TraceStart(self.marker, self.items[0])
            self.collectors.append(self.start)

    def estimate(self, rows: Sums, findings: Findings) -> None:
        if not weights(rows).sum() > 0:
            raise NotEnoughDataError("the total of --per is 0 over the complete cycles. Check it, or run longer.")
        corrections = Corrections(self.tally, rows, self.method.confidence)
        fits = [corrections.statistic.fit(rows, at) for at in range(len(self.items))]
        if self.pieces is None:
            measures = [self._plain(findings, corrections, at, fit) for at, fit in enumerate(fits)]
        else:
            measures = self._semiregenerative(findings, corrections, fits)
        for at, (item, measure) in enumerate(zip(self.items, measures, strict=True)):
            if measure.ci and self.method.kind == "calibrated" and self._is_share(at):
                measure = replace(measure, ci=(max(measure.ci[0], 0.0), min(measure.ci[1], 1.0)))
            if self.options.quantile and not item.impulse:
                replay = partial(self.values.replay, at, self.tally)
                distribution = Distribution(
                    replay, len(rows["n"]), findings.runs, self.pooled_runs, fits[at].lagged is not None
                )
                measure = replace(
                    measure, quantiles=tuple(distribution.quantile(p, self.method) for p in self.options.quantile)
                )
            findings.warnings += caveats.of_quantiles(measure)
            findings.measures.append(replace(measure, extras={"definition": item.definition(self.per)}))
        if self.pooled_runs > 1:
            findings.notes.append(f"With {self.pooled_runs:,} runs the estimate is Tin's, which corrects their bias.")
        if self.marker.closes_runs:
            findings.notes.append(_GENERATED)
            findings.warnings += caveats.of_unpaid(self.unpaid.rows) if self.timed else []
        if self.options.report:
            findings.charts = charts_of(self.start, self.tally.sink, rows, fits, self.method)

    def _is_share(self, at: int) -> bool:
        """Whether the mean is a share of time or of rows, and so lies in [0, 1]."""
        item = self.items[at]
        return item.expression.node.is_condition and self.per is None and not (item.impulse and self.timed)

    def _constant(self, findings: Findings, at: int, fit: RatioFit, estimators: dict[str, Estimate]) -> Measure:
        name = self.items[at].name
        findings.warnings.append(caveats.constant_reward(name, fit.ratio, self.tally.cycles))
        reason = "it does not vary between the cycles seen"
        return self.measure(name, fit.ratio, None, tavc=0.0, estimators=estimators, reason=reason)

    def _plain(self, findings: Findings, corrections: Corrections, at: int, fit: RatioFit) -> Measure:
        name, estimators = self.items[at].name, corrections.estimators(at, fit, fit.tavc, fit.bias_per_run)
        if fit.is_constant:
            return self._constant(findings, at, fit, estimators)
        residuals = fit.residuals(corrections.tails["y"][at], weights(corrections.tails))
        pooling = Pooling.of(self.pooled_runs, fit.bias_per_run)
        if fit.lagged is not None:
            residuals = self._allowing_for_dependence(residuals, fit)
        measure = self._headline(findings, name, fit.ratio, residuals, pooling)
        if fit.tavc <= 0:
            message = (
                f"The one-dependent TAVC of {quoted(name)} comes out zero or negative ({fit.tavc:.3g}), as it can "
                "on a short run, so the interval rests on blocks of cycles. Run longer."
            )
            findings.warnings.append(Caveat("few-cycles", message))
            return replace(measure, estimators=estimators, reason="the TAVC estimate is not positive")
        tavc_ci = log_interval(fit.tavc, fit.tavc_error, normal_multiplier(self.method.confidence))
        error = math.sqrt(fit.tavc / fit.total)
        return replace(measure, std_error=error, tavc=fit.tavc, tavc_ci=tavc_ci, estimators=estimators)

    def _allowing_for_dependence(self, residuals: Residuals, fit: RatioFit) -> Residuals:
        """Blocks of cycles. The formula's standard error can come out near 0, so the default takes the larger."""
        blocks = residuals.in_blocks()
        if self.method.kind == "normal" and fit.tavc > 0:
            return replace(blocks, std_error=residuals.std_error)
        return replace(blocks, std_error=max(blocks.std_error, residuals.std_error))

    def _headline(
        self, findings: Findings, name: str, ratio: float, residuals: Residuals, pooling: Pooling | None
    ) -> Measure:
        if not residuals.z.any():
            return self.measure(name, corrected(ratio, pooling), None, reason="the blocks of cycles do not differ")
        caveats.judge_residuals(findings, name, residuals, pooling)
        return self.measure(name, corrected(ratio, pooling), interval(ratio, residuals, self.method, pooling))

    def _semiregenerative(self, findings: Findings, anchor: Corrections, fits: list[RatioFit]) -> list[Measure]:
        """The variance comes from all pieces; the interval's skew and guard from the anchor state's cycles."""
        chain = self.chain(findings)
        variables = range(1, len(self.items) + 1)
        tavcs, influences, lengths = chain.influences(lambda moments: np.array([moments.tavc(v) for v in variables]))
        multiplier = student_multiplier(self.method.confidence, max(len(lengths) - 1, 1))
        reference = None
        if self.reference.cycles >= 2:
            reference = Corrections(self.reference, self.reference.sink.rows(), self.method.confidence)
        measures = []
        for at, (fit, tavc) in enumerate(zip(fits, tavcs.tolist(), strict=True)):
            total, name = chain.moments.total(0), self.items[at].name
            ratio = fit.centre + chain.moments.total(at + 1) / total
            estimators = self._semiregenerative_estimators(chain.moments, anchor, reference, at, fit, tavc)
            if fit.is_constant or tavc <= 0:
                measures.append(self._constant(findings, at, fit, estimators))
                continue
            error, tin = math.sqrt(tavc / total), estimators["tin"].estimate
            residuals, pooling = Residuals(fit.z, fit.tau, error), None
            if self.pooled_runs > 1:
                if reference is None or tin is None:
                    raise NotEnoughDataError(
                        "pooled runs need cycles of the reference state. Leave out --return-state."
                    )
                residuals = replace(residuals, std_error=math.sqrt(tavc / reference.rows["length"].sum()))
                pooling = Pooling(tin - ratio, self.pooled_runs)
            spread = float(np.std(influences[at], ddof=1)) * math.sqrt(len(lengths)) if len(lengths) > 1 else math.inf
            measure = self._headline(findings, name, ratio, residuals, pooling)
            tavc_ci = log_interval(tavc, spread, multiplier)
            measures.append(
                replace(measure, std_error=residuals.std_error, tavc=tavc, tavc_ci=tavc_ci, estimators=estimators)
            )
        return measures

    def _semiregenerative_estimators(
        self, moments: Moments, anchor: Corrections, reference: Corrections | None, at: int, fit: RatioFit, tavc: float
    ) -> dict[str, Estimate]:
        """The ratio is over all pieces. The corrections are of the ratio over the reference state's cycles."""
        if reference is None:
            found = dict.fromkeys(ESTIMATORS, Estimate(None, reason="the reference state has under 2 cycles"))
            found["time_average"] = anchor.estimators(at, fit, tavc, 0)["time_average"]
        else:
            own = reference.statistic.fit(reference.rows, at)
            mixed = moments.mixed(moments.centred(at + 1), moments.unit(0)) / moments.total(0)
            found = reference.estimators(at, own, tavc, mixed / own.total)
        ratio = fit.centre + moments.total(at + 1) / moments.total(0)
        half_width = normal_multiplier(self.method.confidence) * math.sqrt(max(tavc, 0) / moments.total(0))
        return found | {"ratio": Estimate(ratio, (ratio - half_width, ratio + half_width) if half_width else None)}

"""`--period`: each measure's steady-state mean in each stretch of a period, from one run or many."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes
from regencli.diagnostics.pattern import FEWEST_REPEATS
from regencli.diagnostics.series import diagnose_series, runs_disagree, step_of
from regencli.errors import NotEnoughDataError, UsageError, quoted
from regencli.estimators.blocks import BlockSeries
from regencli.estimators.intervals import BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.paired import SparseMeasures
from regencli.methods.approximate import ApproximateCycles
from regencli.methods.catalogue import APPROXIMATE
from regencli.methods.findings import Findings
from regencli.methods.method import NO_TAILS
from regencli.methods.milestones import RowMilestones
from regencli.options import Options
from regencli.quantities.base import Choices, Quantity
from regencli.quantities.command import RatioOptions
from regencli.quantities.means.derived import Ingredients, Linearised, derived_measure
from regencli.quantities.means.doubts import doubts_that_matter, other_readings
from regencli.quantities.means.ends.options import EndOptions
from regencli.quantities.means.moments import refuse_moments_of_curves
from regencli.quantities.means.new_labels import NewLabels
from regencli.quantities.means.options import MeanOptions
from regencli.quantities.means.parameters import GroupParameters, possible_parameters
from regencli.quantities.means.periods.estimates import (
    ROUNDING,
    levels_of,
    residuals_over_periods,
    warmup_periods,
    with_interval,
)
from regencli.results import Estimate, Measure, ResultWarning
from regencli.results.diagnostics import SeriesDiagnostics
from regencli.results.stretches import Stretches
from regencli.results.warmup import forbids_cutting
from regencli.schema.options import MeasureOptions, TraceOptions
from regencli.sums.blocks import BlockSums, first_block_length
from regencli.sums.curve import MOST_STRETCHES, require_few_stretches
from regencli.sums.other_readings import OtherReadingSums
from regencli.sums.periods import Periods, PeriodSums
from regencli.sums.rewards import Rewards, provisional_centres
from regencli.traces.layout import Layout
from regencli.traces.plan import MeasurePlan
from regencli.traces.window import Window


@dataclass(frozen=True)
class _Point:
    """The mean of reward `index` in one phase."""

    index: int
    phase: int
    measure: Measure
    varies: bool


class OverPeriods(Quantity):
    """The mean of each reward in each phase of a period. All share one warm-up, of whole periods."""

    measures_columns = True

    def __init__(self, layout: Layout, options: Options) -> None:
        ends, self.asked = options[EndOptions], options[MeanOptions]
        assert ends.period is not None
        if ends.curve is None:
            raise UsageError("--period needs --curve, which gives the length of its stretches: --period 24 --curve 1.")
        self.step, self.period = ends.curve, ends.period
        if self.step > self.period:
            raise UsageError(f"--curve {self.step:g} is longer than --period {self.period:g}. Give a shorter step.")
        require_few_stretches(self.period / self.step, self.step, MOST_STRETCHES)
        if self.asked.method not in ("auto", APPROXIMATE.name):
            raise UsageError(f"--period forms its units from whole periods. Leave out --method {self.asked.method}.")
        if self.asked.quantile:
            raise UsageError("--quantile does not apply to a curve. For the share above a limit, give a --reward.")
        self.plan = MeasurePlan(layout, options[MeasureOptions])
        super().__init__(layout, options)
        self.per = layout.optional(options[RatioOptions].per)
        refuse_moments_of_curves(self.asked.derive)
        self._possible_parameters = possible_parameters(self.asked.derive, layout)
        self._doubts = [doubt for doubt in layout.doubts if doubt.other is not None]
        layout.compared |= {doubt.column for doubt in self._doubts}

    def choose(self, pilot: list[Window]) -> Choices:
        rewards, roles = self.plan.rewards(pilot)
        return Choices(
            centres=provisional_centres(rewards, self.per, pilot),
            rewards=rewards,
            block_length=first_block_length(pilot),
            roles=roles,
            other_readings=() if self.per else other_readings(rewards, self._doubts, pilot, can_filter=False),
        )

    def begin(self) -> None:
        self.rewards = Rewards(self.choices.rewards, self.choices.centres, self.per)
        self.sums = PeriodSums(self.rewards, self.step, self.period)
        self.block_sums = BlockSums(self.rewards, self.choices.block_length)
        self.new_labels = NewLabels(self.rewards.items)
        self.parameters = GroupParameters(self._possible_parameters)
        self.other_readings = OtherReadingSums(self.choices.other_readings)
        self.milestones[APPROXIMATE] = counter = RowMilestones(whole_runs=False)
        self.collectors += [self.sums, self.block_sums, counter]
        self.collectors += [each for each in (self.new_labels, self.other_readings, self.parameters) if each]

    def conclude(self) -> Findings:
        self.rewards.items = tuple(map(self.new_labels.named, self.rewards.items))
        whole = self.sums.periods()
        if len(whole.runs) < 2:
            raise NotEnoughDataError(
                f"it lasts no longer than one period of {self.period:g}, and a pattern needs several. Run longer, or "
                "check that --period is in the units of the clock."
            )
        findings = Findings(cycles=0, runs=len(whole.sizes), method=APPROXIMATE)
        findings.method_reason = "each stretch is followed from period to period"
        findings.diagnostics.timed = self.timed
        indices = list(self._rewards_to_show(whole, findings))
        overall, drifts = self._plain_means(indices)
        findings.warn(*doubts_that_matter(self.other_readings, overall))
        # In fewer periods, the plain analysis cannot tell the pattern from a drift.
        cut = self._diagnose(whole, indices, drifts if whole.sizes.max() >= FEWEST_REPEATS else {}, findings)
        kept = whole.after(cut)
        total, after_warmup = float(whole.length.sum()), float(kept.length.sum())
        findings.span = {"head": total - after_warmup, "cycles": after_warmup, "tail": 0.0}

        warmup = cut * whole.block_length
        points = [point for index in indices for point in self._points(index, whole, kept, warmup, findings)]
        findings.measures += [point.measure for point in points]
        if not points:
            raise NotEnoughDataError(
                "no column varies, so there is nothing to estimate. Check that the simulator logs the values that "
                "change.",
                "no-measure",
            )
        for label, times in Counter(measure.label for measure in findings.measures).items():
            if times > 1:
                raise UsageError(f"Two measures are named {quoted(label)}. Give them different names with NAME=EXPR.")
        if whole.sizes.max() == 1:
            message = (
                "No run lasts longer than one period, so a warm-up can be neither found nor cut. Unless the runs start "
                "in the steady state, run each for several periods."
            )
            findings.warn(ResultWarning("few-cycles", message))
        if self.asked.derive or self.matched or self.intervals.joint:
            self._add_what_needs_linearising(points, whole, kept, warmup, findings)
        return findings

    def _rewards_to_show(self, periods: Periods, findings: Findings) -> Iterator[int]:
        for index, reward in enumerate(self.rewards.items):
            if reward.is_placeholder:
                continue
            levels = levels_of(periods.y[index], periods.tau[index], self.rewards.centres[index])
            if reward.automatic and reward.at is None and not _varies(levels):
                findings.skipped_columns[reward.name] = "it does not vary"
            else:
                yield index

    def _plain_means(self, indices: list[int]) -> tuple[list[Measure], dict[str, SeriesDiagnostics]]:
        """Return the rewards' means over all phases, and the drifts that those show, by their labels.

        A month has too few days to test for a drift. The plain analysis has much shorter blocks.
        """
        try:
            plain = ApproximateCycles(self.block_sums.blocks(), self.intervals)
        except NotEnoughDataError:  # A handful of rows can still be folded, but they show no drift.
            return [], {}
        means = [plain.mean(index) for index in indices]
        return means, {found.measure: found for found in plain.findings.diagnostics.series if found.drifts}

    def _diagnose(
        self, whole: Periods, indices: list[int], drifts: dict[str, SeriesDiagnostics], findings: Findings
    ) -> int:
        """Test each reward once, over all its phases, and return the longest warm-up that a settled one needs."""
        cuts, settled_cuts = [0], []
        for index in indices:
            series, centre = whole.without_pattern(index), self.rewards.centres[index]
            if not series.tau.any():
                continue
            cuts.append(cut := warmup_periods(whole, index, len(indices)))
            label = self.rewards.items[index].label
            if label in drifts:
                findings.diagnostics.series.append(drifts[label])
                continue
            settled = whole.after(cut).without_pattern(index)
            if _varies(levels_of(settled.y, settled.tau, centre)):
                found = diagnose_series(label, settled, cut, len(indices), centre, 1.0)
                found = replace(found, step=step_of(series, whole.block_length, centre, 1.0))
                findings.diagnostics.series.append(found)
                if found.drifts:
                    continue
            settled_cuts.append(cut)
        return 0 if forbids_cutting(self.options[TraceOptions].warmup) else max(settled_cuts or cuts)

    def _points(self, index: int, whole: Periods, kept: Periods, warmup: float, findings: Findings) -> Iterator[_Point]:
        """Estimate a reward in each phase in which it has any value."""
        reward, centre = self.rewards.items[index], self.rewards.centres[index]
        blank = self.blank(
            reward.label,
            kind="share" if reward.at else reward.kind,
            warmup=warmup,
            weighting="time" if self.timed and reward.kind != "observation" else "row",
            per=self.per.text if self.per else None,
            stretch=self.step,
        ).defined(f"{reward.definition(self.per)} over stretches of {self.step:g} in a period of {self.period:g}")
        all_phases = kept.without_pattern(index)
        runs_as_units = bool(all_phases.tau.any() and all_phases.z.any()) and runs_disagree(all_phases)
        reaches = (whole.length > 0) | (whole.tau[index] > 0)
        runs = np.logical_or.reduceat(reaches, changes(whole.runs)[:-1], axis=1).sum(axis=1)
        is_share = reward.expression.node.is_condition and self.rewards.is_average(index)

        for phase in np.flatnonzero(whole.tau[index].any(axis=1)).tolist():
            uncut = centre + float(whole.y[index, phase].sum() / whole.tau[index, phase].sum())
            at, extras = float(f"{phase * self.step:.12g}"), {"runs": int(runs[phase])}
            measure = replace(blank, at=at, extras=extras, estimators={"time_average": Estimate(uncut)})
            series = BlockSeries(kept.y[index, phase], kept.tau[index, phase], kept.sizes)
            levels = levels_of(series.y, series.tau, centre)
            if not len(levels):
                yield _Point(index, phase, replace(measure, reason="it has no value after the warm-up"), varies=False)
                continue
            estimate = centre + float(series.y.sum() / series.tau.sum())
            # Taking the centre off and putting it back can leave a 0 just below 0.
            is_never_negative = levels.min() >= -ROUNDING * abs(centre)
            measure = replace(measure, estimate=max(estimate, 0.0) if is_never_negative else estimate)
            varies = _varies(levels, centre)
            if varies:
                residuals = residuals_over_periods(series, all_phases.relaxation_time, runs_as_units)
                bounds = 0.0 if is_never_negative else -math.inf, 1.0 if is_share else math.inf
                measure = with_interval(measure, residuals, self.intervals, bounds)
                findings.cycles = min(findings.cycles or len(residuals.z), len(residuals.z))
            else:
                reason = "it does not vary" if len(levels) > 1 else "only one period has a value of it"
                measure = replace(measure, reason=reason)
            yield _Point(index, phase, measure, varies)

    def _add_what_needs_linearising(
        self, points: list[_Point], whole: Periods, kept: Periods, warmup: float, findings: Findings
    ) -> None:
        """Add the derived curves, and what joint intervals and paired comparisons need of each measure."""
        # A point rests only on its own phase, so its slopes are those in the rewards' means there.
        unit_slopes = np.eye(len(whole.y))
        known_at: dict[float | str | None, dict[str, Linearised]] = {}
        for point in points:
            if point.measure.estimate is None:
                continue
            centre, slopes = self.rewards.centres[point.index], unit_slopes[point.index]
            fit = RatioFit(centre, kept.y[point.index, point.phase], kept.tau[point.index, point.phase])
            known_at.setdefault(point.measure.at, {})[point.measure.name] = Linearised(
                point.measure.estimate, fit.z * (point.varies / fit.total), fit.tau / fit.total, slopes, centre
            )

        if self.asked.derive:
            slowest = max(kept.without_pattern(index).relaxation_time for index in {point.index for point in points})
            errors = _ErrorsOverPeriods(kept.sizes, slowest)
            for text in self.asked.derive:
                findings.measures += self._derived(text, known_at, errors, warmup)
        phases = len(whole.length)
        count = len(whole.y) * phases
        phase_at: dict[float | str | None, int] = {point.measure.at: point.phase for point in points}
        measures = SparseMeasures(count)
        findings.influences = {}
        for at, known in known_at.items():
            for name, each in known.items():
                label = self.blank(name, at=at, stretch=self.step).label
                measures.add(label, each.constant, slice(phase_at[at], None, phases), each.slopes)
                if each.influence.any():
                    findings.influences[label] = each.influence
        if self.matched:
            y, tau = whole.y.reshape(count, -1), whole.tau.reshape(count, -1)
            findings.stretches = Stretches(whole.block_length, whole.runs, whole.places, y, tau, measures)

    def _derived(
        self,
        text: str,
        known_at: dict[float | str | None, dict[str, Linearised]],
        errors: _ErrorsOverPeriods,
        warmup: float,
    ) -> list[Measure]:
        """Derive a curve from the others, in each phase that has them all."""
        measures, refusals = [], []
        ingredients = Ingredients(self.parameters.values)
        for at, known in known_at.items():
            blank = self.blank("", at=at, warmup=warmup, stretch=self.step)
            try:
                measures.append(derived_measure(text, blank, known, ingredients, errors, self.intervals))
            except UsageError as error:
                refusals.append(error)
        if refusals and not measures:
            raise refusals[0]
        return measures


@dataclass(frozen=True)
class _ErrorsOverPeriods:
    """The way from a derived measure's blocks to independent units."""

    sizes: Array
    least_relaxation_time: float

    def __call__(
        self, fit: RatioFit, tail_y: Array = NO_TAILS, tail_tau: Array = NO_TAILS
    ) -> tuple[Residuals, BiasCorrection | None]:
        series = BlockSeries(fit.y, fit.tau, self.sizes)
        return residuals_over_periods(series, self.least_relaxation_time, runs_disagree(series)), None


def _varies(levels: Array, centre: float = 0.0) -> bool:
    """Tell whether the levels differ by more than the rounding of themselves, or of the centre that was taken off."""
    return len(levels) > 1 and bool(np.ptp(levels) > ROUNDING * max(np.abs(levels).max(), abs(centre)))

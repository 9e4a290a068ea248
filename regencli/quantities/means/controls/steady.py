"""Controls for the measures of `analyze`, over blocks of time or, under replications, over whole runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.estimators.blocks import warmup_blocks
from regencli.estimators.controls import ControlledFit
from regencli.estimators.mean import RatioFit
from regencli.methods.findings import Findings
from regencli.quantities.means.controls.estimates import Controller, RegressionRows, within
from regencli.quantities.means.derived import Linearised
from regencli.results import Measure
from regencli.results.stretches import Stretches
from regencli.sums.blocks import Blocks


class ControlledMeans:
    """Replaces the headline of each measure in `findings`. `indices` gives each measure's reward, by its label."""

    def __init__(
        self, controller: Controller, blocks: Blocks, findings: Findings, indices: dict[str, int], *, may_cut: bool
    ) -> None:
        self._blocks = blocks
        self._scales = blocks.rewards.scales or (1.0,) * len(blocks.rewards.items)
        self._by_runs = findings.method.one_value_per_run
        self._cut = self._warmup(findings, list(indices.values()), may_cut)
        self._is_kept = blocks.series(0).places >= self._cut
        self.rows = self._regression_rows(list(indices.values()), controller.linear_terms)
        self._plain = {label: self._plain_fit(index) for label, index in indices.items()}
        self._indices = indices
        self._fits: dict[str, ControlledFit] = {}
        findings.measures = [
            self._controlled(controller, measure, findings) if measure.label in indices else measure
            for measure in findings.measures
        ]
        controller.add_notes()

    @property
    def is_used(self) -> bool:
        return bool(self._fits)

    def _warmup(self, findings: Findings, indices: list[int], may_cut: bool) -> int:
        """The method's own warm-up, in blocks. Pooled cycles need none, but blocks of the same runs may."""
        if findings.method.marks_cycles and may_cut:
            return max(warmup_blocks(self._blocks.series(index), len(indices)) for index in indices)
        return round(max(measure.warmup or 0 for measure in findings.measures) / self._blocks.length)

    def _regression_rows(self, indices: list[int], term_count: int) -> RegressionRows:
        terms, whole = self._blocks.sums["terms"], self._blocks.series(0)
        if self._by_runs:
            return RegressionRows.of_runs(np.add.reduceat(terms, whole.run_starts, axis=1))
        kept = [self._blocks.series(index).after(self._cut) for index in indices]
        count, run_starts = len(kept[0].y), kept[0].run_starts
        units = unit_count(count, max(series.relaxation_time for series in kept), term_count)
        if len(run_starts) >= units:
            starts = run_starts[np.arange(units) * len(run_starts) // units]
        else:
            starts = np.arange(units) * count // units
        length = self._blocks.sums["length"][self._is_kept]
        return RegressionRows(length, terms[:, self._is_kept], starts, is_steady=True)

    def _plain_fit(self, index: int) -> RatioFit:
        series = self._blocks.series(index).after(self._cut)
        centre = self._blocks.rewards.centres[index]
        if self._by_runs:
            return RatioFit(centre, *series.one_value_per_run())
        return RatioFit(centre, series.y, series.tau)

    def _controlled(self, controller: Controller, measure: Measure, findings: Findings) -> Measure:
        index, plain = self._indices[measure.label], self._plain[measure.label]
        reward, scale = self._blocks.rewards.items[index], self._scales[index]
        fit = None
        # Without one steady state, a narrower interval would only be more surely wrong.
        if measure.std_error and not findings.diagnostics.runs_disagree:
            fit = controller.fit(self.rows, plain.y, plain.tau, reward.expression.node.columns)
            drifts = findings.diagnostics.drifts
            if fit is not None and drifts and not is_plausible_despite_drift(fit.shift, plain, self.rows.unit_starts):
                fit = None
        if fit is None:
            return controller.applied(measure, 0.0, None)
        self._fits[measure.label] = fit
        controlled = controller.applied(measure, plain.ratio * scale, fit, scale)
        if self._cut and not measure.warmup:
            controlled = replace(controlled, warmup=self._cut * self._blocks.length)
        is_share = reward.expression.node.is_condition and self._blocks.rewards.is_average(index)
        return within(controlled, 0.0, 1.0) if is_share else controlled

    def _influence(self, label: str) -> Array:
        plain, fit = self._plain[label], self._fits.get(label)
        influence = plain.z / (plain.total or 1.0) if fit is None else fit.influence
        return influence * self._scales[self._indices[label]]

    def linearised(self, measures: list[Measure]) -> dict[str, Linearised]:
        """Each measure to first order. Its slopes refer to the rows of `stretches`, which has one for each measure."""
        estimates = {measure.label: measure.estimate for measure in measures}
        weights = self.rows.length / self.rows.length.sum()
        return {
            label: Linearised(estimate, self._influence(label), weights, slopes, estimate)
            for label, slopes in zip(self._indices, np.eye(len(self._indices)), strict=True)
            if (estimate := estimates[label]) is not None
        }

    def stretches(self, linearised: dict[str, Linearised]) -> Stretches:
        """What is left of each measure's noise in each row, for a paired comparison."""
        table = self._blocks.table.settled()
        runs, places = table.runs[self._is_kept], table.places[self._is_kept]
        if self._by_runs:
            runs = np.unique(runs)
            places = np.zeros_like(runs)
        noise = np.array([self._influence(label) * self.rows.length.sum() for label in self._indices])
        measures = {label: (each.constant, each.slopes) for label, each in linearised.items()}
        lengths = np.broadcast_to(self.rows.length, noise.shape)
        return Stretches(self._blocks.length, runs, places, noise, lengths, measures)


def unit_count(blocks: int, relaxation_time: float, term_count: int) -> int:
    """How many units to join the blocks into. In a unit under a relaxation time, a draw's effect has not shown yet."""
    wanted = blocks / (thresholds.CONTROL_UNIT_RELAXATION_TIMES * relaxation_time)
    least = thresholds.LEAST_UNITS_OF_BLOCKS
    if term_count * thresholds.CONTROL_UNITS_PER_TERM > least:
        least *= 2
    units = int(np.clip(wanted, least, thresholds.MOST_CONTROL_UNITS))
    return min(units - units % thresholds.CONTROL_GROUPS, blocks)


def is_plausible_despite_drift(shift: float, plain: RatioFit, unit_starts: Array) -> bool:
    """Whether the estimate, once controls have moved it by `shift`, lies well within the levels that were seen."""
    z, tau = np.add.reduceat([plain.z, plain.tau], unit_starts, axis=1)
    share = thresholds.DRIFTING_CONTROL_TAIL
    low, high = np.quantile(z[tau > 0] / tau[tau > 0], [share, 1 - share])
    return bool(low <= shift <= high)

"""The textbook method of batch means: MSER-5 cuts a warm-up, and the rest gives 20 batches and a Student interval.

It assumes that the batches are long enough for their means to be independent and normal.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import places_within
from regencli.diagnostics.series import step_of
from regencli.errors import NotEnoughDataError, about, quoted
from regencli.estimators.batch_means import BATCHES, MSER_ROWS, batch_numbers, lag_one_correlation, mser_truncation
from regencli.estimators.blocks import BlockSeries
from regencli.estimators.intervals import Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.marking.markers import Marker
from regencli.methods.estimator import Estimated
from regencli.methods.findings import Findings
from regencli.methods.gathering import MeanSetup, OwnSums, TraceSums
from regencli.methods.method import MeanEstimator, Method
from regencli.results.diagnostics import BatchDiagnostics
from regencli.sums.cutter import CycleCutter
from regencli.sums.means import MeanSums, weights
from regencli.sums.table import CycleTable
from regencli.sums.values import RewardValues
from regencli.traces.window import Window


class GroupMarker(Marker):
    """Starts a new group every five rows."""

    closes_runs = True
    rule = f"every {MSER_ROWS} rows"

    def find(self, window: Window) -> Array:
        starts = np.flatnonzero(window.places() % MSER_ROWS == 0)
        return np.setdiff1d(starts, window.closing, assume_unique=True)


class GroupSums(OwnSums):
    """The rewards' totals over groups of five rows, which are cut and summed as if they were cycles."""

    def __init__(self, setup: MeanSetup) -> None:
        statistic = MeanSums(setup.rewards)
        self.marker = GroupMarker()
        self.cutter = CycleCutter(self.marker, statistic, CycleTable(statistic))
        self.collectors = [self.cutter]


class BatchMeans(MeanEstimator):
    """Means over batches of groups. Each reward has one warm-up for all runs, which is chosen on the runs' sum."""

    def __init__(self, sums: TraceSums, intervals: IntervalOptions) -> None:
        cutter = sums[GroupSums].cutter
        super().__init__(sums, intervals, Findings(cycles=0, runs=len(cutter.runs)))
        if cutter.cycles < thresholds.FEWEST_GROUPS_FOR_BATCHES or not weights(cutter.sink.rows(), 0).sum() > 0:
            raise NotEnoughDataError(
                f"batch means need at least {thresholds.FEWEST_GROUPS_FOR_BATCHES * MSER_ROWS} rows that span some "
                "time. Run longer."
            )
        self._table = cutter.sink
        self._groups = cutter.sink.rows()
        #: The number of each group within its run.
        self._places = places_within(cutter.sink.rows_per_run())
        #: Each reward's groups, added up over the runs.
        self._summed = [self._summed_over_runs(index) for index in range(len(self.rewards.items))]
        self._needed_cuts = [
            0
            if sums.setup.rows_are_runs
            else mser_truncation(each.y[: each.warmup_search_end], each.tau[: each.warmup_search_end])
            for each in self._summed
        ]
        #: Each reward's warm-up, in groups.
        self._cuts = self._needed_cuts if sums.setup.may_cut else [0] * len(self._summed)

    def _summed_over_runs(self, index: int) -> BlockSeries:
        y = np.bincount(self._places, self._groups["y"][index])
        return BlockSeries(y, np.bincount(self._places, weights(self._groups, index)), np.array([len(y)]))

    def _length_of(self, groups: int) -> float:
        """How long the first so many groups of a run last, on average."""
        return float(self._groups["length"][self._places < groups].sum()) / int((self._places == 0).sum())

    def _batch_of_group(self, cut: int, batches: int = BATCHES) -> Array:
        """The number of each group's batch, or −1 for a group in the warm-up."""
        numbers = np.full(len(self._places), -1)
        is_kept = self._places >= cut
        numbers[is_kept] = batch_numbers(self._groups["length"][is_kept], batches)
        return numbers

    def _fit_of_batches(self, index: int, cut: int, batches: int = BATCHES) -> RatioFit:
        bins = self._batch_of_group(cut, batches) + 1  # Bin 0 takes the warm-up.
        y = np.bincount(bins, self._groups["y"][index])[1:]
        tau = np.bincount(bins, weights(self._groups, index))[1:]
        return RatioFit(self.rewards.centres[index], y, tau)

    def fit(self, index: int) -> RatioFit:
        """The batches after the longest warm-up. Derived and joint measures need the same batches for all rewards."""
        return self._fit_of_batches(index, max(self._cuts))

    def units(self, z: Array, tau: Array) -> Residuals:
        return replace(Residuals.of_whole_units(z, tau, float(tau.sum())), are_batches=True)

    def mean(self, index: int) -> Estimated:
        reward, needed = self.rewards.items[index], self._needed_cuts[index]
        cut = max(self._cuts) if reward.is_hidden else self._cuts[index]  # A variance's terms must cover the same rows.
        group_weights = weights(self._groups, index)
        if not group_weights[self._places >= cut].sum() > 0:
            raise NotEnoughDataError("nothing is left after the warm-up. Run longer.")
        fit, warmup = self._fit_of_batches(index, cut), self._length_of(cut)
        whole = RatioFit(fit.centre, self._groups["y"][index], group_weights)
        mean = self.mean_without_cycles(index, self.linearised(index, fit), fit.total, whole)

        remarks = list(mean.remarks)
        if not reward.automatic or not fit.is_constant:
            cut_off = f"a warm-up of {about(warmup)}" if warmup else "no warm-up"
            after_cut = f", after the rule MSER-5 cut {cut_off}" if self.sums.setup.may_cut else ""
            remarks.append(f"{quoted(reward.label)} has {len(fit.y)} batches{after_cut}.")
        if mean.measure.ci is not None:
            # The tests leave out even a warm-up that is kept, so that it is not taken for another fault.
            remarks.append(self._diagnose(index, needed))
            if cut < needed and group_weights[self._places >= needed].any():
                after = self.linearised(index, self._fit_of_batches(index, needed))
                remarks.append(self.uncut_start(index, fit.ratio, self._length_of(needed), after))
        measure = replace(mean.measure, warmup=warmup, extras={"batches": len(fit.y), "warmup": warmup})
        common = self.fit(index)
        over_common_batches = replace(self.linearised(index, common), value=fit.ratio) if common.total else None
        return Estimated(measure, over_common_batches, tuple(remarks))

    def _diagnose(self, index: int, cut: int) -> BatchDiagnostics:
        summed = self._summed[index]
        group_length = self._length_of(summed.step) / summed.step if summed.step else 0.0
        return BatchDiagnostics(
            measure=self.rewards.items[index].label,
            groups=int((self._places >= cut).sum()),
            warmup_share=float(cut / (self._places.max() + 1)),
            correlation=lag_one_correlation(self._fit_of_batches(index, cut, thresholds.SUB_BATCHES).z),
            step=step_of(summed, group_length, self.rewards.centres[index], self.rewards.scale(index)),
        )

    def distribution(self, index: int, values: RewardValues) -> Distribution:
        batch_of_group = self._batch_of_group(self._cuts[index])
        batches = int(batch_of_group.max()) + 1

        def batch_numbers_of(runs: Array, places: Array, level: int) -> Array:
            return batch_of_group[self._table.row_of(runs, places, level).clip(max=len(batch_of_group) - 1)]

        replay = partial(values.replay, index, "cycles", batch_numbers_of)
        return Distribution(replay, batches, self.units)


METHOD = Method(BatchMeans, GroupSums)

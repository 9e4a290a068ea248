"""The method of approximate cycles, for a model that never returns to a state that anyone can name.

Each run is summed over blocks of equal length. After a warm-up, neighbouring blocks are joined into units that are long
enough to be nearly independent, and those are treated like cycles. `regencli.estimators.blocks` has the rules.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.diagnostics.series import diagnose_series, runs_disagree, step_of
from regencli.errors import Advice, Message, NotEnoughDataError, counted, quoted
from regencli.estimators.blocks import BlockSeries, unit_residuals, unit_starts, warmup_blocks
from regencli.estimators.intervals import Residuals
from regencli.estimators.linearised import ROUNDING, Linearised, Units
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.methods.estimator import Estimated
from regencli.methods.findings import Findings
from regencli.methods.gathering import TraceSums
from regencli.methods.method import MeanEstimator, Method
from regencli.results.diagnostics import SeriesDiagnostics
from regencli.results.measure import Measure
from regencli.results.messages import ResultWarning

if TYPE_CHECKING:
    from regencli.estimators.quantiles import Distribution
    from regencli.sums.values import RewardValues

#: Durations count as unfinished if the last quarters of the runs lack this share of their values, and more than three
#: standard errors of a Poisson count. The last few customers of a long run are fewer, and move no cut.
UNFINISHED_SHARE = 0.1


def approximate_units(
    z: Array, tau: Array, *, sizes: Array, least_relaxation_time: float = 1, by_runs: bool | None = None
) -> Residuals:
    """The `Units` of blocks, of which the runs have so many as `sizes` says.

    Runs that disagree are each one unit. `by_runs` says whether they do, if that has been tested already.
    """
    series = BlockSeries(z, tau, sizes)
    relaxation_time = max(series.relaxation_time, least_relaxation_time)
    by_runs = runs_disagree(series) if by_runs is None else by_runs
    return unit_residuals(
        series, series.run_starts if by_runs else unit_starts(series, relaxation_time), relaxation_time
    )


class ApproximateCycles(MeanEstimator):
    """Means over the blocks that follow the warm-up.

    All rewards get the same warm-up, so that shares add up to 1 and derived measures are consistent. It is the longest
    that any settled one needs, of those that may choose it. A start that is kept, as it is without `may_cut`, is still
    left out of the tests, so that it is not taken for a drift.
    """

    has_units_per_measure = True

    def __init__(self, sums: TraceSums, intervals: IntervalOptions, *, may_cut: bool = True) -> None:
        self._blocks = blocks = sums.blocks
        super().__init__(sums, intervals, Findings(cycles=0, runs=int(np.count_nonzero(blocks.rows_per_run))))
        self._whole = [blocks.series(index) for index in range(len(self.rewards.items))]
        self._require_data()

        # Each reward is tested after the warm-up that it needs itself.
        tests = max(sum(bool(series.y.any()) for series in self._whole), 1)
        varying = [index for index, series in enumerate(self._whole) if self._varies(index, series)]
        #: The rewards that lead the choice of the warm-up and of the method: the numeric ones, if there are any.
        self.leaders = [index for index in varying if self.rewards.items[index].at is None] or varying
        # Noise is always tested as one of many. It does not count against the others, whose cuts it would then change.
        with_memory = [index for index in self.leaders if self._whole[index].has_memory]
        self._own_cuts = own_cuts = [
            0
            if sums.setup.rows_are_runs
            else warmup_blocks(series, len(with_memory) if index in with_memory else tests)
            for index, series in enumerate(self._whole)
        ]
        after_own_cut = [series.after(cut) for series, cut in zip(self._whole, own_cuts, strict=True)]
        #: What the tests found in each reward's series, or None if it has nothing to test.
        self.diagnostics = [
            self._diagnose(index, series, own_cuts[index], tests) for index, series in enumerate(after_own_cut)
        ]

        choosers = [index for index in self.leaders if not self._is_unfinished(index)]
        settled = [index for index in choosers if not self._drifts(index)]
        chooser = max(settled or choosers, key=own_cuts.__getitem__, default=None)
        self._needed_cut = 0 if chooser is None else own_cuts[chooser]
        #: The warm-up, in blocks.
        self.cut = self._needed_cut if may_cut else 0
        if chooser is not None and self.cut:
            self.findings.diagnostics.warmup_chosen_by = self.rewards.items[chooser].label
        #: Each reward's blocks after the warm-up.
        self.kept = [
            after_own_cut[index] if cut == self.cut else self._whole[index].after(self.cut)
            for index, cut in enumerate(own_cuts)
        ]
        self._is_kept = self._whole[0].places >= self.cut
        lengths = blocks.sums["length"]
        head, kept = float(lengths @ ~self._is_kept), float(lengths @ self._is_kept)
        self.findings.span = {"head": head, "cycles": kept, "tail": 0.0}

    def _require_data(self) -> None:
        rows = int(self._blocks.rows_per_run.sum())
        if rows < thresholds.FEWEST_ROWS:
            raise NotEnoughDataError(
                Message(
                    f"it has only {counted(rows, 'row')}, and an estimate needs {thresholds.FEWEST_ROWS}. Run longer.",
                    Advice("If each file is one run's result, give {}.", ("--pool",)),
                )
            )
        if any(series.tau.any() for series in self._whole):
            return
        if any(reward.weight for reward in self.rewards.items):
            raise NotEnoughDataError("--weight is 0 on every row that is used. Check its expression.")
        if self.rewards.per:
            raise NotEnoughDataError("the total of --per is 0. Check its expression, or run longer.")
        raise NotEnoughDataError(
            Message(
                "the clock never advances.",
                Advice(
                    "Check --time; if each row is one observation, give --discrete.",
                    instead="Check `time`; if each value is one observation, leave it out.",
                ),
            ),
            options=("--discrete",),
        )

    def _varies(self, index: int, series: BlockSeries) -> bool:
        return bool(series.tau.any()) and not RatioFit(self.rewards.centres[index], series.y, series.tau).is_constant

    def _is_unfinished(self, index: int) -> bool:
        """Whether an observation is blank far more often in the last quarters of the runs than before.

        The runs' ends have then cut off the long durations, and the fall of the others would pass for a transient.
        """
        reward, series, lengths = self.rewards.items[index], self._whole[index], self._blocks.sums["length"]
        counts_rows = reward.kind == "observation" or not self.sums.setup.timed
        if not counts_rows or reward.weight or self.rewards.per or series.tau.sum() >= self._blocks.rows_per_run.sum():
            return False
        is_late = 4 * series.places >= 3 * np.repeat(series.sizes, series.sizes)
        expected = (series.tau @ ~is_late) * (lengths @ is_late) / (lengths @ ~is_late or 1.0)
        lacking = expected - series.tau @ is_late
        return bool(lacking > max(UNFINISHED_SHARE * expected, 3 * np.sqrt(expected)))

    def _diagnose(self, index: int, series: BlockSeries, cut: int, tests: int) -> SeriesDiagnostics | None:
        """Test a reward's series. A series without values, or a constant one, has nothing to test."""
        centre = self.rewards.centres[index]
        if not self._varies(index, series):
            return None
        found = diagnose_series(self.rewards.items[index].label, series, cut, tests, centre, self.rewards.scale(index))
        return replace(found, step=step_of(self._whole[index], self._blocks.length, centre, self.rewards.scale(index)))

    def _drifts(self, index: int) -> bool:
        diagnostics = self.diagnostics[index]
        return diagnostics is not None and diagnostics.drifts

    def is_sound(self, index: int) -> bool:
        """Whether a reward's series has settled and is long enough for its variance to be trusted."""
        diagnostics = self.diagnostics[index]
        return diagnostics is None or diagnostics.is_sound

    def fit(self, index: int) -> RatioFit:
        return RatioFit(self.rewards.centres[index], self.kept[index].y, self.kept[index].tau)

    def units(self, z: Array, tau: Array) -> Residuals:
        return approximate_units(z, tau, sizes=self.kept[0].sizes)

    def own_units(self, index: int) -> Units:
        """A reward's approximate cycles, for which its own tests have shown whether the runs disagree."""
        diagnostics = self.diagnostics[index]
        return partial(
            approximate_units, sizes=self.kept[0].sizes, by_runs=bool(diagnostics and diagnostics.runs_disagree)
        )

    def residuals(self, index: int) -> Residuals:
        """A reward's residuals Y − ατ over its approximate cycles."""
        return self.own_units(index)(self.kept[index].y, self.kept[index].tau)

    def refutes(self, index: int, estimate: float) -> bool:
        """Whether a reward needs a warm-up, and an `estimate` that keeps it lies too far from the mean after it.

        The limit is a bias that matters, plus the two standard errors of √f·σ by which cutting a share f moves a mean.
        """
        fit = self.fit(index)
        if not self._own_cuts[index] or not fit.total:
            return False
        errors = 2 * (thresholds.START_SHIFT + np.sqrt(1 - self._is_kept.mean()))
        return bool(abs(estimate - fit.ratio) > errors * self.residuals(index).std_error)

    def mean(self, index: int) -> Estimated:
        fit, whole = self.fit(index), self._whole[index]
        if not fit.total > 0:
            return Estimated(replace(self.blank_mean(index), reason="it has no value after the warm-up"))
        linearised = self.linearised(index, fit, self.own_units(index))
        mean = self.mean_without_cycles(index, linearised, fit.total, RatioFit(fit.centre, whole.y, whole.tau))

        uncut_start, needed = None, max(self._needed_cut, self._own_cuts[index])
        if linearised.varies and self.cut < needed and not self._drifts(index):
            settled = whole.after(needed)
            if settled.tau.any():
                units = partial(approximate_units, sizes=settled.sizes, by_runs=False)
                after = Linearised.of_ratio(RatioFit(fit.centre, settled.y, settled.tau), units)
                # A label that is seen once or twice may well happen to be seen only at the start.
                blocks_with_it = np.count_nonzero(whole.y + fit.centre * whole.tau > ROUNDING * whole.tau)
                if blocks_with_it > 2 or not self.rewards.items[index].at:
                    uncut_start = self.uncut_start(index, fit.ratio, needed * self._blocks.length, after)
        measure = replace(mean.measure, warmup=self.cut * self._blocks.length)
        return Estimated(
            measure, linearised, (*mean.remarks, self.diagnostics[index], uncut_start, _few_values(measure, fit))
        )

    def distribution(self, index: int, values: RewardValues) -> Distribution:
        series = self.kept[index]
        kept_number_of_block = np.where(self._is_kept, np.cumsum(self._is_kept) - 1, -1)

        def kept_numbers(runs: Array, places: Array, level: int) -> Array:
            return kept_number_of_block[self._blocks.table.row_of(runs, places, level)]

        # An excursion lasts one or two relaxation times, so groups of two stand in for cycles in counting them.
        blocks_per_excursion = max(round(2 * series.relaxation_time - 1), 1)
        excursions = np.flatnonzero(series.places % blocks_per_excursion == 0)
        # The indicator of a rare value seems to forget faster than the series does, so the series sets the least.
        units = partial(approximate_units, sizes=series.sizes, least_relaxation_time=series.relaxation_time)
        replay = partial(values.replay, index, "blocks", kept_numbers)
        from regencli.estimators.quantiles import Distribution

        return Distribution(replay, len(series.y), units, excursions=excursions)


def _few_values(measure: Measure, fit: RatioFit) -> ResultWarning | None:
    """Warn of a measure that most blocks have no value of, and few have. The many blocks then prove nothing."""
    blocks = int(np.count_nonzero(fit.tau))
    if blocks >= min(thresholds.FEWEST_BLOCKS_WITH_VALUES, len(fit.tau) / 2):
        return None
    places = counted(blocks, "place")
    message = f"{quoted(measure.label)} has values at only {places}, too few to trust its interval. Run longer."
    return ResultWarning("few-cycles", message, measure=measure.label)


def estimate_from_blocks(sums: TraceSums, intervals: IntervalOptions) -> ApproximateCycles:
    """Estimate from approximate cycles, after a warm-up unless the user has forbidden one."""
    return ApproximateCycles(sums, intervals, may_cut=sums.setup.may_cut)


METHOD = Method(estimate_from_blocks)

"""Means by approximate cycles: blocks after a warm-up, joined into units that are nearly independent."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of
from regencli.errors import NotEnoughDataError, about, counted, quoted
from regencli.estimators.blocks import RUNS_AS_UNITS, BlockSeries, unit_residuals, unit_starts, warmup_blocks
from regencli.estimators.intervals import BiasCorrection, Residuals
from regencli.estimators.mean import RatioFit
from regencli.estimators.mixing import run_means, runs_disagree, trend
from regencli.estimators.options import IntervalOptions
from regencli.estimators.quantiles import Distribution
from regencli.methods.catalogue import METHODS
from regencli.quantities.base import Findings
from regencli.quantities.means.method import Method
from regencli.results import Measure, ResultWarning
from regencli.sums.blocks import Blocks
from regencli.sums.values import RewardValues

FEWEST_ROWS = 8  # fewer cannot show even a memory of one row
#: A run of fewer memories underestimates its own memory, and so its variance. Most random walks seem to have under 30.
ENOUGH_MEMORIES = 40
#: With fewer, or twice as many after the longest warm-up, the series is no different from a random walk.
SETTLED_MEMORIES = 15


class ApproximateCycles(Method):
    """The warm-up is the longest that any settled reward needs, so that shares add up and derived measures hold."""

    def __init__(self, blocks: Blocks, intervals: IntervalOptions) -> None:
        rewards, rows = blocks.rewards, blocks.rows_per_run
        super().__init__(
            rewards, intervals, Findings(0, int(np.count_nonzero(rows)), None, method=METHODS["approximate"])
        )
        self._blocks, self._whole = blocks, [blocks.series(at) for at in range(len(rewards.items))]
        if rows.sum() < FEWEST_ROWS:
            raise NotEnoughDataError(
                f"it has only {counted(int(rows.sum()), 'row')}, and an estimate needs {FEWEST_ROWS}. Run longer. If "
                "each file is one run's result, give --pool."
            )
        if not any(series.tau.any() for series in self._whole):
            raise NotEnoughDataError(
                "the total of --per is 0. Check it, or run longer."
                if rewards.per
                else "the clock never advances. Check --time; if each row is one observation, give --discrete."
            )
        self._tests = max(sum(bool(series.y.any()) for series in self._whole), 1)
        cuts = [warmup_blocks(series, self._tests) for series in self._whole]
        own = [series.after(cut) for series, cut in zip(self._whole, cuts, strict=True)]
        self._faults = [self._fault(at, series, cuts[at]) for at, series in enumerate(own)]
        settled = [cut for at, cut in enumerate(cuts) if self.fault(at) != "drift" and self._whole[at].y.any()]
        self.cut = max(settled or cuts)
        self.kept = [own[at] if cut == self.cut else self._whole[at].after(self.cut) for at, cut in enumerate(cuts)]
        self._counts = self._whole[0].places >= self.cut
        lengths = blocks.sums["length"]
        self.findings.span = {
            "head": float(lengths @ ~self._counts),
            "cycles": float(lengths @ self._counts),
            "tail": 0.0,
        }
        self._units: dict[int, Residuals] = {}

    def _fault(self, at: int, series: BlockSeries, cut: int) -> ResultWarning | None:
        """The gravest thing wrong with a reward's series after its own warm-up."""
        if not series.tau.any() or RatioFit(self.rewards.centres[at], series.y, series.tau).is_constant:
            return None
        name, memories = quoted(self.rewards.items[at].label), len(series.y) / series.memory

        def level(centred: float) -> str:
            return about((self.rewards.centres[at] + centred) * self.scales[at])

        if change := trend(series, self._tests):
            return ResultWarning(
                "drift",
                f"{name} moves from about {level(change[0])} to {level(change[1])}, after any warm-up, so it has no "
                "steady state in this run and its interval means nothing. Check that the model is stable and does not "
                "change with time, and run longer. For runs that end by themselves, give --method replications.",
            )
        if len(series.sizes) > 1 and runs_disagree(series, self._tests):
            means = run_means(series)[0]
            return ResultWarning(
                "runs-disagree",
                f"The runs' means of {name} range from {level(means.min())} to {level(means.max())}, far more than "
                "their own noise explains, so each run was taken as one unit. Run each longer; if they are of "
                "different "
                "models, give --by with the column that tells them apart.",
            )
        if memories >= ENOUGH_MEMORIES or len(series.sizes) >= RUNS_AS_UNITS:
            return None
        longer = f"at least {math.ceil(2 * ENOUGH_MEMORIES / memories)} times as long"
        if len(series.y) >= ENOUGH_MEMORIES and memories < SETTLED_MEMORIES * (
            2 if cut >= series.sizes.max() - 1 else 1
        ):
            message = f"{name} wanders and never settles. It has no steady state, or needs a run {longer}."
            return ResultWarning("drift", message)
        return ResultWarning(
            "few-cycles",
            f"The run is too short for the memory of {name}, which takes about 1/{memories:.0f} of it to forget its "
            f"past, so the interval may be too narrow. Run {longer}.",
        )

    def fault(self, at: int) -> str | None:
        return fault.code if (fault := self._faults[at]) else None

    def fit(self, at: int) -> RatioFit:
        return RatioFit(self.rewards.centres[at], self.kept[at].y, self.kept[at].tau)

    def units(self, at: int) -> Residuals:
        if at not in self._units:
            series = self.kept[at]
            starts = edges_of(series.sizes)[:-1] if self.fault(at) == "runs-disagree" else unit_starts(series)
            self._units[at] = unit_residuals(series, starts)
        return self._units[at]

    def mean(self, at: int) -> Measure:
        fit, whole = self.fit(at), self._whole[at]
        if not fit.total > 0:
            return replace(self.blank(at), reason="it has no value after the warm-up")
        units = self.units(at)
        measure = self.without_cycles(at, fit.ratio, units, RatioFit(fit.centre, whole.y, whole.tau))
        if (fault := self._faults[at]) is not None:
            self.findings.warnings.append(fault)
            self.findings.effective_cycles = 0
        if measure.ci is not None:
            self.findings.cycles = min(self.findings.cycles or len(units.z), len(units.z))
        return replace(measure, warmup=self.cut * self._blocks.length)

    def errors(
        self, fit: RatioFit, tail_y: Array, tail_tau: Array, least_memory: float = 1
    ) -> tuple[Residuals, BiasCorrection | None]:
        series = BlockSeries(fit.y, fit.tau, self.kept[0].sizes)
        memory = max(series.memory, least_memory)
        apart = len(series.sizes) > 1 and runs_disagree(series)
        return unit_residuals(
            series, edges_of(series.sizes)[:-1] if apart else unit_starts(series, memory), memory
        ), None

    def distribution(self, at: int, values: RewardValues) -> Distribution:
        """An excursion lasts a memory or two, so stretches of two memories stand in for cycles in counting them."""
        series, units = self.kept[at], np.where(self._counts, np.cumsum(self._counts) - 1, -1)
        replay = partial(values.replay, at, "blocks", lambda *places: units[self._blocks.table.row_of(*places)])
        stretches = np.flatnonzero(series.places % max(round(2 * series.memory - 1), 1) == 0)
        return Distribution(replay, len(series.y), 0, partial(self.errors, least_memory=series.memory), stretches)

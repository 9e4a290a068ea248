"""Works out the charts of `--report` for a mean."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.linearised import Linearised
from regencli.estimators.mean import RatioFit
from regencli.marking.markers import Marker
from regencli.methods.estimator import Estimator
from regencli.results.charts import Charts, RewardCharts
from regencli.sums.cutter import Absorb
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable
from regencli.traces.reward import Reward
from regencli.traces.window import Window

#: The chart of the trace's start has as many steps as the eye can follow across a page.
START_ROWS = 200
#: These many points and bars are enough for a smooth chart at the width of a page.
CONVERGENCE_POINTS = 40
LENGTH_BINS = 40
#: The convergence chart starts after this many rows of cycles. The interval of fewer would flatten the rest of it.
FIRST_POINT = 10
#: The chart of shares in the variance shows this many cycles.
TOP_CYCLES = 30


class TraceStart:
    """Collects the first rows of the first run: times, one reward, and which rows start a cycle."""

    def __init__(self, marker: Marker, reward: Reward) -> None:
        self._marker = marker
        self.reward = reward
        self.rows = np.zeros((3, 0))

    def collect(self, window: Window) -> Absorb:
        shown = np.arange(min(START_ROWS, window.stops[0]) if window.runs[0] == 0 else 0)
        times = window.shown_times(shown) if window.cycle_id is None else window.elapsed()[shown]
        values = window.numbers(self.reward.expression)[window.live][shown]
        return partial(self._absorb, np.array([times, values, np.isin(shown, self._marker.starts(window))]))

    def _absorb(self, rows: Array) -> None:
        self.rows = np.hstack([self.rows, rows])[:, :START_ROWS]

    def merge(self, other: Self, offset: int) -> None:
        """Ignore the other input, since only the start of the first one is shown."""


def charts_of(start: TraceStart, table: CycleTable, rows: Sums, fits: dict[str, RatioFit], method: Estimator) -> Charts:
    """Return the charts of the trace's start, of the cycle lengths, and of each reward that varies."""
    counts, edges = _length_histogram(table.single_cycles()[0]["length"])
    rewards = {
        label: _reward_charts(fit, rows["length"], method)
        for label, fit in fits.items()
        if fit.total and not fit.is_constant
    }
    return Charts(start.rows, start.reward.name, counts, edges, table.cycles_per_row, rewards)


def _length_histogram(lengths: Array) -> tuple[Array, Array]:
    """Return the counts and the edges. If the lengths are small whole numbers, each has its own bar."""
    longest = lengths.max()
    if longest <= LENGTH_BINS and (lengths == lengths.round()).all():
        return np.histogram(lengths, np.arange(0.5, longest + 1))
    return np.histogram(lengths, LENGTH_BINS, range=(0, longest))


def _reward_charts(fit: RatioFit, lengths: Array, method: Estimator) -> RewardCharts:
    """Return the estimate and its interval as cycles accumulate, and the largest shares Z²/ΣZ² of the variance."""
    rows = len(fit.y)
    points = []
    for end in np.unique(np.linspace(min(FIRST_POINT, rows), rows, CONVERGENCE_POINTS).astype(int)):
        so_far = RatioFit(fit.centre, fit.y[:end], fit.tau[:end])
        limits = so_far.total > 0 and Linearised.of_ratio(so_far, method.units).interval(method.intervals)
        if limits:
            points.append([lengths[:end].sum(), so_far.ratio, limits.low, limits.high])
    squares = np.sort(fit.z**2)[::-1]
    return RewardCharts(
        convergence=np.array(points).reshape(-1, 4).T, variance_shares=squares[:TOP_CYCLES] / squares.sum()
    )

"""Works out the charts of `--report` for a mean."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.estimators.intervals import interval
from regencli.estimators.mean import RatioFit
from regencli.estimators.options import IntervalOptions
from regencli.marking.markers import Marker
from regencli.results.charts import Charts, RewardCharts
from regencli.sums.cutter import Absorb
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable
from regencli.traces.reward import Reward
from regencli.traces.window import Window

START_ROWS = 200  # as many steps as the eye can follow across a page
POINTS = 40
FIRST_POINT = 10  # rows; the interval of fewer would flatten the rest of the chart
TOP_CYCLES = 30


class TraceStart:
    """Collects the first rows of the first run: times, one reward, and which rows start a cycle."""

    def __init__(self, marker: Marker, reward: Reward) -> None:
        self._marker, self.reward = marker, reward
        self.rows = np.zeros((3, 0))

    def collect(self, window: Window) -> Absorb:
        shown = np.arange(min(START_ROWS, window.stops[0]) if window.runs[0] == 0 else 0)
        times = window.shown_times(shown) if window.cycle_id is None else window.elapsed()[shown]
        values = window.numbers(self.reward.expression)[window.live][shown]
        return partial(self._absorb, np.array([times, values, np.isin(shown, self._marker.starts(window))]))

    def _absorb(self, rows: Array) -> None:
        self.rows = np.hstack([self.rows, rows])[:, :START_ROWS]

    def merge(self, other: Self, offset: int) -> None:
        """The first input's start stands for all."""


def charts_of(
    start: TraceStart, table: CycleTable, rows: Sums, fits: dict[str, RatioFit], method: IntervalOptions
) -> Charts:
    lengths = table.single_cycles()[0]["length"]
    whole = lengths.max() <= POINTS and (lengths == lengths.round()).all()
    counts, edges = np.histogram(lengths, np.arange(0.5, lengths.max() + 1) if whole else POINTS, (0, lengths.max()))
    rewards = {
        label: _reward_charts(fit, rows["length"], method)
        for label, fit in fits.items()
        if fit.total and not fit.is_constant
    }
    return Charts(start.rows, start.reward.name, counts, edges, table.cycles_per_row, rewards)


def _reward_charts(fit: RatioFit, lengths: Array, method: IntervalOptions) -> RewardCharts:
    points = []
    for end in np.unique(np.linspace(min(FIRST_POINT, len(fit.y)), len(fit.y), POINTS).astype(int)):
        part = RatioFit(fit.centre, fit.y[:end], fit.tau[:end])
        if part.total > 0 and not part.is_constant:
            residuals = part.residuals(np.zeros(0), np.zeros(0))
            residuals = residuals if fit.lagged is None else residuals.in_blocks()
            if residuals.z.any():
                points.append([lengths[:end].sum(), part.ratio, *interval(part.ratio, residuals, method).limits])
    squares = np.sort(fit.z**2)[::-1]
    return RewardCharts(np.array(points).reshape(-1, 4).T, squares[:TOP_CYCLES] / squares.sum())

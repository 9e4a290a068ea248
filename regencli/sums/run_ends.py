"""Which runs have been read to their ends, and how they end, to learn what holding their last values would do."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.columns.types import identities
from regencli.formats.rows import CLOCK
from regencli.sums.cutter import Absorb, JoinsByMerging
from regencli.sums.rewards import Rewards
from regencli.traces.window import Window


class RunEnds(JoinsByMerging):
    """A collector of each run's end. After an interruption, not all runs have one.

    With `last_rows`, it also follows the last rows of the rewards that are averaged over time.
    """

    def __init__(self, rewards: Rewards, *, last_rows: bool) -> None:
        self.rewards = rewards
        #: The indices of the rewards that are followed. The arrays below have a row for each.
        self.followed = [
            index
            for index, reward in enumerate(rewards.items)
            if last_rows and reward.kind in ("level", "impulse") and reward.weight is None and rewards.per is None
        ]
        shape = (len(self.followed),)
        self._ended = PerRun(bool)
        #: The time of a run's last row, and each reward's scaled value there.
        self.end_times, self.last_values = PerRun(float), PerRun(float, shape)
        #: Whether a run's last row, and whether the row before that, repeats the row above it in all but the time.
        self.repeats = PerRun(bool, (2,))
        #: Σ dt and Σ dt² over all rows.
        self.holding_sums = np.zeros(2)
        #: Each reward's lowest and highest scaled value on the rows that are not the last of a run.
        self.lowest, self.highest = np.full(shape, np.inf), np.full(shape, -np.inf)

    @property
    def runs(self) -> Array:
        """The runs that have been read to their ends."""
        return np.flatnonzero(self._ended.all)

    def collect(self, window: Window) -> Absorb:
        ended, last_rows = window.runs[window.run_ends], window.stops[window.run_ends] - 1
        if not self.followed:
            return partial(self._ended.__setitem__, ended, True)
        last_values, lowest, highest = [], [], []
        with np.errstate(over="ignore", invalid="ignore"):
            for index in self.followed:
                values = window.numbers(self.rewards.items[index].expression)[window.live]
                scale = self.rewards.scale(index)
                last_values.append(values[last_rows] / scale)
                held = np.delete(values, last_rows) if len(last_rows) else values
                lowest.append(np.fmin.reduce(held) / scale if len(held) else np.inf)
                highest.append(np.fmax.reduce(held) / scale if len(held) else -np.inf)
            holding_sums = np.array([window.dt.sum(), np.einsum("i,i", window.dt, window.dt)])

        def absorb() -> None:
            self._add_overall(holding_sums, np.array(lowest), np.array(highest))
            if len(ended):
                self._ended[ended] = True
                self.end_times[ended] = window.shown_times(last_rows)
                self.last_values[ended] = np.array(last_values)
                self.repeats[ended] = np.array([_repeats(window, last_rows, back) for back in (0, 1)])

        return absorb

    def _add_overall(self, holding_sums: Array, lowest: Array, highest: Array) -> None:
        with np.errstate(over="ignore"):
            self.holding_sums += holding_sums
        self.lowest, self.highest = np.fmin(self.lowest, lowest), np.fmax(self.highest, highest)

    def merge(self, other: Self, offset: int) -> None:
        self._add_overall(other.holding_sums, other.lowest, other.highest)
        self._ended.merge(other._ended, offset)
        self.end_times.merge(other.end_times, offset)
        self.last_values.merge(other.last_values, offset)
        self.repeats.merge(other.repeats, offset)


def _repeats(window: Window, last_rows: Array, back: int) -> Array:
    """Whether the row `back` rows before each of these live rows repeats the one above it, in all but the time."""
    rows = (window.to_all_rows(last_rows) - back).clip(min=0)
    above = (rows - 1).clip(min=0)
    columns = [column for name, column in window.rows.columns.items() if name != CLOCK]
    same = np.full(len(rows), bool(columns))
    for column in columns:
        same &= identities(column[rows]) == identities(column[above])
    return same

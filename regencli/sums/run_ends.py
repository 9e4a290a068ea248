"""How each run of a timed trace ends, to learn what holding its last values for longer would do to the rewards."""

from __future__ import annotations

from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.columns.types import identities
from regencli.formats.rows import CLOCK
from regencli.sums.cutter import Absorb
from regencli.sums.rewards import Rewards
from regencli.traces.window import Window


class RunEnds:
    """A collector of each run's totals and last row. It follows the rewards that are averaged over time."""

    joins = True

    def __init__(self, rewards: Rewards) -> None:
        self.rewards = rewards
        #: The indices of the rewards that are followed. The arrays below have a row for each.
        self.followed = [
            index
            for index, reward in enumerate(rewards.items)
            if reward.kind in ("level", "impulse") and reward.weight is None and rewards.per is None
        ]
        shape = (len(self.followed),)
        #: Each run's total of each reward less its centre, the time that this took, and the run's number of rows.
        self.totals, self.lengths, self.rows = PerRun(float, shape), PerRun(float, shape), PerRun()
        self.ended = PerRun(bool)
        #: The time of a run's last row, and each reward's scaled value there.
        self.end_times, self.last_values = PerRun(float), PerRun(float, shape)
        #: Whether a run's last row, and whether the row before that, repeats the row above it in all but the time.
        self.repeats = PerRun(bool, (2,))
        #: Σ dt and Σ dt² over all rows.
        self.holding_sums = np.zeros(2)
        #: Each reward's lowest and highest scaled value on the rows that are not the last of a run.
        self.lowest, self.highest = np.full(shape, np.inf), np.full(shape, -np.inf)

    def collect(self, window: Window) -> Absorb:
        if not self.followed:
            return lambda: None
        last_rows = window.stops[window.run_ends] - 1
        totals, lengths, last_values, lowest, highest = [], [], [], [], []
        with np.errstate(over="ignore", invalid="ignore"):
            for index in self.followed:
                totals.append(np.add.reduceat(self.rewards.earned(window, index), window.firsts))
                lengths.append(np.add.reduceat(self.rewards.weights(window, index), window.firsts))
                values = window.numbers(self.rewards.items[index].expression)[window.live]
                scale = self.rewards.scales[index] if self.rewards.scales else 1.0
                last_values.append(values[last_rows] / scale)
                held = np.delete(values, last_rows) if len(last_rows) else values
                lowest.append(np.fmin.reduce(held) / scale if len(held) else np.inf)
                highest.append(np.fmax.reduce(held) / scale if len(held) else -np.inf)
            holding_sums = np.array([window.dt.sum(), np.einsum("i,i", window.dt, window.dt)])

        def absorb() -> None:
            self._add(window.runs, np.array(totals), np.array(lengths), window.stops - window.firsts)
            self._add_overall(holding_sums, np.array(lowest), np.array(highest))
            if len(last_rows):
                ended = window.runs[window.run_ends]
                self.ended[ended] = True
                self.end_times[ended] = window.shown_times(last_rows)
                self.last_values[ended] = np.array(last_values)
                self.repeats[ended] = np.array([_repeats(window, last_rows, back) for back in (0, 1)])

        return absorb

    def _add(self, runs: Array, totals: Array, lengths: Array, rows: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self.totals[runs] += totals
            self.lengths[runs] += lengths
        self.rows[runs] += rows

    def _add_overall(self, holding_sums: Array, lowest: Array, highest: Array) -> None:
        with np.errstate(over="ignore"):
            self.holding_sums += holding_sums
        self.lowest, self.highest = np.fmin(self.lowest, lowest), np.fmax(self.highest, highest)

    def merge(self, other: Self, offset: int) -> None:
        self._add(np.arange(len(other.rows.all)) + offset, other.totals.all, other.lengths.all, other.rows.all)
        self._add_overall(other.holding_sums, other.lowest, other.highest)
        self.ended.merge(other.ended, offset)
        self.end_times.merge(other.end_times, offset)
        self.last_values.merge(other.last_values, offset)
        self.repeats.merge(other.repeats, offset)

    def join(self, later: Self) -> None:
        self.merge(later, 0)


def _repeats(window: Window, last_rows: Array, back: int) -> Array:
    """Whether the row `back` rows before each of these live rows repeats the one above it, in all but the time."""
    rows = (window.to_all_rows(last_rows) - back).clip(min=0)
    above = (rows - 1).clip(min=0)
    columns = [column for name, column in window.rows.columns.items() if name != CLOCK]
    same = np.full(len(rows), bool(columns))
    for column in columns:
        same &= identities(column[rows]) == identities(column[above])
    return same

"""Quantiles cannot be had from sums, so each row's values are set aside here, with its cycle and its block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, places_within, ranges
from regencli.marking.markers import Marker
from regencli.sums.blocks import BlockSums
from regencli.sums.cutter import Absorb, CycleCutter, cut_rows
from regencli.sums.rewards import Rewards
from regencli.sums.spool import Spool
from regencli.sums.statistic import Sums
from regencli.sums.table import CycleTable
from regencli.traces.window import Window

#: A function from the runs, places and level of some cycles or blocks to the independent units that they belong to.
#: It gives −1 for those that do not count.
Placing: TypeAlias = Callable[[Array, Array, int], Array]


class RewardValues:
    """A collector that keeps the value and the weight of each reward on every row, in a temporary file.

    Each window's record also has the keys "cycles", if there is a `marker`, and "blocks", if there are `blocks`. Each
    holds four rows, which give the first live row, the run, the place and the level of every segment or block.
    """

    def __init__(self, rewards: Rewards, marker: Marker | None, blocks: BlockSums | None) -> None:
        self._rewards = rewards
        self._marker = marker
        self._blocks = blocks
        self._spool = Spool()
        self._cycles_begun = PerRun()

    def collect(self, window: Window) -> Absorb:
        record = {}
        for index, reward in enumerate(self._rewards.items):
            if not reward.impulse:
                record[f"values {index}"] = self._rewards.values(window, index)[0]
                record[f"shares {index}"] = self._rewards.shares(window, index)
        if self._blocks is not None:
            grid = self._blocks.grid(window)
            record["blocks"] = np.array([grid.cuts, grid.runs, grid.places, np.full(len(grid.cuts), grid.level)])
        return partial(self._absorb, window, record)

    def _absorb(self, window: Window, record: Sums) -> None:
        if self._marker is not None:
            cuts, edges, starts_cycle = cut_rows(self._marker, window)
            segments_per_run = np.diff(edges)
            begun = self._cycles_begun[window.runs] + starts_cycle
            self._cycles_begun[window.runs] = begun + segments_per_run - 1
            # Cycles are numbered from 0 in each run, so that the head has the number −1.
            numbers = np.repeat(begun - 1, segments_per_run) + places_within(segments_per_run)
            record["cycles"] = np.array([cuts, np.repeat(window.runs, segments_per_run), numbers, np.zeros_like(cuts)])
        self._spool.add(0, record)  # A record's number is the offset of its runs, which `merge` raises.

    def merge(self, other: Self, offset: int) -> None:
        self._spool.merge(other._spool, offset)

    def replay(self, index: int, among: str, placing: Placing) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the values, the weights and the units of the rows that count for reward `index`, a window at a time.

        `among` is "cycles" or "blocks", and `placing` gives the unit of each of those.
        """
        for offset, record in self._spool.records([f"values {index}", f"shares {index}", among]):
            values = record[f"values {index}"]
            shares = record[f"shares {index}"]
            cuts, runs, places, levels = record[among]
            units = placing(runs + offset, places, int(levels[0]))
            stops = np.append(cuts[1:], len(values))
            counted_rows = ranges(cuts, np.where(units >= 0, stops, cuts))
            yield values[counted_rows], shares[counted_rows], np.repeat(units, stops - cuts)[counted_rows]


def among_cycles(cutter: CycleCutter[CycleTable], runs: Array, cycles: Array, level: int) -> Array:
    """Return the unit of each cycle. With its `cutter` bound, this is a `Placing`.

    The units are the rows of the cutter's table, followed by each run's tail. Heads do not count.
    """
    table = cutter.sink
    run_indices = np.searchsorted(cutter.runs, runs)
    is_complete = cycles < cutter.cycles_per_run[run_indices]
    tail_units = len(table.settled().runs) + run_indices
    units = np.where(is_complete, table.row_of(runs, cycles), tail_units)
    return np.where(cycles >= 0, units, -1)

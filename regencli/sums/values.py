"""Each row's values, set aside for quantiles, with where it lies among the cycles and among the blocks."""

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

#: From stretches' runs, places and level to their units; −1 for those that do not count.
Placing: TypeAlias = Callable[[Array, Array, int], Array]


class RewardValues:
    def __init__(self, rewards: Rewards, marker: Marker | None, blocks: BlockSums | None) -> None:
        self._rewards, self._marker, self._blocks = rewards, marker, blocks
        self._spool = Spool()
        self._begun = PerRun()  # cycles so far

    def collect(self, window: Window) -> Absorb:
        record, rewards = {}, self._rewards
        for at in (at for at, item in enumerate(rewards.items) if not item.impulse):
            record[f"values {at}"], record[f"shares {at}"] = rewards.values(window, at)[0], rewards.shares(window, at)
        if self._blocks is not None:
            grid = self._blocks.grid(window)
            record["blocks"] = np.array([grid.cuts, grid.runs, grid.places, np.full(len(grid.cuts), grid.level)])
        return partial(self._absorb, window, record)

    def _absorb(self, window: Window, record: Sums) -> None:
        if self._marker is not None:
            cuts, edges, begins = cut_rows(self._marker, window)
            sizes, begun = np.diff(edges), self._begun[window.runs] + begins
            self._begun[window.runs] = begun + sizes - 1
            cycles = np.repeat(begun - 1, sizes) + places_within(sizes)  # −1 is the head
            record["cycles"] = np.array([cuts, np.repeat(window.runs, sizes), cycles, np.zeros_like(cuts)])
        self._spool.add(0, record)

    def merge(self, other: Self, offset: int) -> None:
        self._spool.merge(other._spool, offset)

    def replay(self, at: int, among: str, placing: Placing) -> Iterator[tuple[Array, Array, Array]]:
        """Chunks of reward `at`: values, weights, and the units that `placing` gives for "cycles" or "blocks"."""
        for offset, record in self._spool.records([f"values {at}", f"shares {at}", among]):
            (cuts, runs, places, levels), values = record[among], record[f"values {at}"]
            units, stops = placing(runs + offset, places, int(levels[0])), np.append(cuts[1:], len(values))
            rows = ranges(cuts, stops * (units >= 0))
            yield values[rows], record[f"shares {at}"][rows], np.repeat(units, stops - cuts)[rows]


def among_cycles(cutter: CycleCutter[CycleTable], runs: Array, cycles: Array, level: int) -> Array:
    """Units number the rows of the cutter's table, and then each run's tail. Heads do not count."""
    places, table = np.searchsorted(cutter.runs, runs), cutter.sink
    units = np.where(
        cycles < cutter.cycles_per_run[places], table.row_of(runs, cycles), len(table.settled().runs) + places
    )
    return np.where(cycles >= 0, units, -1)

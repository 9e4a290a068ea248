"""Rewards summed over each stretch of a period, such as each hour of the day, period after period.

A stretch of the period is a *phase*. A block is one period of a run, counted from the run's first stretch, so that it
holds every phase once. As the trace grows, neighbouring blocks are added in pairs, which keeps the memory flat.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, changes
from regencli.estimators.blocks import BlockSeries
from regencli.records import frozen
from regencli.sums.blocks import GUARANTEED_BLOCKS_PER_RUN, MAX_BLOCKS, MAX_BLOCKS_PER_RUN
from regencli.sums.curve import stretch_grid, stretch_sums
from regencli.sums.cutter import Absorb
from regencli.sums.grid import Ruler
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums
from regencli.sums.table import MAX_CELLS, TableRows, UnitTable, row_keys
from regencli.traces.window import Window

#: The rows that are read at one time may span this many stretches of a run. More would take too much memory, and
#: would mean that the step is far shorter than the time between rows.
MOST_STRETCHES_AT_A_TIME = 1 << 22


@frozen
class Periods:
    """The sums over blocks of whole periods, run after run."""

    #: How much of the clock a block covers.
    block_length: float
    #: Each block's run, and its number within that run.
    runs: Array
    places: Array
    #: The time that each block spends in each phase, with the shape (phases, blocks).
    length: Array
    #: The rewards' totals and their denominators, with the shape (rewards, phases, blocks).
    y: Array
    tau: Array

    @cached_property
    def sizes(self) -> Array:
        """How many blocks each run has."""
        return np.diff(changes(self.runs))

    def after(self, cut: int) -> Periods:
        """Return the sums without the first `cut` blocks of each run."""
        if not cut:
            return self
        kept = self.places >= cut
        sums = self.length[..., kept], self.y[..., kept], self.tau[..., kept]
        return Periods(self.block_length, self.runs[kept], self.places[kept] - cut, *sums)

    def without_pattern(self, index: int) -> BlockSeries:
        """Return a reward's series over all phases, in which each phase's mean is replaced by the overall mean.

        A block that covers only a part of a period, as a run's last does, is then like any other.
        """
        y, tau = self.y[index], self.tau[index]
        weights = tau.sum(axis=1)
        excess = y.sum(axis=1) / np.where(weights > 0, weights, 1) - y.sum() / (weights.sum() or 1.0)
        return BlockSeries(y.sum(axis=0) - excess @ tau, tau.sum(axis=0), self.sizes)


class PeriodSums:
    """A collector that sums the rewards over each phase of each run's periods."""

    def __init__(self, rewards: Rewards, ruler: Ruler) -> None:
        self._rewards = rewards.for_curves()
        self._ruler = ruler
        self._phases = ruler.phases
        sums_per_block = (2 * len(rewards.items) + 1) * self._phases
        max_blocks = min(MAX_BLOCKS, 2 * MAX_CELLS // sums_per_block)
        self._table = UnitTable(max_blocks, MAX_BLOCKS_PER_RUN, GUARANTEED_BLOCKS_PER_RUN)
        self._has_begun = PerRun(bool)
        self._first_stretch = PerRun()

    def collect(self, window: Window) -> Absorb:
        grid = stretch_grid(window, self._ruler, MOST_STRETCHES_AT_A_TIME)
        with np.errstate(over="ignore", invalid="ignore"):  # The blocks report sums that are not finite.
            return partial(self._add, grid.runs, grid.places, stretch_sums(window, grid, self._rewards))

    def _add(self, runs: Array, stretches: Array, sums: Sums) -> None:
        edges = changes(runs)
        firsts, lasts = edges[:-1], edges[1:] - 1
        beginnings = firsts[~self._has_begun[runs[firsts]]]
        self._first_stretch[runs[beginnings]] = stretches[beginnings]
        self._has_begun[runs[firsts]] = np.ones(len(firsts), bool)
        periods = (stretches - self._first_stretch[runs]) // self._phases
        self._table.reserve(runs[lasts], periods[lasts])

        level = self._table.level
        key_of_stretch = row_keys(runs, periods >> level)
        # The stretches are in order, so those of a block are neighbours.
        block_edges = changes(key_of_stretch)
        keys = key_of_stretch[block_edges[:-1]]
        block_of_stretch = np.repeat(np.arange(len(keys)), np.diff(block_edges))
        cells = stretches % self._phases * len(keys) + block_of_stretch

        def folded(values: Array) -> Array:
            rows = [np.bincount(cells, row, self._phases * len(keys)) for row in np.atleast_2d(values)]
            return np.concatenate(rows).reshape(-1, len(keys))

        self._table.add(TableRows.from_keys(keys, level, {name: folded(values) for name, values in sums.items()}))

    def merge(self, other: Self, offset: int) -> None:
        self._table.merge(other._table, offset)

    def periods(self) -> Periods:
        """Return the sums so far, of which there must be some."""
        rows = self._table.settled()
        # A run's last row may fall just at the end of a period. That instant is no block, and joins the one before.
        blocks = np.flatnonzero(rows.sums["length"].any(axis=0) | (rows.places == 0))
        length, y, tau = (np.add.reduceat(rows.sums[name], blocks, axis=1) for name in ("length", "y", "per"))
        shape = -1, self._phases, len(blocks)
        block_length = float(self._ruler.starts(np.array(self._phases << rows.level)))
        return Periods(
            block_length, rows.runs[blocks], rows.places[blocks], length, y.reshape(shape), tau.reshape(shape)
        )

"""Rewards summed over blocks of equal length, which double as the trace grows.

A run's blocks are counted from its own start, and their length is a power of two. So the blocks of any two runs or
inputs can be brought to one length, and then cover the same stretches.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, changes, edges_of, places_within
from regencli.errors import InputError, NotEnoughDataError
from regencli.estimators.blocks import BlockSeries
from regencli.results.stretches import Stretches
from regencli.sums.cutter import Absorb
from regencli.sums.means import weights
from regencli.sums.rewards import Rewards, power_of_two
from regencli.sums.statistic import Sums
from regencli.sums.table import MAX_CELLS, TableRows, UnitTable
from regencli.traces.window import Window

MAX_PER_RUN = 1 << 12  # fine enough to place a warm-up, and to resolve a memory wherever it matters
MAX_BLOCKS = 1 << 18  # of all runs together
FEWEST_PER_RUN = 16  # however many runs there are, so that a warm-up can still be cut


def first_block_length(pilot: list[Window]) -> float:
    """Well under the mean time between rows, so that the final length does not depend on the pilot run."""
    spacing = sum(float(window.dt.sum()) for window in pilot) / sum(window.size for window in pilot)
    return power_of_two(spacing) / 4 if spacing and pilot[0].timed else 1.0


@dataclass(frozen=True)
class Blocks:
    """A trace's blocks as they stand, each `length` long but for each run's last."""

    rewards: Rewards
    table: UnitTable
    length: float
    rows_per_run: Array

    @property
    def sums(self) -> Sums:
        return self.table.settled().sums

    @cached_property
    def sizes(self) -> Array:
        return self.table.rows_per_run()

    def series(self, at: int) -> BlockSeries:
        return BlockSeries(self.sums["y"][at], weights(self.sums, at), self.sizes)

    def stretches(self, measures: Mapping[str, tuple[float, Array]]) -> Stretches:
        rows, y = self.table.settled(), self.sums["y"]
        tau = np.broadcast_to(self.sums.get("per", self.sums["length"]), y.shape)
        return Stretches(self.length, rows.runs, rows.places, y, tau, measures)


@dataclass(frozen=True)
class BlockGrid:
    """The blocks that a window reaches. Block j has the rows that start from `cuts[j]` on, and may have none."""

    runs: Array
    places: Array
    level: int
    cuts: Array
    #: The share of the row before `cuts[j]` whose holding time lies in block j or later.
    overhang: Array

    @cached_property
    def _all_apart(self) -> bool:
        return bool((self.cuts[1:] > self.cuts[:-1]).all())

    def summed(self, values: Array, *, spread: bool) -> Array:
        """With `spread`, a row's value is shared among blocks as its holding time is."""
        if self._all_apart and self.cuts[-1] < len(values):
            sums = np.add.reduceat(values, self.cuts)
        else:
            sums, filled = np.zeros(len(self.cuts)), self.cuts < np.append(self.cuts[1:], len(values))
            sums[filled] = np.add.reduceat(values, self.cuts[filled])
        if spread:
            moved = values[self.cuts - 1] * self.overhang
            sums += moved
            sums[:-1] -= moved[1:]
        return sums


class BlockSums:
    """Per block: its `length`, and per reward the total `y`, the denominator `per` and the sum of `squares`."""

    def __init__(self, rewards: Rewards, first_length: float) -> None:
        self.rewards, self._first_length = rewards, first_length
        self._has_observations = any(item.kind == "observation" for item in rewards.items)
        width = (2 if rewards.by_time else 3) * len(rewards.items) + 1
        self.table = UnitTable(min(MAX_BLOCKS, 2 * MAX_CELLS // width), MAX_PER_RUN, FEWEST_PER_RUN)
        self.rows_per_run, self._moments = PerRun(), 0  # the latter counts rows with one time as one

    def grid(self, window: Window) -> BlockGrid:
        return window.kept((self, "grid"), lambda: self._grid(window))

    def _grid(self, window: Window) -> BlockGrid:
        ages, dt, lasts = window.ages(), window.dt, window.stops - 1
        # The last block is the one in which the last row starts, or its holding time ends.
        reached = np.maximum(
            np.ceil((ages[lasts] + dt[lasts]) / self._first_length) - 1, ages[lasts] // self._first_length
        )
        # Any level up to the final one serves, so it does not matter how far other threads have raised the table's.
        level = max(self.table.level, int(reached.max() // MAX_PER_RUN).bit_length())
        length = self._first_length * 2.0**level
        first_places = (ages[window.firsts] // length).astype(np.int64)
        sizes = (reached // 2.0**level).astype(np.int64) - first_places + 1
        edges, within = edges_of(sizes), places_within(sizes)
        places = np.repeat(first_places, sizes) + within
        if len(sizes) == 1:
            cuts = np.searchsorted(ages, places * length)
        else:
            blocks = (ages / length).astype(np.int64) + np.repeat(
                edges[:-1] - first_places, window.stops - window.firsts
            )
            cuts = np.searchsorted(blocks, np.arange(len(places)))
        held = dt[cuts - 1]
        beyond = (ages[cuts - 1] + held - places * length) * (within > 0)
        overhang = np.divide(beyond, held, out=np.zeros(len(cuts)), where=held > 0).clip(0, 1)
        return BlockGrid(np.repeat(window.runs, sizes), places, level, cuts, overhang)

    def collect(self, window: Window) -> Absorb:
        grid, rewards = self.grid(window), self.rewards

        def summed(values: Array, at: int) -> Array:
            return grid.summed(
                values, spread=window.timed and (rewards.items[at].kind != "observation" or bool(rewards.per))
            )

        shape = len(rewards.items), len(grid.cuts)
        sums = {"length": grid.summed(window.dt, spread=window.timed), "y": np.empty(shape), "squares": np.zeros(shape)}
        with np.errstate(over="ignore", invalid="ignore"):  # the estimators report sums that are not finite
            for at in range(len(rewards.items)):
                sums["y"][at] = summed(earned := rewards.earned(window, at), at)
                if rewards.is_average(at):
                    sums["squares"][at] = summed(earned * rewards.centred(window, at), at)
            if not rewards.by_time:
                sums["per"] = rewards.denominators(window, summed)
        earlier = [
            self._moved_back(window, grid, sums, at)
            for at, item in enumerate(rewards.items)
            if item.lag and not rewards.per
        ]
        return partial(self._absorb, window, TableRows(grid.runs, grid.places, grid.level, sums), earlier)

    def _moved_back(self, window: Window, grid: BlockGrid, sums: Sums, at: int) -> TableRows:
        """Durations are taken out of the blocks in which they end, and go to those in which they began."""
        rewards = self.rewards
        rows = np.flatnonzero(rewards.weights(window, at))
        began = window.ages()[rows] - window.rows.array(rewards.items[at].lag or "")[window.live][rows]
        places = (began.clip(min=0) // (self._first_length * 2.0**grid.level)).astype(np.int64)
        keys, cells = np.unique(
            window.runs[np.searchsorted(window.firsts, rows, "right") - 1] << 32 | places, return_inverse=True
        )
        moved, earned = (
            {key: np.zeros((*each.shape[:-1], len(keys))) for key, each in sums.items()},
            rewards.earned(window, at)[rows],
        )
        for key, values in (("y", earned), ("squares", earned * earned), ("per", None)):
            sums[key][at], moved[key][at] = 0, np.bincount(cells, values, len(keys))
        return TableRows(keys >> 32, keys & 0xFFFF_FFFF, grid.level, moved)

    def _absorb(self, window: Window, rows: TableRows, earlier: list[TableRows]) -> None:
        self.rows_per_run[window.runs] += window.stops - window.firsts
        self._moments += int(np.count_nonzero(window.dt > 0)) if self._has_observations else window.size
        self.table.level = max(self.table.level, rows.level)
        self.table.reserve(window.runs, rows.places[changes(rows.runs)[1:] - 1], rows.level)
        with np.errstate(over="ignore", invalid="ignore"):
            for each in (rows, *earlier):
                self.table.add(each)

    def merge(self, other: Self, offset: int) -> None:
        self.table.merge(other.table, offset)
        self.rows_per_run.merge(other.rows_per_run, offset)
        self._moments += other._moments

    joins = True

    def join(self, later: Self) -> None:
        self.table.merge(later.table, 0)
        self.rows_per_run.all[:] += later.rows_per_run.all
        self._moments += later._moments

    def blocks(self) -> Blocks:
        """No shorter than about the mean time between rows: shorter ones would show nothing more.

        Observations at one time count once in that, or the empty blocks between them would hide their correlation.
        """
        if not self.rows_per_run.all.any():
            raise NotEnoughDataError("no rows are left after --warmup or --hold before. Check them against the trace.")
        with np.errstate(over="ignore", invalid="ignore"):
            spacing = float(self.table.rows()["length"].sum()) / max(self._moments, 1) * (1 + 1e-9)
            table = self.table.coarsened(int(spacing / self._first_length).bit_length() - 1)
            if not all(np.isfinite(sums).all() for sums in table.rows().values()):
                raise InputError(
                    "the sums overflow: some values are vastly larger than those at the start. Check them."
                )
        return Blocks(self.rewards, table, self._first_length * 2.0**table.level, self.rows_per_run.all)

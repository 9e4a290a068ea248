"""Rewards summed over blocks of equal length, which double in length as the trace grows.

A run's blocks are counted from its own start, and their length is a power of two. So the blocks of any two runs or
inputs can be brought to one length, and then cover the same parts. A block's *place* is its number within its run,
and the *level* is how many times the length has doubled.
"""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import replace
from functools import cached_property, partial
from typing import Protocol, Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, changes
from regencli.errors import Advice, InputError, Message, NotEnoughDataError
from regencli.estimators.blocks import BlockSeries
from regencli.records import frozen
from regencli.results.block_totals import BlockTotals
from regencli.sums.cutter import Absorb
from regencli.sums.grid import Grid, Ruler
from regencli.sums.means import weights
from regencli.sums.rewards import Rewards, power_of_two
from regencli.sums.statistic import Sums
from regencli.sums.table import MAX_CELLS, TableRows, UnitTable, row_keys
from regencli.traces.window import Window

#: A run has at most this many blocks. That is fine enough to place a warm-up, and to resolve any relaxation time that
#: is long enough to matter.
MAX_BLOCKS_PER_RUN = 1 << 12
#: All runs together have at most this many blocks, which bounds the memory used.
MAX_BLOCKS = 1 << 18
#: However many runs there are, each may have this many blocks, so that a warm-up can still be cut.
GUARANTEED_BLOCKS_PER_RUN = 16
#: The first blocks are this many times shorter than the pilot run suggests, since blocks can only grow.
_FIRST_LENGTH_MARGIN = 4
#: A mean time between rows that falls short of a power of two only by rounding counts as that power.
_SPACING_ROUNDING = 1e-9
NO_ROWS_LEFT = Message(
    Advice("no rows are left after --warmup or --hold before.", instead="no rows are left after `warmup`."),
    "Check that the trace goes on beyond the warm-up and has more than one row.",
)


def first_block_length(pilot: list[Window]) -> float:
    """Return the length at which blocks start, which is one row for a discrete trace.

    For a timed trace it is well under the mean time between rows, so that the final length does not depend on the
    pilot run.
    """
    spacing = sum(float(window.dt.sum()) for window in pilot) / sum(window.size for window in pilot)
    if spacing and pilot[0].timed:
        return power_of_two(spacing) / _FIRST_LENGTH_MARGIN
    return 1.0


@frozen
class Blocks:
    """The blocks of all that has been read of a trace. Each is `length` long, except for the last of each run."""

    rewards: Rewards
    table: UnitTable
    length: float
    #: How many rows of the trace each run has.
    rows_per_run: Array

    @property
    def sums(self) -> Sums:
        """The sums of each block, run after run, under the keys that `BlockSums` describes."""
        return self.table.settled().sums

    @cached_property
    def sizes(self) -> Array:
        """How many blocks each run has."""
        return self.table.rows_per_run()

    def series(self, index: int) -> BlockSeries:
        """Return the totals and the denominators of reward `index`, block by block."""
        return BlockSeries(self.sums["y"][index], weights(self.sums, index), self.sizes)

    def per_run(self, values: Array, runs: Array, whole: Array | None = None) -> Array:
        """Sum a value per block over each of these runs. The last axis of `values` runs over the blocks.

        With `whole`, which is as in `Roll`, the parts of a run are added up.
        """
        run_of_block = self.table.settled().runs if whole is None else whole[self.table.settled().runs]
        totals = [np.bincount(run_of_block, row, runs.max() + 1)[runs] for row in np.atleast_2d(values)]
        return np.reshape(totals, (*values.shape[:-1], len(runs)))

    def totals(self) -> BlockTotals:
        """Return the blocks in the form in which a result keeps them."""
        rows = self.table.settled()
        totals = self.sums["y"]
        denominators = np.broadcast_to(self.sums.get("per", self.sums["length"]), totals.shape)
        return BlockTotals(self.length, rows.runs, rows.places, totals, denominators)


class FurtherTerms(Protocol):
    """Other sums over the same blocks as the rewards', such as those of control variates."""

    @property
    def terms(self) -> Sized: ...

    def summed(self, window: Window, grid: Grid) -> Array:
        """Return an array of the shape (terms, blocks)."""


class BlockSums:
    """A collector that sums the rewards over blocks.

    With V a reward less its centre, and w a row's weight, the keys of the sums are:

    - "length": the time that the block covers, or its rows if the trace is discrete;
    - "y": each reward's total, Σ V·w;
    - "squares": each reward's Σ V²·w, or 0 for a rate of impulses or a ratio of totals;
    - "per": each reward's denominator, Σ w. It is left out if every denominator is the length;
    - "terms": the `further` terms, if there are any.
    """

    #: Pieces of one run can be summed apart and then joined. See `Joinable`.
    joins = True

    def __init__(self, rewards: Rewards, first_length: float, further: FurtherTerms | None = None) -> None:
        self._further = further
        self.rewards = rewards
        self._first_length = first_length
        self._has_observations = any(reward.kind == "observation" for reward in rewards.items)
        sums_per_reward = 2 if rewards.by_time else 3
        sums_per_block = sums_per_reward * len(rewards.items) + 1 + (len(further.terms) if further else 0)
        max_blocks = min(MAX_BLOCKS, 2 * MAX_CELLS // sums_per_block)
        self.table = UnitTable(max_blocks, MAX_BLOCKS_PER_RUN, GUARANTEED_BLOCKS_PER_RUN)
        self.rows_per_run = PerRun()
        #: The number of rows so far. If there are observations, rows that share a time count as one.
        self._steps = 0

    def grid(self, window: Window) -> Grid:
        """Return the blocks that the window reaches. They are worked out once for each window."""
        return window.cached_live((self, "grid"), lambda: self._grid(window))

    def _grid(self, window: Window) -> Grid:
        ages = window.ages()
        _, last_blocks = Ruler(self._first_length, rounding=0).reach(window, ages)
        # Any level up to the final one serves, so it does not matter how far other threads have raised the table's.
        level = max(self.table.level, int(last_blocks.max() // MAX_BLOCKS_PER_RUN).bit_length())
        return replace(Ruler(self._first_length * 2.0**level, rounding=0).grid(window, ages), level=level)

    def collect(self, window: Window) -> Absorb:
        grid = self.grid(window)
        rewards = self.rewards

        def summed(values: Array, index: int) -> Array:
            accrues_over_time = rewards.items[index].kind != "observation" or bool(rewards.per)
            return grid.summed(values, spread=window.timed and accrues_over_time)

        shape = len(rewards.items), len(grid.cuts)
        sums = {"length": grid.summed(window.dt, spread=window.timed), "y": np.empty(shape), "squares": np.zeros(shape)}
        with np.errstate(over="ignore", invalid="ignore"):  # `blocks` reports sums that are not finite.
            for index in range(len(rewards.items)):
                earned = rewards.earned(window, index)
                sums["y"][index] = summed(earned, index)
                if rewards.is_average(index):
                    sums["squares"][index] = summed(earned * rewards.centred(window, index), index)
            if not rewards.by_time:
                sums["per"] = rewards.denominators(window, summed)
        if self._further is not None:
            sums["terms"] = self._further.summed(window, grid)
        backdated = [
            self._backdate(window, grid, sums, index)
            for index, reward in enumerate(rewards.items)
            if reward.lag and not rewards.per
        ]
        return partial(self._absorb, window, TableRows(grid.runs, grid.places, grid.level, sums), backdated)

    def _backdate(self, window: Window, grid: Grid, sums: Sums, index: int) -> TableRows:
        """Move the durations of reward `index` from the blocks in which they end to those in which they began.

        The reward is cleared from `sums`, and its sums are returned as rows of their own.
        """
        rows = np.flatnonzero(self.rewards.weights(window, index))
        durations = window.rows.array(self.rewards.items[index].lag or "")[window.live][rows]
        start_times = (window.ages()[rows] - durations).clip(min=0)
        places = (start_times // (self._first_length * 2.0**grid.level)).astype(np.int64)
        runs = window.runs_of(rows)
        keys, block_of_row = np.unique(row_keys(runs, places), return_inverse=True)

        earned = self.rewards.earned(window, index)[rows]
        moved = {name: np.zeros((*values.shape[:-1], len(keys))) for name, values in sums.items()}
        moved["y"][index] = np.bincount(block_of_row, earned, len(keys))
        moved["squares"][index] = np.bincount(block_of_row, earned * earned, len(keys))
        moved["per"][index] = np.bincount(block_of_row, minlength=len(keys))
        for name in ("y", "squares", "per"):
            sums[name][index] = 0
        return TableRows.from_keys(keys, grid.level, moved)

    def _absorb(self, window: Window, rows: TableRows, backdated: list[TableRows]) -> None:
        self.rows_per_run[window.runs] += window.stops - window.firsts
        self._steps += int(np.count_nonzero(window.dt > 0)) if self._has_observations else window.size
        self.table.level = max(self.table.level, rows.level)
        last_places = rows.places[changes(rows.runs)[1:] - 1]
        self.table.reserve(window.runs, last_places, rows.level)
        with np.errstate(over="ignore", invalid="ignore"):
            for part in (rows, *backdated):
                self.table.add(part)

    def merge(self, other: Self, offset: int) -> None:
        self.table.merge(other.table, offset)
        self.rows_per_run.merge(other.rows_per_run, offset)
        self._steps += other._steps

    def join(self, later: Self) -> None:
        """Take in the sums over the next piece of the same run."""
        self.table.merge(later.table, 0)
        self.rows_per_run.all[:] += later.rows_per_run.all
        self._steps += later._steps

    def blocks(self) -> Blocks:
        """Return the blocks so far, no shorter than about the mean time between rows. Shorter ones show nothing more.

        Observations that share a time count as one row here, or the empty blocks between them would hide their
        correlation.
        """
        if not self.rows_per_run.all.any():
            raise NotEnoughDataError(NO_ROWS_LEFT)
        with np.errstate(over="ignore", invalid="ignore"):
            total_length = float(self.table.rows()["length"].sum())
            spacing = total_length / max(self._steps, 1) * (1 + _SPACING_ROUNDING)
            level_of_spacing = int(spacing / self._first_length).bit_length() - 1
            table = self.table.coarsened(level_of_spacing)
            if not all(np.isfinite(sums).all() for sums in table.rows().values()):
                raise InputError(
                    "the sums overflow: some values are vastly larger than those at the start. Check them."
                )
        return Blocks(self.rewards, table, self._first_length * 2.0**table.level, self.rows_per_run.all)

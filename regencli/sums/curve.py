"""Rewards summed over the stretches [k·step, (k + 1)·step) of the clock, for each run."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import UsageError
from regencli.records import frozen
from regencli.sums.cutter import Absorb
from regencli.sums.grid import Grid, Ruler
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums
from regencli.sums.table import TableRows, UnitTable
from regencli.traces.window import Window

#: A curve may have this many stretches. No chart shows more, and a step that gives more is most likely a slip.
MOST_STRETCHES = 10_000
#: A *cell* is one stretch of one run, and the estimates need a table of all cells. Up to this many take some 400 MB...
FEW_CELLS = 1 << 23
#: ...and beyond that, the table may be at most this many times as large as the cells that hold data.
MOST_CELLS_PER_FILLED_CELL = 4
#: The rows that are read at one time may reach this many cells, which take a few gigabytes.
MOST_CELLS_AT_A_TIME = 1 << 25
#: Counted from here, a period of a day starts at midnight, and one of a week on Monday.
_A_MONDAY = "1970-01-05T00:00:00"


def stretch_grid(window: Window, ruler: Ruler, most_per_run: float) -> Grid:
    """Return the stretches that the window reaches. A stretch's place is its number k, which may be negative."""
    rows = np.arange(window.size)
    if ruler.period is None or not window.clock.dated:
        times = window.shown_times(rows)
    else:
        times = window.times(rows) + -window.moment(_A_MONDAY, "--period", rows) % ruler.period
    first_places, last_places = ruler.reach(window, times)
    require_few_stretches(float((last_places - first_places).max()) + 1, ruler.step, most_per_run)
    require_few_stretches(float((last_places - first_places).sum()), ruler.step, MOST_CELLS_AT_A_TIME)
    return ruler.grid(window, times)


def start_of_stretch(place: int, step: float) -> float:
    """Return the time by which a point is named, without the rounding error of 3 times 0.1."""
    return float(f"{place * step:.12g}")


def require_few_stretches(count: float, step: float, most: float) -> None:
    if count > most:
        raise UsageError(
            f"--curve {step:g} cuts the runs into over {most:,.0f} stretches. Give a longer step. "
            "On a clock of date-times it is in seconds, so an hour is 3600."
        )


def stretch_sums(window: Window, grid: Grid, rewards: Rewards) -> Sums:
    """Return each stretch's "length", and each reward's total "y" and its denominator "per". No reward is centred.

    A level is shared among the stretches as its holding time is. A lump or an observation counts where its row starts.
    """
    length = grid.summed(window.dt, spread=window.timed)
    y, per = np.empty((2, len(rewards.items), len(grid.cuts)))
    for index, reward in enumerate(rewards.items):
        is_by_time = window.timed and reward.kind != "observation" and rewards.per is None
        weights = rewards.weights(window, index)
        is_the_length = weights is window.dt and is_by_time == window.timed
        per[index] = length if is_the_length else grid.summed(weights, spread=is_by_time)
        if rewards.is_average(index):
            y[index] = grid.summed(rewards.earned(window, index), spread=is_by_time)
            continue
        values, _ = rewards.values(window, index)
        amounts = values if reward.impulse else values * rewards.shares(window, index)
        # A counter's gain, or an impulse that is paid later than its row starts, accrues while the row holds.
        accrues = reward.kind in ("level", "counter") or (reward.impulse and window.pays_late(reward.expression))
        y[index] = grid.summed(amounts, spread=window.timed and accrues)
    return {"length": length, "y": y, "per": per}


@frozen
class Curves:
    """The sums of some runs over all the stretches that any of them reaches."""

    #: The number k of each stretch.
    places: Array
    #: How much of each stretch each run covers, with the shape (stretches, runs).
    length: Array
    #: The rewards' totals and their denominators, with the shape (rewards, stretches, runs).
    y: Array
    tau: Array

    @cached_property
    def reaches(self) -> Array:
        """Whether each run lasts into each stretch, with the shape (stretches, runs)."""
        return (self.length > 0) | (self.tau > 0).any(axis=0)


class CurveSums:
    """A collector that sums the rewards over each run's stretches. Without a `step`, each run is one stretch."""

    def __init__(self, rewards: Rewards, step: float | None) -> None:
        self._rewards = rewards.for_curves()
        self._step = step
        self._table = UnitTable(max_rows=1 << 62)
        #: The table's places cannot be negative, so they are counted from this stretch. It is set by the first window.
        self._first_place: int | None = None

    def collect(self, window: Window) -> Absorb:
        if self._step is None:
            grid = Grid.of_whole_runs(window)
        else:
            grid = stretch_grid(window, Ruler(self._step), MOST_STRETCHES)
        return partial(self._add, grid.runs, grid.places, stretch_sums(window, grid, self._rewards))

    def _add(self, runs: Array, places: Array, sums: Sums) -> None:
        if self._first_place is None:
            self._first_place = int(places[0]) - MOST_STRETCHES
        places = places - self._first_place
        require_few_stretches(float(np.abs(places - MOST_STRETCHES).max()) + 1, self._step or 0, MOST_STRETCHES)
        self._table.add(TableRows(runs, places, 0, sums))

    def merge(self, other: Self, offset: int) -> None:
        if other._first_place is not None:
            rows = other._table.settled()
            self._add(rows.runs + offset, rows.places + other._first_place, dict(rows.sums))

    def curves(self, whole: Array, runs: Array, also_reached: Array) -> Curves:
        """Return the sums of these runs, whose numbers must be in order. `whole` is as in `Roll`.

        The stretches are those in which some run has a row, and those whose places are `also_reached`.
        """
        assert self._first_place is not None
        rows = self._table.settled()
        is_wanted = np.isin(whole[rows.runs], runs)
        places = np.union1d(rows.places[is_wanted] + self._first_place, also_reached)
        if len(places) * len(runs) > max(FEW_CELLS, MOST_CELLS_PER_FILLED_CELL * len(rows.runs)):
            raise UsageError(
                f"--curve {self._step:g} has {len(places):,} stretches, but few of the {len(runs):,} runs have rows in "
                "most of them, and a table of them all would take too much memory. Give a longer step, or keep only "
                "the early rows with --where."
            )
        cells = np.searchsorted(places, rows.places + self._first_place), np.searchsorted(runs, whole[rows.runs])

        def laid_out(sums: Array) -> Array:
            full = np.zeros((*sums.shape[:-1], len(places), len(runs)))
            np.add.at(full.T, (cells[1][is_wanted], cells[0][is_wanted]), sums[..., is_wanted].T)
            return full

        return Curves(places, *(laid_out(rows.sums[key]) for key in ("length", "y", "per")))

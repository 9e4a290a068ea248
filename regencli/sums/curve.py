"""Rewards summed over the stretches [k·step, (k + 1)·step) of the clock, for each run."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, places_within
from regencli.errors import UsageError
from regencli.sums.blocks import BlockGrid
from regencli.sums.cutter import Absorb
from regencli.sums.rewards import Rewards
from regencli.sums.statistic import Sums
from regencli.sums.table import TableRows, UnitTable
from regencli.traces.window import Window

#: A curve may have this many stretches. No chart shows more, and a step that gives more is most likely a slip.
MOST_STRETCHES = 10_000
#: A time that falls short of a stretch's start by this share of a step is at its start, as 0.3 is for the step 0.1.
_ROUNDING = 1e-9
#: Counted from here, a period of a day starts at midnight, and one of a week on Monday.
_A_MONDAY = "1970-01-05T00:00:00"


@dataclass(frozen=True)
class Ruler:
    """Cuts the clock into numbered stretches of one `step`. With a `period`, the cuts start afresh in each period."""

    step: float
    period: float | None = None

    @property
    def phases(self) -> int:
        """How many stretches a period has. The last is shorter if the period is no whole number of steps."""
        assert self.period is not None
        return max(math.ceil(self.period / self.step - _ROUNDING), 1)

    def places(self, times: Array) -> Array:
        """Return the number of the stretch in which each time lies."""
        if self.period is None:
            return np.floor(times / self.step + _ROUNDING)
        periods = np.floor((times + _ROUNDING * self.step) / self.period)
        phases = np.floor((times - periods * self.period) / self.step + _ROUNDING)
        return periods * self.phases + phases.clip(0, self.phases - 1)

    def starts(self, places: Array) -> Array:
        """Return the time at which each of these stretches starts."""
        if self.period is None:
            return places * self.step
        periods, phases = np.divmod(places, self.phases)
        return periods * self.period + phases * self.step

    def times(self, window: Window) -> Array:
        """Return when each row starts. Periods of date-times are counted from a Monday's midnight."""
        rows = np.arange(window.size)
        if self.period is None or not window.clock.dated:
            return window.shown_times(rows)
        return window.times(rows) + -window.moment(_A_MONDAY, "--period", rows) % self.period


def stretch_grid(window: Window, step: float, most_per_run: float, period: float | None = None) -> BlockGrid:
    """Return the stretches that the window reaches. A stretch's place is its number k, which may be negative."""
    ruler, rounding = Ruler(step, period), _ROUNDING * step
    times = ruler.times(window)
    last_rows = window.stops - 1
    first_places = ruler.places(times[window.firsts])
    # A run's last stretch is the one in which its last row starts, or in which that row's holding time ends.
    ends = times[last_rows] + (window.dt[last_rows] if window.timed else 0)
    ending_places = ruler.places(ends)
    ending_places -= ends - ruler.starts(ending_places) <= rounding
    last_places = np.maximum(ruler.places(times[last_rows]), ending_places)
    require_few_stretches(float((last_places - first_places).max()) + 1, step, most_per_run)
    per_run = (last_places - first_places).astype(np.int64) + 1
    steps_from_first = places_within(per_run)
    places = np.repeat(first_places.astype(np.int64), per_run) + steps_from_first
    starts = ruler.starts(places)

    if len(per_run) == 1:
        cuts = np.searchsorted(times, starts - rounding)
        cuts[0] = 0
    else:
        offsets = np.repeat(edges_of(per_run)[:-1] - first_places, window.stops - window.firsts)
        cuts = np.searchsorted(ruler.places(times) + offsets, np.arange(len(places)))
    spans = window.dt[cuts - 1]
    past_edge = times[cuts - 1] + spans - starts
    past_edge[(steps_from_first == 0) | (past_edge < rounding)] = 0
    overhang = np.divide(past_edge, spans, out=np.zeros(len(cuts)), where=spans > 0)
    return BlockGrid(np.repeat(window.runs, per_run), places, 0, cuts, overhang.clip(0, 1))


def require_few_stretches(count: float, step: float, most: float) -> None:
    if count > most:
        raise UsageError(
            f"--curve {step:g} cuts the runs into over {most:,.0f} stretches. Give a longer step. "
            "On a clock of date-times it is in seconds, so an hour is 3600."
        )


def stretch_sums(window: Window, grid: BlockGrid, rewards: Rewards) -> Sums:
    """Return each stretch's "length", and each reward's centred total "y" and its denominator "per".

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
        y[index] = grid.summed(amounts, spread=window.timed and accrues) - rewards.centres[index] * per[index]
    return {"length": length, "y": y, "per": per}


@dataclass(frozen=True)
class Curves:
    """The sums of some runs over all the stretches that any of them reaches."""

    #: The number k of each stretch.
    places: Array
    #: How much of each stretch each run covers, with the shape (stretches, runs).
    length: Array
    #: The rewards' centred totals and their denominators, with the shape (rewards, stretches, runs).
    y: Array
    tau: Array


class CurveSums:
    """A collector that sums the rewards over each run's stretches. Without a `step`, each run is one stretch."""

    def __init__(self, rewards: Rewards, step: float | None) -> None:
        self._rewards = rewards
        self._step = step
        self._table = UnitTable(max_rows=1 << 62)
        #: The table's places cannot be negative, so they are counted from this stretch. It is set by the first window.
        self._first_place: int | None = None

    def collect(self, window: Window) -> Absorb:
        if self._step is None:
            grid = BlockGrid.of_whole_runs(window)
        else:
            grid = stretch_grid(window, self._step, MOST_STRETCHES)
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

    def curves(self, runs: Array) -> Curves:
        """Return the sums of these runs, whose numbers must be in order."""
        assert self._first_place is not None
        rows = self._table.settled()
        is_wanted = np.isin(rows.runs, runs)
        places, stretch_of_row = np.unique(rows.places[is_wanted], return_inverse=True)
        run_of_row = np.searchsorted(runs, rows.runs[is_wanted])

        def laid_out(sums: Array) -> Array:
            full = np.zeros((*sums.shape[:-1], len(places), len(runs)))
            full[..., stretch_of_row, run_of_row] = sums[..., is_wanted]
            return full

        return Curves(places + self._first_place, *(laid_out(rows.sums[key]) for key in ("length", "y", "per")))

"""Cuts the clock into equal steps, and sums the rows of a window over them.

The steps are the *blocks* of the methods for means, which are counted from each run's start, or the *stretches* of a
curve, which follow the clock itself. Either way, a step's *place* is its number.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import edges_of, places_within
from regencli.records import frozen
from regencli.traces.window import Window


@frozen
class Ruler:
    """Numbers the steps of one length. With a `period`, the steps start afresh in each period."""

    step: float
    period: float | None = None
    #: A time that falls short of a step's start by this share of a step is at its start, as 0.3 is for the step 0.1.
    rounding: float = 1e-9

    @property
    def phases(self) -> int:
        """How many steps a period has. The last is shorter if the period is no whole number of steps."""
        assert self.period is not None
        return max(math.ceil(self.period / self.step - self.rounding), 1)

    def places(self, times: Array) -> Array:
        """Return the number of the step in which each time lies."""
        if self.period is None:
            places = times / self.step
            places += self.rounding
            return np.floor(places, out=places)
        periods = np.floor((times + self.rounding * self.step) / self.period)
        phases = np.floor((times - periods * self.period) / self.step + self.rounding)
        return periods * self.phases + phases.clip(0, self.phases - 1)

    def starts(self, places: Array) -> Array:
        """Return the time at which each of these steps starts."""
        if self.period is None:
            return places * self.step
        periods, phases = np.divmod(places, self.phases)
        return periods * self.period + phases * self.step

    def reach(self, window: Window, times: Array) -> tuple[Array, Array]:
        """Return the first and the last place of each of the window's runs, whose live rows start at `times`.

        A run's last step is the one in which its last row starts, or in which that row's holding time ends.
        """
        last_rows = window.stops - 1
        ends = times[last_rows] + window.dt[last_rows] * window.timed
        ending_places = self.places(ends)
        ending_places -= ends - self.starts(ending_places) <= self.rounding * self.step
        return self.places(times[window.firsts]), np.maximum(self.places(times[last_rows]), ending_places)

    def grid(self, window: Window, times: Array) -> Grid:
        """Return the steps that the window reaches. The caller sees to it that they are not too many."""
        first_places, last_places = self.reach(window, times)
        per_run = (last_places - first_places).astype(np.int64) + 1
        steps_from_first = places_within(per_run)
        places = np.repeat(first_places.astype(np.int64), per_run) + steps_from_first
        starts, slack = self.starts(places), self.rounding * self.step
        if len(per_run) == 1:
            cuts = np.searchsorted(times, starts - slack)
            cuts[0] = 0
        else:
            step_of_row = self.places(times)
            step_of_row += np.repeat(edges_of(per_run)[:-1] - first_places, window.stops - window.firsts)
            cuts = np.searchsorted(step_of_row, np.arange(len(places)))

        holding_times = window.dt[cuts - 1]
        time_past_edge = times[cuts - 1] + holding_times - starts
        # The row before a run's first step is not of this run and window.
        time_past_edge[(steps_from_first == 0) | (time_past_edge < slack)] = 0
        overhang = np.divide(time_past_edge, holding_times, out=np.zeros(len(cuts)), where=holding_times > 0)
        return Grid(np.repeat(window.runs, per_run), places, cuts, overhang.clip(0, 1))


@frozen
class Grid:
    """The steps that a window reaches, and how its rows fall into them."""

    #: Each step's run, and its place in that run.
    runs: Array
    places: Array
    #: Step j has the live rows from `cuts[j]` up to the next cut. It may have none.
    cuts: Array
    #: The share of the holding time of the row before `cuts[j]` that lies in step j or later.
    overhang: Array
    #: For blocks, how many times their length has doubled.
    level: int = 0

    @classmethod
    def of_whole_runs(cls, window: Window) -> Grid:
        """Return the grid in which each run is a single step."""
        nothing = np.zeros(len(window.runs), np.int64)
        return cls(window.runs, nothing, window.firsts, nothing)

    @cached_property
    def _cuts_are_distinct(self) -> bool:
        return bool((self.cuts[1:] > self.cuts[:-1]).all())

    def summed(self, values: Array, *, spread: bool) -> Array:
        """Return the sum of the rows' values in each step.

        A row counts in the step in which it starts. With `spread`, it is shared among steps as its holding time is.
        """
        if self._cuts_are_distinct and self.cuts[-1] < len(values):
            sums = np.add.reduceat(values, self.cuts)
        else:
            has_rows = self.cuts < np.append(self.cuts[1:], len(values))
            sums = np.zeros(len(self.cuts))
            sums[has_rows] = np.add.reduceat(values, self.cuts[has_rows])
        if spread:
            carried_over = values[self.cuts - 1] * self.overhang
            sums += carried_over
            sums[:-1] -= carried_over[1:]
        return sums

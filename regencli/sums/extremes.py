"""The most extreme rows of each reward, on either side of its centre. The test for heavy tails works from them."""

from __future__ import annotations

from dataclasses import field, replace
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.records import frozen
from regencli.sums.cutter import Absorb, JoinsByMerging
from regencli.sums.rewards import Rewards
from regencli.traces.window import Window

#: At most this many rows are kept on each side. The test then looks at some 200, and at the rest for context.
KEPT_ROWS = 1536
#: The finds of several windows are sorted in together, which is quicker than one at a time. They wait until they are
#: this many rows, each window counting for some more, so that they take little memory on a wide table.
_MOST_WAITING_ROWS, _ROWS_PER_WAITING_WINDOW = KEPT_ROWS // 2, 50


@frozen
class Extremes:
    """All the rows on one side of the centre whose distance from it exceeds `floor`, in no particular order.

    The floor is 0 until there are too many such rows, and then the largest distance that finds no room. Rows that tie
    with it are all left out, so what is kept does not depend on the order in which the rows came.
    """

    distances: Array = field(default_factory=partial(np.zeros, 0))
    #: Each row's run, and how long that had lasted.
    runs: Array = field(default_factory=partial(np.zeros, 0, np.int64))
    ages: Array = field(default_factory=partial(np.zeros, 0))
    #: The holding time that is a factor of each distance. It is 1 for a reward that is not weighted by time.
    holding_times: Array = field(default_factory=partial(np.zeros, 0))
    floor: float = 0.0

    def together_with(self, *others: Extremes) -> Extremes:
        parts = (self, *others)
        distances = np.concatenate([part.distances for part in parts])
        kept, floor = _largest(distances, max(part.floor for part in parts))
        runs, ages = np.concatenate([part.runs for part in parts]), np.concatenate([part.ages for part in parts])
        holding_times = np.concatenate([part.holding_times for part in parts])
        return Extremes(distances[kept], runs[kept], ages[kept], holding_times[kept], floor)

    def after(self, warmup: float) -> Extremes:
        """Return those that come after a warm-up of this length."""
        kept = self.ages >= warmup
        return Extremes(self.distances[kept], self.runs[kept], self.ages[kept], self.holding_times[kept], self.floor)


def _largest(distances: Array, floor: float) -> tuple[Array, float]:
    """Return the indices of the distances to keep, and the floor that they exceed, which is at least the one given."""
    rows = np.flatnonzero(distances > floor)
    if len(rows) <= KEPT_ROWS:
        return rows, floor
    candidates = distances[rows]
    floor = float(np.partition(candidates, -KEPT_ROWS - 1)[-KEPT_ROWS - 1])
    return rows[candidates > floor], floor


class ExtremeRows(JoinsByMerging):
    """A collector of the rows that add most to each reward's total, and of those that take most from it.

    A row's amount is its value less the centre, times its weight or holding time. It is these amounts that must have a
    finite variance: a vast level that lasts a moment does no harm. Conditions are bounded, and are passed over.
    """

    def __init__(self, rewards: Rewards) -> None:
        self._rewards = rewards
        #: The extremes for each reward's index and side, which is 1 above the centre and −1 below it.
        self._sides = {
            (index, side): Extremes()
            for index, reward in enumerate(rewards.items)
            if not reward.expression.node.is_condition and not reward.is_placeholder
            for side in (1, -1)
        }
        #: Finds that have yet to be set against those. Late in a trace a window has only a few, so they wait for more.
        self._waiting: dict[tuple[int, int], list[Extremes]] = {key: [] for key in self._sides}

    def of(self, index: int) -> list[Extremes]:
        """Return the extremes on both sides of a reward, or none if it is a condition."""
        return [self._settled((index, side)) for side in (1, -1) if (index, side) in self._sides]

    @np.errstate(over="ignore", invalid="ignore")  # The blocks report sums that are not finite.
    def collect(self, window: Window) -> Absorb:
        found = {}
        # A floor only rises, so it does not matter how far other threads have raised it.
        for (index, side), so_far in list(self._sides.items()):
            amounts = self._rewards.earned(window, index)
            rows = np.flatnonzero(amounts > so_far.floor if side > 0 else amounts < -so_far.floor)
            if len(rows):
                kept, floor = _largest(side * amounts[rows], so_far.floor)
                rows = rows[kept]
                runs = window.runs_of(rows)
                reward = self._rewards.items[index]
                held = window.dt[rows] if reward.kind == "level" and not reward.weight else np.ones(len(rows))
                found[index, side] = Extremes(side * amounts[rows], runs, window.ages()[rows], held, floor)
        return partial(self._absorb, found)

    def _absorb(self, found: dict[tuple[int, int], Extremes]) -> None:
        for key, extremes in found.items():
            waiting = self._waiting[key]
            waiting.append(extremes)
            waiting_rows = sum(len(each.runs) + _ROWS_PER_WAITING_WINDOW for each in waiting)
            if waiting_rows >= _MOST_WAITING_ROWS or extremes.floor > self._sides[key].floor:
                self._settled(key)

    def _settled(self, key: tuple[int, int]) -> Extremes:
        if self._waiting[key]:
            self._sides[key] = self._sides[key].together_with(*self._waiting[key])
            self._waiting[key] = []
        return self._sides[key]

    def merge(self, other: Self, offset: int) -> None:
        theirs = {key: other._settled(key) for key in other._sides}
        self._absorb({key: replace(each, runs=each.runs + offset) for key, each in theirs.items()})

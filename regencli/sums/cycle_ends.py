"""The data for two checks of generated cycles: the states at their ends, and impulses on their closing rows."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import ranges
from regencli.columns.types import identities
from regencli.expressions.parser import Expression
from regencli.sums.cutter import Absorb, CycleBatch
from regencli.sums.statistic import Statistic, Sums, copied, segment_ends, stacked
from regencli.traces.window import Window

#: The end states of this many cycles are kept for each run. That is enough to see a difference of one in a hundred.
KEPT_ENDS = 1 << 16


class UnpaidImpulses:
    """A collector that counts the closing rows with an impulse. Such a row only ends its cycle, and earns nothing."""

    def __init__(self, impulses: list[Expression], per: Expression | None) -> None:
        candidates = impulses if per is None else [*impulses, per]
        # An impulse that belongs to the step into a row is paid on the row before, so it is never lost.
        self._impulses = [impulse for impulse in candidates if not impulse.node.describes_step]
        self.rows = 0

    def collect(self, window: Window) -> Absorb:
        closing = window.to_all_rows(window.to_live_rows(window.closing))
        is_unpaid = np.zeros(len(closing), bool)
        for impulse in self._impulses:
            is_unpaid |= np.nan_to_num(window.numbers(impulse)[closing]) != 0
        return partial(self._count, int(is_unpaid.sum()))

    def _count(self, rows: int) -> None:
        self.rows += rows

    def merge(self, other: Self, offset: int) -> None:
        self.rows += other.rows


class EndStates(Statistic):
    """The state on each cycle's first row and on its last, under the keys "first" and "last".

    A numeric state stands as itself, so that it sorts by size. Any other state stands as its identity.
    """

    of_first_row = ("first",)

    def __init__(self, state: Expression) -> None:
        self._state = state

    def segments(self, window: Window, cuts: Array) -> Sums:
        states = window.values(self._state)[window.live]
        ends = segment_ends(window, cuts) - 1
        if isinstance(states, np.ndarray):
            return {"first": states[cuts].astype(float), "last": states[ends].astype(float)}
        return {"first": identities(states[cuts]).astype(float), "last": identities(states[ends]).astype(float)}

    def join(self, earlier: Sums, later: Sums) -> Sums:
        return super().join(earlier, later) | {"last": later["last"]}


class FirstCycles:
    """A sink that keeps the first `KEPT_ENDS` cycles of each run."""

    def __init__(self) -> None:
        self._kept: list[Sums] = []

    def take(self, batch: CycleBatch) -> None:
        if batch.earlier.min() < KEPT_ENDS:
            stops = np.minimum(batch.edges[1:], batch.edges[:-1] + KEPT_ENDS - batch.earlier)
            self._kept.append(copied(batch.cycles, ranges(batch.edges[:-1], stops)))

    def merge(self, other: Self, offset: int) -> None:
        self._kept += other._kept

    def cycles(self) -> Sums:
        return stacked(self._kept)

"""What generated cycles are checked by: the states at their two ends, and impulses on their closing rows."""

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

KEPT_ENDS = 1 << 16  # cycles per run: enough to see a difference of one in a hundred


class UnpaidImpulses:
    """Counts the closing rows that have a lump, which such rows do not earn."""

    def __init__(self, impulses: list[Expression], per: Expression | None) -> None:
        self._lumps = [lump for lump in (*impulses, per) if lump is not None and not lump.node.is_of_step]
        self.rows = 0

    def collect(self, window: Window) -> Absorb:
        closing = window.among_all(window.own(window.closing))
        lumps = [np.nan_to_num(window.numbers(lump)[closing]) != 0 for lump in self._lumps]
        return partial(self._count, int(np.any(lumps, axis=0).sum()) if lumps else 0)

    def _count(self, rows: int) -> None:
        self.rows += rows

    def merge(self, other: Self, offset: int) -> None:
        self.rows += other.rows


class EndStates(Statistic):
    """The state on each cycle's first row and on its last, as keys that sort numbers by size."""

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
    """A sink that keeps each run's first cycles."""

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

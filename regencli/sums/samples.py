"""Collectors that keep rows rather than sums: reward values for quantiles, and the two ends of generated cycles."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, places_within, ranges
from regencli.columns.types import identities
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker
from regencli.sums.cutter import Absorb, CycleBatch, CycleCutter, cut_rows
from regencli.sums.spool import Spool
from regencli.sums.statistic import Statistic, Sums, copied, segment_ends, stacked
from regencli.sums.table import CycleTable
from regencli.traces.layout import Reward
from regencli.traces.window import Window

KEPT_ENDS = 1 << 16  # cycles per run: enough to see a difference of one in a hundred


class RewardValues:
    """Each row's holding time and rate rewards, spooled."""

    def __init__(self, marker: Marker, rewards: tuple[Reward, ...]) -> None:
        self._marker, self._rewards = marker, rewards
        self._spool = Spool()
        self._begun = PerRun()  # cycles so far

    def collect(self, window: Window) -> Absorb:
        values = {str(at): window.amounts(r.expression) for at, r in enumerate(self._rewards) if not r.impulse}
        return partial(self._absorb, window, values | {"dt": window.dt})

    def _absorb(self, window: Window, values: Sums) -> None:
        cuts, edges, begins = cut_rows(self._marker, window)
        sizes, begun = np.diff(edges), self._begun[window.runs] + begins
        self._begun[window.runs] = begun + sizes - 1
        cycles = np.repeat(begun - 1, sizes) + places_within(sizes)
        self._spool.add(0, values | {"cuts": cuts, "runs": np.repeat(window.runs, sizes), "cycles": cycles})

    def merge(self, other: Self, offset: int) -> None:
        self._spool.merge(other._spool, offset)

    def replay(self, at: int, cutter: CycleCutter[CycleTable]) -> Iterator[tuple[Array, Array, Array]]:
        """Chunks of reward `at`: values, holding times, and each row's unit.

        Units number the rows of the cutter's table, and then each run's tail. Heads are left out.
        """
        table, complete = cutter.sink, cutter.cycles_per_run
        for offset, record in self._spool.records([str(at), "dt", "cuts", "runs", "cycles"]):
            runs, cycles = record["runs"] + offset, record["cycles"]
            places = np.searchsorted(cutter.runs, runs)
            units = np.where(cycles < complete[places], table.row_of(runs, cycles), len(table.settled().runs) + places)
            stops = np.append(record["cuts"][1:], len(record["dt"]))
            rows = ranges(record["cuts"], stops * (cycles >= 0))
            yield record[str(at)][rows], record["dt"][rows], np.repeat(units, stops - record["cuts"])[rows]


class UnpaidImpulses:
    """Counts the closing rows that have a lump, which such rows do not earn."""

    def __init__(self, impulses: list[Expression], per: Expression | None) -> None:
        self._lumps = [*impulses, *filter(None, [per])]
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

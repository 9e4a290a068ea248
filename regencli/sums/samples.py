"""Collectors that keep rows rather than sums: reward values for quantiles, and the two ends of generated cycles."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities
from regencli.expressions.parser import Expression
from regencli.marking.markers import Marker
from regencli.sums.cutter import CycleCutter, Run
from regencli.sums.spool import Spool
from regencli.sums.statistic import Statistic, Sums, copied, segment_ends, stacked
from regencli.sums.table import CycleTable
from regencli.traces.layout import Reward
from regencli.traces.window import RunKey, Window

KEPT_ENDS = 1 << 16  # cycles per run: enough to see a difference of one in a hundred


class RewardValues:
    """Each row's holding time and rate rewards, spooled."""

    def __init__(self, marker: Marker, rewards: tuple[Reward, ...]) -> None:
        self._marker, self._rewards = marker, rewards
        self._spool = Spool()

    def reduce(self, window: Window) -> Sums:
        values = {str(at): window.amounts(r.expression) for at, r in enumerate(self._rewards) if not r.impulse}
        return values | {"dt": window.dt, "starts": self._marker.starts(window)}

    def absorb(self, window: Window, reduced: Sums) -> None:
        self._spool.add(window.run, reduced)

    def merge(self, other: Self) -> None:
        self._spool.merge(other._spool)

    def replay(self, at: int, cutter: CycleCutter[CycleTable]) -> Iterator[tuple[Array, Array, Array]]:
        """Chunks of reward `at`: values, holding times, and each row's unit.

        Units number the rows of the cutter's table, and then each run's tail. Heads are left out.
        """
        size, runs = cutter.sink.cycles_per_row, cutter.runs
        firsts = np.cumsum([0, *(-(-run.cycles // size) for run in runs)])
        places = {run.key: (run.cycles, firsts[number], firsts[-1] + number) for number, run in enumerate(runs)}
        begun: dict[RunKey, int] = {}
        for key, record in self._spool:
            complete, first_unit, tail_unit = places[key]
            starts, before = record["starts"], begun.get(key, 0)
            begun[key] = before + len(starts)
            cycles = np.arange(before - 1, before + len(starts))
            units = np.where(cycles < complete, first_unit + cycles // size, tail_unit)
            units = np.repeat(units, np.diff(starts, prepend=0, append=len(record["dt"])))
            skip = 0 if before else starts[0] if len(starts) else len(units)
            yield record[str(at)][skip:], record["dt"][skip:], units[skip:]


class UnpaidImpulses:
    """Counts the closing rows that have a lump, which such rows do not earn."""

    def __init__(self, impulses: list[Expression], per: Expression | None) -> None:
        self._lumps = [*impulses, *filter(None, [per])]
        self.rows = 0

    def reduce(self, window: Window) -> int:
        closing = window.own(window.closing) + window.live.start
        lumps = [np.nan_to_num(window.numbers(lump)[closing]) != 0 for lump in self._lumps]
        return int(np.any(lumps, axis=0).sum()) if lumps else 0

    def absorb(self, window: Window, reduced: int) -> None:
        self.rows += reduced

    def merge(self, other: Self) -> None:
        self.rows += other.rows


class EndStates(Statistic):
    """The state on each cycle's first row and on its last, as keys that sort numbers by size."""

    of_first_row = ("start", "first")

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

    def add(self, run: Run, cycles: Sums, following: Sums | None) -> None:
        if run.cycles < KEPT_ENDS:
            self._kept.append(copied(cycles, slice(KEPT_ENDS - run.cycles)))

    def merge(self, other: Self) -> None:
        self._kept += other._kept

    def cycles(self) -> Sums:
        return stacked(self._kept)

"""Sums over cycles in flat memory: a row per cycle up to a cap, then neighbouring rows added pairwise.

Totals are unchanged by that, so the ratio, the TAVC and Tin's correction stay exact. No row spans two runs, and
which cycles share a row depends only on how many cycles each run has, not on how the trace was read.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.sums.cutter import Run
from regencli.sums.statistic import Statistic, Sums, copied, count, sliced, stacked
from regencli.traces.window import RunKey

MAX_ROWS = 1 << 16  # so many that a jackknife over rows is as good as one over cycles
MAX_CELLS = 1 << 21  # 16 MiB, for tables with wide rows
MIN_ROWS = 1 << 10
#: Single cycles are also kept from the start of the first few runs, for tests that grouping would blind.
SAMPLED_RUNS, SAMPLED_CYCLES = 8, 1 << 14
_SAMPLED_FIELDS = ("length", "per", "y")


class CycleTable:
    def __init__(self, statistic: Statistic, max_cells: int = MAX_CELLS) -> None:
        self._statistic, self._max_cells = statistic, max_cells
        self.cycles_per_row = 1
        self.longest = 0.0
        self._pieces: dict[RunKey, list[Sums]] = {}
        self._cycles: dict[RunKey, int] = {}
        self._samples: dict[RunKey, list[Sums]] = {}
        self._rows = 0
        self._cap = 0

    def add(self, run: Run, cycles: Sums, following: Sums | None) -> None:
        if sum(run.key) < SAMPLED_RUNS and run.cycles < SAMPLED_CYCLES:
            sample = {key: cycles[key] for key in _SAMPLED_FIELDS if key in cycles}
            self._samples.setdefault(run.key, []).append(copied(sample, slice(SAMPLED_CYCLES - run.cycles)))
        self.longest = max(self.longest, float(cycles["length"].max()))
        terms, number = self._statistic.terms(cycles, run.previous), count(cycles)
        if not self._cap:
            width = sum(int(np.prod(value.shape[:-1])) for value in terms.values())
            self._cap = min(max(self._max_cells // width, MIN_ROWS), MAX_ROWS)
        while (run.cycles + number - 1) // self.cycles_per_row >= self._cap:  # as `_shrink` would, but with less to add
            self._halve()
        pieces = self._pieces.setdefault(run.key, [])
        self._cycles[run.key] = run.cycles + number
        if room := min(-run.cycles % self.cycles_per_row, number):  # in the run's last row
            for key, value in terms.items():
                pieces[-1][key][..., -1] += value[..., :room].sum(axis=-1)
        if room < number:
            pieces.append(_added_up(sliced(terms, slice(room, None)), self.cycles_per_row))
            self._rows += count(pieces[-1])
        self._shrink()

    def _shrink(self) -> None:
        while self._rows - len(self._pieces) >= max(self._cap, 1):
            self._halve()

    def _halve(self) -> None:
        self.cycles_per_row *= 2
        for key, pieces in self._pieces.items():
            self._pieces[key] = [_added_up(stacked(pieces), 2)]
        self._rows = sum(count(pieces[0]) for pieces in self._pieces.values())

    def merge(self, other: Self) -> None:
        while self.cycles_per_row != other.cycles_per_row:
            min(self, other, key=lambda table: table.cycles_per_row)._halve()
        self._pieces |= other._pieces
        self._cycles |= other._cycles
        self._samples |= other._samples
        self._rows += other._rows
        self._cap, self.longest = max(self._cap, other._cap), max(self.longest, other.longest)
        self._shrink()

    def rows(self) -> Sums:
        """All rows, run after run, with `n`, the number of cycles in each."""
        rows = dict(stacked([piece for key in sorted(self._pieces) for piece in self._pieces[key]]))
        cycles = np.array([self._cycles[key] for key in sorted(self._cycles)])
        rows["n"] = np.full(self._rows, float(self.cycles_per_row))
        rows["n"][np.cumsum(self.rows_per_run()) - 1] -= -cycles % self.cycles_per_row
        return rows

    def rows_per_run(self) -> Array:
        """For the runs that have a cycle, in order."""
        return np.array([-(-self._cycles[key] // self.cycles_per_row) for key in sorted(self._cycles)])

    def single_cycles(self) -> tuple[Sums, Array]:
        """Ungrouped cycles, and how many of them belong to each run: all if rows are cycles, else the sample."""
        if self.cycles_per_row == 1 or not self._samples:
            return self.rows(), self.rows_per_run()
        runs = [stacked(self._samples[key]) for key in sorted(self._samples)]
        return stacked(runs), np.array([count(run) for run in runs])


def _added_up(terms: Sums, size: int) -> Sums:
    """New arrays, with every `size` neighbours added; the last sum may be of fewer."""
    if size == 1:
        return copied(terms, slice(None))
    whole, rest = divmod(count(terms), size)
    added = {}
    for key, value in terms.items():
        added[key] = sums = np.empty((*value.shape[:-1], whole + bool(rest)), value.dtype)
        groups = value[..., : whole * size].reshape(*value.shape[:-1], whole, size)
        sums[..., :whole] = groups @ np.ones(size) if whole else 0  # much quicker than `sum` along a short axis
        sums[..., whole:] = value[..., whole * size :].sum(axis=-1, keepdims=True)
    return added

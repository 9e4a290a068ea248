"""Sums over units in flat memory: a row per unit up to a cap, then neighbouring rows added pairwise.

A unit is a cycle, a batch of rows or a block of time. Adding rows leaves totals unchanged, so the ratio, the TAVC and
Tin's correction stay exact. No row spans two runs, and which units share a row depends only on how many each run has,
not on how the trace was read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, changes, places_within
from regencli.sums.cutter import CycleBatch
from regencli.sums.statistic import Statistic, Sums, copied, count, segment_sums, sliced, stacked

MAX_ROWS = 1 << 16  # so many that a jackknife over rows is as good as one over cycles
MAX_CELLS = 1 << 21  # 16 MiB, for tables with wide rows
MIN_ROWS = 1 << 10
#: Single cycles are also kept from the start of the first few runs, for tests that grouping would blind.
SAMPLED_RUNS, SAMPLED_CYCLES = 8, 1 << 14
_SAMPLED_FIELDS = ("length", "per", "y")


@dataclass(frozen=True)
class TableRows:
    """Row i sums run `runs[i]` over its units whose numbers, shifted right by `level` bits, are `places[i]`."""

    runs: Array
    places: Array
    level: int
    sums: Sums


class UnitTable:
    """Beyond a row for each run it has under `max_rows`, unless no run has over `fewest`; and no run has over
    `most`."""

    def __init__(self, max_rows: int, most: int = 1 << 31, fewest: int = 1) -> None:
        self.max_rows, self._most, self._fewest = max_rows, most, fewest
        self.level = 0
        self._last_place, self._places_level = PerRun(), 0
        self._parts: list[TableRows] = []
        self._stored = self._settled = 0

    def reserve(self, runs: Array, last_places: Array, level: int = 0) -> None:
        """Raise the table's level until there is room for these runs up to these places, given at `level`."""
        places = self._last_place.all
        places >>= self.level - self._places_level
        self._last_place[runs] = np.maximum(self._last_place[runs], last_places >> (self.level - level))
        places = self._last_place.all
        while (last := places.max()) >= self._most or (last >= self._fewest and places.sum() >= self.max_rows):
            self.level += 1
            places >>= 1
        self._places_level = self.level

    def add(self, rows: TableRows) -> None:
        """Rows at any level up to the table's. Those for one place add up."""
        self._parts.append(rows)
        self._stored += len(rows.runs)
        if self._stored > self._settled + min(max(self._settled, MIN_ROWS), MAX_ROWS):
            self.settled()

    def settled(self) -> TableRows:
        """All rows, run after run."""
        if len(self._parts) > 1 or not self._settled or self._parts[0].level < self.level:
            keys = np.concatenate([part.runs << 32 | part.places >> (self.level - part.level) for part in self._parts])
            sums = stacked([part.sums for part in self._parts])
            if (keys[1:] < keys[:-1]).any():
                order = np.argsort(keys, kind="stable")
                keys, sums = keys[order], sliced(sums, order)
            firsts = changes(keys)[:-1]
            sums = {name: segment_sums(values, firsts) for name, values in sums.items()}
            self._parts = [TableRows(keys[firsts] >> 32, keys[firsts] & 0xFFFF_FFFF, self.level, sums)]
            self._stored = self._settled = len(firsts)
        return self._parts[0]

    def merge(self, other: Self, offset: int) -> None:
        if other._parts:
            self.level, self.max_rows = max(self.level, other.level), min(self.max_rows, other.max_rows)
            self.reserve(np.arange(len(places := other._last_place.all)) + offset, places, other._places_level)
            self.add(replace(rows := other.settled(), runs=rows.runs + offset))

    def coarsened(self, level: int) -> UnitTable:
        """The rows as they stand, at this level or above, in a table that is only to be read."""
        table = UnitTable(self.max_rows)
        table.level, table._parts, table._settled = max(level, self.level), [self.settled()], self._settled
        return table

    def rows(self) -> Sums:
        return dict(self.settled().sums)

    def rows_per_run(self) -> Array:
        """For the runs that have a row, in order."""
        return np.diff(changes(self.settled().runs))

    def row_of(self, runs: Array, places: Array, level: int = 0) -> Array:
        """The rows that hold these places, given at `level`."""
        rows = self.settled()
        return np.searchsorted(rows.runs << 32 | rows.places, runs << 32 | places >> (self.level - level))


class CycleTable(UnitTable):
    """A sink that sums a statistic's terms. Field `n` counts each row's cycles."""

    def __init__(self, statistic: Statistic, max_cells: int = MAX_CELLS) -> None:
        super().__init__(MAX_ROWS)
        self._statistic, self._max_cells = statistic, max_cells
        self.longest = 0.0
        self._unused = 0  # cycle numbers that were passed over, so that a joined piece starts a row
        self._samples: dict[int, list[Sums]] = {}

    def take(self, batch: CycleBatch) -> None:
        for at in np.flatnonzero((batch.runs < SAMPLED_RUNS) & (batch.earlier < SAMPLED_CYCLES)).tolist():
            sample = {key: values for key, values in batch.of_run(at).items() if key in _SAMPLED_FIELDS}
            self._samples.setdefault(int(batch.runs[at]), []).append(
                copied(sample, slice(SAMPLED_CYCLES - batch.earlier[at]))
            )
        batch = replace(batch, earlier=batch.earlier + self._unused) if self._unused else batch
        self.longest = max(self.longest, float(batch.cycles["length"].max()))
        terms, last = self._statistic.terms(batch.cycles), batch.earlier + np.diff(batch.edges) - 1
        width = sum(value.size // value.shape[-1] for value in terms.values())
        self.max_rows = min(max(self._max_cells // width, MIN_ROWS), MAX_ROWS)
        self.reserve(batch.runs, last)
        first_places = batch.earlier >> self.level
        sizes = (last >> self.level) - first_places + 1
        which = np.repeat(np.arange(len(sizes)), sizes)
        places = first_places[which] + places_within(sizes)
        cuts = batch.edges[which] + np.maximum((places << self.level) - batch.earlier[which], 0)
        sums = {key: (_even_sums if len(sizes) == 1 else segment_sums)(values, cuts) for key, values in terms.items()}
        self.add(
            TableRows(batch.runs[which], places, self.level, sums | {"n": np.diff(cuts, append=batch.edges[-1]) + 0.0})
        )

    @property
    def cycles_per_row(self) -> int:
        return 1 << self.level

    def merge(self, other: Self, offset: int) -> None:
        super().merge(other, offset)
        self._samples |= {run + offset: cycles for run, cycles in other._samples.items() if run + offset < SAMPLED_RUNS}
        self.longest = max(self.longest, other.longest)

    def join(self, later: Self, cycles: int) -> None:
        """Take in the next piece of the only run, which has so many `cycles` so far."""
        if later._parts:
            rows, first = later.settled(), -(-(cycles + self._unused) >> later.level)
            self._unused, self.level = (first << later.level) - cycles, max(self.level, later.level)
            self.reserve(rows.runs[-1:], rows.places[-1:] + first, later.level)
            self.add(replace(rows, places=rows.places + first))
            self.longest = max(self.longest, later.longest)

    def shrink(self, share: float, *, keep_sample: bool) -> None:
        """To the resolution that a piece with this share of the trace will have in the whole, with some to spare."""
        if self._parts:
            self.max_rows = max(int(min(2 * share, 1) * self.max_rows), MIN_ROWS)
            self.reserve(np.zeros(0, np.intp), np.zeros(0, np.intp))
            self.settled()
        self._samples = self._samples if keep_sample else {}

    def single_cycles(self) -> tuple[Sums, Array]:
        """Ungrouped cycles, and how many of them belong to each run: all if rows are cycles, else the sample."""
        if not self.level or not self._samples:
            return self.rows(), self.rows_per_run()
        runs = [stacked(self._samples[run]) for run in sorted(self._samples)]
        return stacked(runs), np.array([count(run) for run in runs])


def _even_sums(values: Array, cuts: Array) -> Array:
    """`segment_sums`, where all segments but the first and the last are of one size. A product is much quicker."""
    if len(cuts) < 4 or cuts[2] - cuts[1] == 1:
        return segment_sums(values, cuts)
    sums = np.empty((*values.shape[:-1], len(cuts)), values.dtype)
    groups = values[..., cuts[1] : cuts[-1]].reshape(*values.shape[:-1], len(cuts) - 2, -1)
    np.matmul(groups, np.ones(groups.shape[-1]), out=sums[..., 1:-1])
    sums[..., 0], sums[..., -1] = values[..., : cuts[1]].sum(axis=-1), values[..., cuts[-1] :].sum(axis=-1)
    return sums

"""Sums over units in flat memory: a row for each unit up to a cap, after which neighbouring rows are added in pairs.

A unit is a cycle, a batch of rows or a block of time. At *level* L, each row of a table holds 2^L units, and a row's
*place* is its number within its run. Adding rows leaves totals unchanged, so the ratio, the TAVC and Tin's correction
stay exact. No row spans two runs, and which units share a row depends only on how many each run has, not on how the
trace was read.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun, changes, places_within
from regencli.records import frozen
from regencli.sums.cutter import CycleBatch
from regencli.sums.statistic import Statistic, Sums, copied, count, segment_sums, stacked

#: A table of cycles has about this many rows at most. A jackknife over so many rows is as good as one over cycles.
MAX_ROWS = 1 << 16
#: A table with wide rows has fewer of them, so that it holds about this many numbers, which take 16 MiB.
MAX_CELLS = 1 << 21
#: However wide its rows are, a table may have this many.
MIN_ROWS = 1 << 10
#: Single cycles are also kept from the start of this many runs, for the tests that grouping would blind.
SAMPLED_RUNS = 8
#: This many single cycles are kept from each of those runs.
SAMPLED_CYCLES = 1 << 14
_SAMPLED_FIELDS = ("length", "per", "y")
#: A row's key has its place in this many low bits, and its run above them.
_PLACE_BITS = 32


def row_keys(runs: Array, places: Array) -> Array:
    """Pack each run and place into one integer, so that the keys sort by run and then by place."""
    return (runs << _PLACE_BITS) | places


@frozen
class TableRows:
    """Some rows of a table. Row i sums the 2^`level` units of run `runs[i]` from number `places[i]`·2^`level` on."""

    runs: Array
    places: Array
    level: int
    sums: Sums

    @classmethod
    def from_keys(cls, keys: Array, level: int, sums: Sums) -> Self:
        """Build the rows from the keys that `row_keys` gives."""
        return cls(keys >> _PLACE_BITS, keys & ((1 << _PLACE_BITS) - 1), level, sums)


class UnitTable:
    """A table of sums over units, which raises its level whenever it would grow too large.

    No run has more than `max_per_run` rows. Beyond one row for each run, the table has fewer than `max_rows`, unless
    no run has more than `guaranteed_per_run`. Call `reserve` before `add`.
    """

    def __init__(self, max_rows: int, max_per_run: int = 1 << 31, guaranteed_per_run: int = 1) -> None:
        self.max_rows = max_rows
        self._max_per_run = max_per_run
        self._guaranteed_per_run = guaranteed_per_run
        self.level = 0
        #: The last place that each run has reserved, and the level at which those places are given.
        self._last_places = PerRun()
        self._last_places_level = 0
        #: Rows as they were added. `settled` adds them up into a single part.
        self._parts: list[TableRows] = []
        self._stored_rows = 0
        self._settled_rows = 0

    def reserve(self, runs: Array, last_places: Array, level: int = 0) -> None:
        """Raise the table's level until there is room for these runs up to these places, given at `level`."""
        self._last_places.all[:] >>= self.level - self._last_places_level
        self._last_places[runs] = np.maximum(self._last_places[runs], last_places >> (self.level - level))
        while self._is_too_large():
            self.level += 1
            self._last_places.all[:] >>= 1
        self._last_places_level = self.level

    def _is_too_large(self) -> bool:
        places = self._last_places.all
        furthest = places.max()
        if furthest >= self._max_per_run:
            return True
        return bool(furthest >= self._guaranteed_per_run and places.sum() >= self.max_rows)

    def add(self, rows: TableRows) -> None:
        """Add rows at any level up to the table's. Rows for the same place add up."""
        self._parts.append(rows)
        self._stored_rows += len(rows.runs)
        # Settling costs as much as the whole table, so it waits until about as many rows again have come.
        allowed_backlog = min(max(self._settled_rows, MIN_ROWS), MAX_ROWS)
        if self._stored_rows > self._settled_rows + allowed_backlog:
            self.settled()

    def settled(self) -> TableRows:
        """Return all rows at the table's level, run after run, with one row for each place."""
        if len(self._parts) > 1 or not self._settled_rows or self._parts[0].level < self.level:
            keys = np.concatenate(
                [row_keys(part.runs, part.places >> (self.level - part.level)) for part in self._parts]
            )
            order = np.argsort(keys, kind="stable") if (keys[1:] < keys[:-1]).any() else slice(None)
            keys = keys[order]
            firsts = changes(keys)[:-1]
            # One field is put together at a time, so that a wide table is never held three times over.
            sums = {
                name: segment_sums(np.concatenate([part.sums[name] for part in self._parts], -1)[..., order], firsts)
                for name in self._parts[0].sums
            }
            self._parts = [TableRows.from_keys(keys[firsts], self.level, sums)]
            self._stored_rows = self._settled_rows = len(firsts)
        return self._parts[0]

    def merge(self, other: Self, offset: int) -> None:
        """Take in the runs of another table, whose numbers here start at `offset`."""
        if not other._parts:
            return
        self.level = max(self.level, other.level)
        self.max_rows = min(self.max_rows, other.max_rows)
        last_places = other._last_places.all
        self.reserve(np.arange(len(last_places)) + offset, last_places, other._last_places_level)
        rows = other.settled()
        self.add(replace(rows, runs=rows.runs + offset))

    def coarsened(self, level: int) -> UnitTable:
        """Return a copy of the table at this level, or at its own if that is higher. The copy is only to be read."""
        table = UnitTable(self.max_rows)
        table.level = max(level, self.level)
        table._parts = [self.settled()]
        table._settled_rows = self._settled_rows
        return table

    def rows(self) -> Sums:
        """Return the sums of all rows, run after run."""
        return dict(self.settled().sums)

    def rows_per_run(self) -> Array:
        """Return how many rows each run has, leaving out the runs that have none."""
        return np.diff(changes(self.settled().runs))

    def row_of(self, runs: Array, places: Array, level: int = 0) -> Array:
        """Return the indices of the rows that hold these places, which are given at `level`."""
        rows = self.settled()
        return np.searchsorted(row_keys(rows.runs, rows.places), row_keys(runs, places >> (self.level - level)))


class CycleTable(UnitTable):
    """A sink that sums a statistic's terms over cycles. The key "n" counts the cycles in each row."""

    def __init__(self, statistic: Statistic, max_cells: int = MAX_CELLS) -> None:
        super().__init__(MAX_ROWS)
        self._statistic = statistic
        self._max_cells = max_cells
        #: The length of the longest cycle.
        self.longest = 0.0
        #: How many cycle numbers were passed over, so that each joined piece starts on a new row.
        self._skipped_numbers = 0
        self._samples: dict[int, list[Sums]] = {}

    def take(self, batch: CycleBatch) -> None:
        self._keep_sample(batch)
        self.longest = max(self.longest, float(batch.cycles["length"].max()))
        terms = self._statistic.terms(batch.cycles)
        terms_per_cycle = sum(values.size // values.shape[-1] for values in terms.values())
        self.max_rows = min(max(self._max_cells // terms_per_cycle, MIN_ROWS), MAX_ROWS)

        first_numbers = batch.earlier + self._skipped_numbers
        last_numbers = first_numbers + np.diff(batch.edges) - 1
        self.reserve(batch.runs, last_numbers)

        # Find the rows that the batch reaches, and the cycle of the batch with which each of them starts.
        first_places = first_numbers >> self.level
        rows_per_run = (last_numbers >> self.level) - first_places + 1
        run_of_row = np.repeat(np.arange(len(rows_per_run)), rows_per_run)
        places = first_places[run_of_row] + places_within(rows_per_run)
        cuts = batch.edges[run_of_row] + np.maximum((places << self.level) - first_numbers[run_of_row], 0)

        summed = _equal_segment_sums if len(rows_per_run) == 1 else segment_sums
        sums = {key: summed(values, cuts) for key, values in terms.items()}
        sums["n"] = np.diff(cuts, append=batch.edges[-1]).astype(float)
        self.add(TableRows(batch.runs[run_of_row], places, self.level, sums))

    def _keep_sample(self, batch: CycleBatch) -> None:
        is_sampled = (batch.runs < SAMPLED_RUNS) & (batch.earlier < SAMPLED_CYCLES)
        for index in np.flatnonzero(is_sampled).tolist():
            cycles = {key: values for key, values in batch.of_run(index).items() if key in _SAMPLED_FIELDS}
            room = SAMPLED_CYCLES - batch.earlier[index]
            self._samples.setdefault(int(batch.runs[index]), []).append(copied(cycles, slice(room)))

    @property
    def cycles_per_row(self) -> int:
        return 1 << self.level

    def merge(self, other: Self, offset: int) -> None:
        super().merge(other, offset)
        self._samples |= {run + offset: cycles for run, cycles in other._samples.items() if run + offset < SAMPLED_RUNS}
        self.longest = max(self.longest, other.longest)

    def join(self, later: Self, cycles: int) -> None:
        """Take in the next piece of the only run, of which this table holds `cycles` cycles so far."""
        if not later._parts:
            return
        rows = later.settled()
        next_number = cycles + self._skipped_numbers
        first_place = (next_number + later.cycles_per_row - 1) // later.cycles_per_row  # Rounded up to a new row.
        self._skipped_numbers = first_place * later.cycles_per_row - cycles
        self.level = max(self.level, later.level)
        self.reserve(rows.runs[-1:], rows.places[-1:] + first_place, later.level)
        self.add(replace(rows, places=rows.places + first_place))
        self.longest = max(self.longest, later.longest)

    def shrink(self, share: float, *, keep_sample: bool) -> None:
        """Coarsen the table of a piece that is this share of the trace, to twice its share of the rows allowed."""
        if self._parts:
            self.max_rows = max(int(min(2 * share, 1) * self.max_rows), MIN_ROWS)
            no_runs = np.zeros(0, np.intp)
            self.reserve(no_runs, no_runs)  # This raises the level to suit the new cap.
            self.settled()
        if not keep_sample:
            self._samples = {}

    def single_cycles(self) -> tuple[Sums, Array]:
        """Return ungrouped cycles, and how many of them belong to each run.

        These are all the cycles while each row holds one, and the sample from the start of the first runs after that.
        """
        if not self.level or not self._samples:
            return self.rows(), self.rows_per_run()
        runs = [stacked(self._samples[run]) for run in sorted(self._samples)]
        return stacked(runs), np.array([count(run) for run in runs])


def _equal_segment_sums(values: Array, cuts: Array) -> Array:
    """Return `segment_sums` where all segments but the first and the last have one size.

    The inner segments are summed by a matrix product with a vector of ones, which is much quicker.
    """
    inner_segments = len(cuts) - 2
    if inner_segments < 2 or cuts[2] - cuts[1] == 1:
        return segment_sums(values, cuts)
    sums = np.empty((*values.shape[:-1], len(cuts)), values.dtype)
    inner = values[..., cuts[1] : cuts[-1]].reshape(*values.shape[:-1], inner_segments, -1)
    np.matmul(inner, np.ones(inner.shape[-1]), out=sums[..., 1:-1])
    sums[..., 0] = values[..., : cuts[1]].sum(axis=-1)
    sums[..., -1] = values[..., cuts[-1] :].sum(axis=-1)
    return sums

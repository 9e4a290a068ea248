"""Blocks of rows that are grouped by run, and a store for rows that must wait until their run goes on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, changes, edges_of, ranges
from regencli.formats.rows import CLOCK, Rows, joined
from regencli.records import frozen


@frozen
class RunRows:
    """A block in which run `runs[i]` has the rows from `edges[i]` up to `edges[i + 1]`.

    No run is empty or comes twice.
    """

    rows: Rows
    runs: Array
    edges: Array

    @property
    def firsts(self) -> Array:
        return self.edges[:-1]

    @property
    def stops(self) -> Array:
        return self.edges[1:]

    @property
    def lasts(self) -> Array:
        """The last row of each run."""
        return self.stops - 1

    @property
    def sizes(self) -> Array:
        """How many rows each run has."""
        return self.stops - self.firsts

    @property
    def ticks(self) -> Array:
        """The time of each row, if the trace has a clock."""
        return self.rows.array(CLOCK)

    def on_rows(self, per_run: Array) -> Array:
        """Repeat each run's entry on all its rows."""
        return np.repeat(per_run, self.sizes)

    def positions_of(self, indices: Array) -> Array:
        """Return, for each of these rows, the position of its run in `runs`."""
        return np.searchsorted(self.edges, indices, "right") - 1

    def between(self, firsts: Array, stops: Array) -> RunRows:
        """Keep the rows from `firsts[i]` up to `stops[i]` of each run, and drop the runs that this leaves empty."""
        return self._reduced(ranges(firsts, stops), stops - firsts)

    def only(self, wanted: Array) -> RunRows:
        """Keep the runs that the mask `wanted` marks."""
        return self.between(self.firsts, np.where(wanted, self.stops, self.firsts))

    def last_rows(self, wanted: Array) -> RunRows:
        """Keep the last row of each run that the mask `wanted` marks."""
        return self.between(np.where(wanted, self.lasts, self.stops), self.stops)

    def at(self, indices: Array) -> RunRows:
        """Keep the rows at these sorted indices."""
        return self._reduced(indices, np.diff(np.searchsorted(indices, self.edges)))

    def _reduced(self, indices: slice | Array, sizes: Array) -> RunRows:
        """Keep these rows, of which each run has so many, and drop the runs that have none."""
        has_rows = sizes > 0
        return RunRows(self.rows[indices], self.runs[has_rows], edges_of(sizes[has_rows]))

    def with_rows(self, rows: Rows) -> RunRows:
        return RunRows(rows, self.runs, self.edges)


def gathered(parts: list[RunRows]) -> RunRows | None:
    """Join blocks into one that is sorted by run, or return None if all are empty. A run's rows keep their order."""
    parts = [part for part in parts if len(part.runs)]
    if not parts:
        return None
    rows = joined([part.rows for part in parts])
    runs = np.concatenate([part.runs for part in parts])
    edges = edges_of(np.concatenate([part.sizes for part in parts]))
    if (runs[1:] < runs[:-1]).any():
        order = np.argsort(runs, kind="stable")
        firsts, stops = edges[order], edges[order + 1]
        rows = rows[ranges(firsts, stops)]
        runs = runs[order]
        edges = edges_of(stops - firsts)
    run_changes = changes(runs)
    return RunRows(rows, runs[run_changes[:-1]], edges[run_changes])


def by_label(rows: Rows, names: Sequence[str], numbering: Numbering) -> tuple[RunRows, Array | None, Array]:
    """Group rows by their labels in the columns `names`, which `numbering` turns into the block's `runs`.

    Return the block, the original index of each of its rows (None if they were grouped already), and the original
    index of the first row of each label that is new.
    """
    if not names:
        one_run = RunRows(rows, runs=np.zeros(1, np.int64), edges=np.array([0, len(rows)]))
        return one_run, None, np.zeros(0, np.int64)
    keys = rows.keys(names)
    edges = changes(keys)
    numbers, new = numbering.numbers(keys[edges[:-1]])
    if (numbers[1:] > numbers[:-1]).all():
        return RunRows(rows, numbers, edges), None, edges[new]
    row_numbers = np.repeat(numbers, np.diff(edges))
    order = np.argsort(row_numbers, kind="stable")
    sorted_edges = changes(row_numbers[order])
    return RunRows(rows[order], row_numbers[order[sorted_edges[:-1]]], sorted_edges), order, edges[new]


class HeldBack:
    """Stores a few rows for each of any number of runs, until the run gets more rows or ends."""

    def __init__(self) -> None:
        self._blocks: dict[int, RunRows] = {}
        self._block_of = PerRun()  # the key in `_blocks` of each run's rows, or 0 if it has none
        self._count = 0

    def put(self, block: RunRows) -> None:
        """Store a copy of these rows. Their runs must have none stored already."""
        if len(block.runs):
            self._count += 1
            self._blocks[self._count] = block.with_rows(block.rows.detached())
            self._block_of[block.runs] = self._count

    def before(self, block: RunRows | None, ended: Array) -> RunRows | None:
        """Release the rows stored for the block's runs and for the `ended` runs, and return them with the block."""
        runs = ended if block is None else np.concatenate([block.runs, ended])
        block_numbers = set(self._block_of[runs].tolist()) - {0}
        self._block_of[runs] = 0
        parts = []
        for number in block_numbers:
            held = self._blocks.pop(number)
            still_waiting = self._block_of[held.runs] == number
            if still_waiting.any():
                self._blocks[number] = held.only(still_waiting)
                held = held.only(~still_waiting)
            parts.append(held)
        if block is not None:
            parts.append(block)
        return gathered(parts)

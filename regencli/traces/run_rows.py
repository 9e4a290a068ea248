"""Rows of many runs in one block, and rows set aside until their run goes on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, changes, edges_of, ranges
from regencli.formats.rows import Rows, joined


@dataclass(frozen=True)
class RunRows:
    """Run `runs[i]` has the rows from `edges[i]` up to `edges[i + 1]`. No run is empty or comes twice."""

    rows: Rows
    runs: Array
    edges: Array

    @property
    def firsts(self) -> Array:
        return self.edges[:-1]

    @property
    def stops(self) -> Array:
        return self.edges[1:]

    def between(self, firsts: Array, stops: Array) -> RunRows:
        """Of each run, the rows from one index up to another."""
        sizes = np.maximum(stops - firsts, 0)
        return RunRows(self.rows[ranges(firsts, stops)], self.runs[sizes > 0], edges_of(sizes[sizes > 0]))

    def last_rows(self, wanted: Array) -> RunRows:
        """The last row of each run that is wanted."""
        return self.between(self.stops - wanted, self.stops)

    def at(self, indices: Array) -> RunRows:
        """The rows at these sorted indices."""
        sizes = np.diff(np.searchsorted(indices, self.edges))
        return RunRows(self.rows[indices], self.runs[sizes > 0], edges_of(sizes[sizes > 0]))

    def with_rows(self, rows: Rows) -> RunRows:
        return RunRows(rows, self.runs, self.edges)


def gathered(parts: list[RunRows]) -> RunRows | None:
    """One block, in the order of the runs' numbers. Each run's rows keep their order. None if there are no rows."""
    if not (parts := [part for part in parts if len(part.runs)]):
        return None
    rows, runs = joined([part.rows for part in parts]), np.concatenate([part.runs for part in parts])
    edges = edges_of(np.concatenate([part.stops - part.firsts for part in parts]))
    if (runs[1:] < runs[:-1]).any():
        order = np.argsort(runs, kind="stable")
        firsts, stops = edges[order], edges[order + 1]
        rows, runs, edges = rows[ranges(firsts, stops)], runs[order], edges_of(stops - firsts)
    distinct = changes(runs)
    return RunRows(rows, runs[distinct[:-1]], edges[distinct])


def by_label(rows: Rows, names: Sequence[str], numbering: Numbering) -> tuple[RunRows, Array | None, Array]:
    """The rows grouped by their labels' numbers; where each stood, if they were reordered; and new labels' first
    rows."""
    if not names:
        return RunRows(rows, np.zeros(1, np.int64), np.array([0, len(rows)])), None, np.zeros(0, np.int64)
    edges = changes(keys := rows.keys(names))
    numbers, new = numbering.numbers(keys[edges[:-1]])
    if (numbers[1:] > numbers[:-1]).all():
        return RunRows(rows, numbers, edges), None, edges[new]
    numbers = np.repeat(numbers, np.diff(edges))
    order = np.argsort(numbers, kind="stable")
    grouped = changes(numbers[order])
    return RunRows(rows[order], numbers[order[grouped[:-1]]], grouped), order, edges[new]


class HeldBack:
    """A few rows for each of any number of runs."""

    def __init__(self) -> None:
        self._blocks: dict[int, RunRows] = {}
        self._block_of = PerRun()  # 0 for none
        self._count = 0

    def put(self, block: RunRows) -> None:
        if len(block.runs):
            self._count += 1
            self._blocks[self._count] = block.with_rows(block.rows.detached())
            self._block_of[block.runs] = self._count

    def before(self, block: RunRows | None, ended: Array) -> RunRows | None:
        """The block, after the rows held back for its runs and for those that have `ended`. They are held no more."""
        runs = ended if block is None else np.concatenate([block.runs, ended])
        numbers, parts = set(self._block_of[runs].tolist()) - {0}, []
        self._block_of[runs] = 0
        for number in numbers:
            held = self._blocks.pop(number)
            if (stays := self._block_of[held.runs] == number).any():
                self._blocks[number] = held.between(held.firsts, held.stops * stays)
                held = held.between(held.firsts, held.stops * ~stays)
            parts.append(held)
        return gathered(parts if block is None else [*parts, block])

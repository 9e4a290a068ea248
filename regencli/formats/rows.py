"""A block of rows that remembers where each came from."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column, compacted, concatenate, label_identities
from regencli.columns.values import combine
from regencli.errors import InputError, RowError, quoted

# Columns that the stages add. No header can hold these names.
CLOCK = "\0clock"  # int64 ticks or float64
GAP = "\0gap"  # under --missing split: 0 for a whole row, else one of the next two
GAP_AT_TIME, GAP_WITHOUT_TIME = 1, 2


@dataclass(frozen=True)
class Rows:
    """Columns of one length. `lines` numbers the rows from 1; `unit` is "line" in a text file and "row" otherwise."""

    columns: dict[str, Column]
    lines: Array | range
    #: Or what puts such a number into words.
    unit: str | Callable[[int], str] = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Array) -> Rows:
        lines = self.lines[rows] if isinstance(rows, slice) else _as_array(self.lines)[rows]
        return Rows({name: column[rows] for name, column in self.columns.items()}, lines, self.unit)

    def column(self, name: str) -> Column:
        return self.columns[name]

    def array(self, name: str) -> Array:
        """A column that is known to be numbers or date-times."""
        column = self.columns[name]
        assert isinstance(column, np.ndarray)
        return column

    def with_column(self, name: str, column: Column) -> Rows:
        return Rows(self.columns | {name: column}, self.lines, self.unit)

    def detached(self) -> Rows:
        """A copy that does not keep the block it was cut from alive."""
        return Rows(
            {name: compacted(column) for name, column in self.columns.items()}, copy.copy(self.lines), self.unit
        )

    def place(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}" if isinstance(self.unit, str) else self.unit(int(self.lines[row]))

    def fault(self, row: int, problem: str, column: str | None = None) -> InputError:
        place = self.place(row) + ("" if column is None else f", column {quoted(column)}")
        return InputError(f"{place}: {problem}")

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Turn a `RowError` about these rows into an error that names the line."""
        try:
            yield
        except RowError as error:
            raise self.fault(error.index, str(error), error.column) from None

    def keys(self, names: Sequence[str]) -> Array:
        """Equal for the rows that have the same labels in these columns."""
        return (
            combine([label_identities(self.columns[name]) for name in names])
            if names
            else np.zeros(len(self), np.uint64)
        )

    def partition(self, names: Sequence[str]) -> Iterator[tuple[int, Rows]]:
        """The rows of each distinct key, with that key, in order of first appearance. Without columns, all rows."""
        if not names:
            yield 0, self
            return
        keys = self.keys(names)
        changes = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        if len(np.unique(keys[changes])) == len(changes):
            for first, last in zip(changes, [*changes[1:], len(self)], strict=True):
                yield int(keys[first]), self[first:last]
            return
        order = np.argsort(keys, kind="stable")
        gathered, keys = self[order], keys[order]
        edges = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True])
        for at in np.argsort(order[edges[:-1]]):
            yield int(keys[edges[at]]), gathered[edges[at] : edges[at + 1]]


def joined(blocks: Sequence[Rows]) -> Rows:
    """One block from several with the same columns."""
    blocks = [block for block in blocks if len(block)] or blocks[:1]
    if len(blocks) == 1:
        return blocks[0]
    columns = {name: concatenate([block.columns[name] for block in blocks]) for name in blocks[0].columns}
    spans = [block.lines for block in blocks if isinstance(block.lines, range)]
    if len(spans) == len(blocks) and all(one.stop == other.start for one, other in pairwise(spans)):
        return Rows(columns, range(spans[0].start, spans[-1].stop), blocks[0].unit)
    return Rows(columns, np.concatenate([_as_array(block.lines) for block in blocks]), blocks[0].unit)


def _as_array(lines: Array | range) -> Array:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines


def in_steps(blocks: Iterator[Rows], size: int) -> Iterator[Rows]:
    """The same rows in blocks of exactly `size`, but for the last."""
    waiting: list[Rows] = []
    for block in blocks:
        waiting.append(block)
        while sum(map(len, waiting)) >= size:
            rows = joined(waiting)
            yield rows[:size]
            waiting = [rows[size:]]
    if sum(map(len, waiting)):
        yield joined(waiting)

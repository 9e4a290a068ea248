"""A block of rows that remembers where each came from."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import changes
from regencli.columns.types import Column, compacted, concatenate, label_identities
from regencli.columns.values import combine
from regencli.errors import InputError, Message, RowError, quoted
from regencli.records import frozen

# Columns that the stages add. No header can hold these names.
#: The time of each row, as int64 ticks or float64.
CLOCK = "\0clock"
#: Under `--missing split`, this is 0 for a complete row, and one of the next two codes for a row with a missing value.
GAP = "\0gap"
GAP_AT_TIME = 1
GAP_WITHOUT_TIME = 2


@frozen
class Rows:
    """A block of rows, held as columns of one length, with each row's place in the input for use in messages."""

    columns: dict[str, Column]
    #: The number of each row in the input, from 1.
    lines: Array | range
    #: What those numbers count, such as "line" or "row", or a function that puts one of them into words.
    unit: str | Callable[[int], str] = "line"

    @staticmethod
    def empty(names: Iterable[str]) -> Rows:
        """Return a block that has these columns and no rows."""
        return Rows({name: np.zeros(0) for name in names}, np.zeros(0, int))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Array) -> Rows:
        lines = self.lines[rows] if isinstance(rows, slice) else _as_array(self.lines)[rows]
        return Rows({name: column[rows] for name, column in self.columns.items()}, lines, self.unit)

    def array(self, name: str) -> Array:
        """Return a column that is known to be numbers or date-times."""
        column = self.columns[name]
        assert isinstance(column, np.ndarray)
        return column

    def with_column(self, name: str, column: Column) -> Rows:
        return Rows(self.columns | {name: column}, self.lines, self.unit)

    def only(self, names: Iterable[str]) -> Rows:
        """Return these rows with only the named columns."""
        return Rows({name: self.columns[name] for name in names}, self.lines, self.unit)

    def detached(self) -> Rows:
        """Return a copy, so that the larger block from which these rows were cut can be freed."""
        columns = {name: compacted(column) for name, column in self.columns.items()}
        return Rows(columns, copy.copy(self.lines), self.unit)

    def place(self, row: int) -> str:
        """Say where a row stands in the input, such as "line 12"."""
        if isinstance(self.unit, str):
            return f"{self.unit} {self.lines[row]}"
        return self.unit(int(self.lines[row]))

    def fault(self, row: int, problem: str, column: str | None = None, options: Sequence[str] = ()) -> InputError:
        """Return an error that states the problem after the row's place and, if given, the column."""
        place = self.place(row)
        if column is not None:
            place += f", column {quoted(column)}"
        return InputError(Message(f"{place}:", problem), options=options)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Turn a `RowError` about these rows into an error that names the line."""
        try:
            yield
        except RowError as error:
            raise self.fault(error.index, error.problem, error.column, error.options) from None

    def keys(self, names: Sequence[str]) -> Array:
        """Return a key for each row, which is equal for rows that have the same labels in these columns."""
        if not names:
            return np.zeros(len(self), np.uint64)
        return combine([label_identities(self.columns[name]) for name in names])

    def partition(self, names: Sequence[str]) -> Iterator[tuple[int, Rows]]:
        """Yield each distinct key with its rows, in order of first appearance. Without names, all rows share a key."""
        if not names:
            yield 0, self
            return
        keys = self.keys(names)
        grouped, edges = self, changes(keys)
        first_rows = edges[:-1]
        if len(np.unique(keys[first_rows])) < len(first_rows):  # The rows of some key do not yet stand together.
            order = np.argsort(keys, kind="stable")
            grouped, edges = self[order], changes(keys[order])
            first_rows = order[edges[:-1]]
        for group in np.argsort(first_rows):
            yield int(keys[first_rows[group]]), grouped[edges[group] : edges[group + 1]]


def joined(blocks: Sequence[Rows]) -> Rows:
    """Join blocks that have the same columns."""
    blocks = [block for block in blocks if len(block)] or blocks[:1]
    if len(blocks) == 1:
        return blocks[0]
    columns = {name: concatenate([block.columns[name] for block in blocks]) for name in blocks[0].columns}
    spans = [block.lines for block in blocks if isinstance(block.lines, range)]
    if len(spans) == len(blocks) and all(one.stop == other.start for one, other in pairwise(spans)):
        return Rows(columns, range(spans[0].start, spans[-1].stop), blocks[0].unit)
    return Rows(columns, np.concatenate([_as_array(block.lines) for block in blocks]), blocks[0].unit)


def shifted(lines: Array | range, offset: int) -> Array | range:
    """Add an offset to the numbers of rows."""
    return range(lines.start + offset, lines.stop + offset) if isinstance(lines, range) else lines + offset


def _as_array(lines: Array | range) -> Array:
    return np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines


def in_blocks_of(blocks: Iterator[Rows], size: int) -> Iterator[Rows]:
    """Yield the same rows in blocks of exactly `size` rows, except that the last block may be shorter."""
    waiting: list[Rows] = []
    for block in blocks:
        waiting.append(block)
        while sum(map(len, waiting)) >= size:
            rows = joined(waiting)
            yield rows[:size]
            waiting = [rows[size:]]
    if sum(map(len, waiting)):
        yield joined(waiting)

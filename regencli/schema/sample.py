"""The first rows of a trace, from which the schema is decided. A column is converted only when it is asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.datetimes import DateTimeReader
from regencli.columns.distinct import distinct
from regencli.columns.types import Column, Labels, Vector, as_numbers, label_identities
from regencli.columns.values import combine
from regencli.errors import RegenError, RowError
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression
from regencli.formats.cells import MISSING_LABELS, NUMERIC_SHARE
from regencli.formats.reader import Kind, Reader
from regencli.schema.values import Values


class Sample:
    """The rows that a reader offers as its sample, or those of them that a filter keeps.

    Nothing here raises for a bad value. Reading the trace in earnest reports it, if it is in a column that matters.
    """

    def __init__(self, reader: Reader, as_text: Collection[str] = (), kept: Array | None = None) -> None:
        self._reader = reader
        self._as_text = as_text
        self._kept = kept
        self._columns: dict[str, Column] = {}
        self._kinds: dict[str, Kind] = {}
        self._numbers: dict[str, Array | None] = {}
        self._values: dict[tuple[str, ...], Values | None] = {}

    def load(self, names: Sequence[str]) -> None:
        """Read these columns in one go, which for some formats is much quicker than one by one."""
        wanted = [name for name in names if name not in self._columns]
        if not wanted:
            return
        try:
            rows = self._reader.sample(wanted)
        except RegenError:
            if len(wanted) == 1:
                self._columns[wanted[0]] = np.zeros(0)
            return
        self._columns |= (rows if self._kept is None else rows[self._kept[self._kept < len(rows)]]).columns

    def column(self, name: str) -> Column:
        """The column as it was read. It is empty if it could not be."""
        self.load([name])
        return self._columns[name]

    def kind(self, name: str) -> Kind:
        if name not in self._kinds:
            self._kinds[name] = "text" if name in self._as_text else self._reader.kind(name)
        return self._kinds[name]

    def keys(self, names: Sequence[str]) -> Array | None:
        """A key per row that is equal where the labels in these columns are, or None if there are no such rows."""
        columns = [self.column(name) for name in names]
        if not columns or len({len(column) for column in columns}) > 1 or not len(columns[0]):
            return None
        return combine([label_identities(column) for column in columns])

    def size(self, name: str) -> int:
        return len(self.column(name))

    def distinct(self, *names: str) -> int:
        """How many different labels, or combinations of labels, the columns hold."""
        keys = self.keys(names)
        return 0 if keys is None else len(distinct(keys))

    def numbers(self, name: str) -> Array | None:
        """The column as numbers, with NaN for the odd cell that is none; or None if it is neither numbers nor times."""
        if name not in self._numbers:
            self._numbers[name] = None if name in self._as_text else _as_numbers(self.column(name))
        return self._numbers[name]

    def values(self, name: str, within: Sequence[str] = ()) -> Values | None:
        """Describe a numeric column, with its steps taken among rows that have the same labels in `within`."""
        key = (name, *within)
        if key not in self._values:
            numbers, runs = self.numbers(name), self.keys(within)
            if numbers is None:
                self._values[key] = None
            elif runs is None or len(runs) != len(numbers):
                self._values[key] = Values.of(numbers)
            else:
                order = np.argsort(runs, kind="stable")
                self._values[key] = Values.of(numbers[order], runs[order])
        return self._values[key]

    def where(self, condition: Expression) -> Sample:
        """The rows of the sample that `--where` keeps; or all of them, if the condition cannot be judged on these."""
        columns = {name: self._for_expression(name) for name in condition.node.columns}
        if not columns:
            return self
        try:
            rows = len(next(iter(columns.values())))
            kept = np.flatnonzero(evaluate_numbers(condition, BareColumns(columns, rows)))
        except (RegenError, RowError):
            return self
        return Sample(self._reader, self._as_text, kept)

    def in_order_of(self, clock: str | None) -> Sample:
        """The same rows in the order of a column of numbers, as `--sort` would put them."""
        ticks = self.numbers(clock) if clock else None
        if ticks is None or not (np.diff(ticks) < 0).any():
            return self
        order = np.argsort(ticks, kind="stable")
        return Sample(self._reader, self._as_text, order if self._kept is None else self._kept[order])

    def has_blanks(self, name: str) -> bool:
        """Whether a column has no value on some row."""
        column = self.column(name)
        if isinstance(column, Labels):
            return any(column.levels.values[level] in MISSING_LABELS for level in distinct(column.codes))
        return isinstance(column, np.ndarray) and bool((column != column).any())

    def is_blank(self, name: str) -> bool:
        """Whether a column has rows, and no value on any of them."""
        return self.distinct(name) == 1 and self.has_blanks(name)

    def _for_expression(self, name: str) -> Column:
        numbers = None if self.kind(name) == "text" else self.numbers(name)
        return self.column(name) if numbers is None else numbers


def _as_numbers(column: Column) -> Array | None:
    if isinstance(column, Vector) or not len(column):
        return None
    if not isinstance(column, Labels):
        return (
            np.where(np.isnat(column), np.nan, as_numbers(column)) if column.dtype.kind in "mM" else as_numbers(column)
        )
    numbers, is_number = column.levels.numbers
    if is_number.all():
        return numbers[column.codes]
    is_blank = np.array([text.strip() in MISSING_LABELS for text in column.levels.texts.to_pylist()])
    filled = np.flatnonzero(~is_blank[column.codes])
    if not len(filled):
        return None
    if is_number[column.codes[filled]].mean() >= NUMERIC_SHARE:
        return np.where(is_number, numbers, np.nan)[column.codes]
    if not any(character.isdigit() for character in column.text(filled[-1])):
        return None
    for order in ("dmy", "mdy"):
        with contextlib.suppress(RowError):
            return np.where(is_blank[column.codes], np.nan, as_numbers(DateTimeReader(order).read(column, is_blank)))
    return None

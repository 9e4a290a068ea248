"""Converts a column as it was read to its kind, and finds the values that are missing or are no numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from regencli.columns.arrow import Array, matches
from regencli.columns.datetimes import DateTimeReader
from regencli.columns.types import Column, Labels, is_among
from regencli.columns.values import identity_of, parse_value
from regencli.errors import RowError
from regencli.formats.cells import MISSING_LABELS, MISSING_NUMBER
from regencli.formats.reader import Kind
from regencli.schema.advice import Remedy
from regencli.schema.options import TraceOptions

INFINITY = r"(?i)[+-]?inf(inity)?"
_ASCII_PUNCTUATION = r"([!-/:-@\[-`{-~])"


class Converter:
    """Converts the columns of one pass over a trace, block after block. What a missing value means is for the caller.

    In the columns of `forced_text`, a word such as "NA" is a label like any other. `advise` takes the text of a cell
    that is no finite number and the name of its column, and says what is wrong and what to do.
    """

    def __init__(
        self, options: TraceOptions, forced_text: Collection[str], advise: Callable[[str, str], Remedy]
    ) -> None:
        self._forced_text = forced_text
        self._advise = advise
        self._date_readers: dict[str, DateTimeReader] = defaultdict(partial(DateTimeReader, options.date_order))
        self._na_values = [parse_value(text) for text in options.na]
        #: The values of `--na` that are finite numbers.
        self.na_numbers = [value for value in self._na_values if isinstance(value, int | float)]
        self._na_infinities = [float(text) for text in options.na if re.fullmatch(INFINITY, text.strip())]
        na_patterns = [re.sub(_ASCII_PUNCTUATION, r"\\\1", text) for text in options.na]
        self._missing_pattern = rf"^\s*(?:{'|'.join([MISSING_NUMBER, *na_patterns])})\s*$"

    def __call__(self, column: Column, name: str, kind: Kind) -> tuple[Column, Array | None]:
        """Return the column as its kind, with a mask of its missing rows, or with None if there are none.

        The missing rows hold arbitrary values. A cell that is neither missing nor of the kind raises `RowError`.
        """
        if isinstance(column, Labels):
            codes = column.codes
            column, level_is_missing = self._from_text(column, name, kind)
            if not level_is_missing.any():
                return column, None
            missing = level_is_missing[codes]
        else:
            assert isinstance(column, np.ndarray)
            if column.dtype.kind in "mM":
                self._date_readers[name].durations = column.dtype.kind == "m"
                missing = np.isnat(column)
            elif self.are_plain(column):
                return column, None
            else:
                column, missing = self._from_numbers(column, name)
        return column, missing if missing.any() else None

    def are_plain(self, numbers: Array) -> bool:
        """Say quickly that all the numbers are finite, and that no `--na` could make any of them missing."""
        return not self._na_values and (numbers.dtype.kind != "f" or bool(np.isfinite(numbers).all()))

    def _from_numbers(self, column: Array, name: str) -> tuple[Array, Array]:
        """Find NaN and the `--na` values among numbers, and refuse any other infinity."""
        missing = np.isnan(column)
        for value in self.na_numbers + self._na_infinities:
            missing |= column == value
        infinite = np.isinf(column) & ~missing
        if infinite.any():
            row = int(infinite.argmax())
            raise self._junk(row, str(column[row]), name)
        return np.where(missing, 0, column) if missing.any() else column, missing

    def _from_text(self, column: Labels, name: str, kind: Kind) -> tuple[Column, Array]:
        """Convert a column that was read as text, and say which of its distinct texts are missing values."""
        levels = column.levels
        if kind == "text":
            spellings = ("",) if name in self._forced_text else MISSING_LABELS
            missing_ids = np.array([identity_of(value) for value in (*spellings, *self._na_values)], np.uint64)
            return column, is_among(levels.identities, missing_ids)

        is_missing = matches(levels.texts, self._missing_pattern)
        if kind == "datetime":
            return self._date_readers[name].read(column, is_missing), is_missing

        numbers, is_number = levels.numbers
        is_missing = is_missing | (is_number & np.isin(numbers, self.na_numbers))
        readable = (is_number | is_missing)[column.codes]
        if not readable.all():
            row = int(readable.argmin())
            raise self._junk(row, column.text(row), name)
        return numbers[column.codes], is_missing

    def _junk(self, row: int, text: str, name: str) -> RowError:
        advice = self._advise(text, name)
        return RowError(row, advice.text, name, advice.options)

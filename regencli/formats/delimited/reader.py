"""The reader of CSV and its relatives. A clean chunk goes straight to Arrow's parser; any other is tidied first."""

from __future__ import annotations

import codecs
import math
import os
import re
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from pyarrow.csv import ParseOptions

from regencli.columns.arrow import from_texts, to_numpy, whole
from regencli.columns.types import Column, Labels, Levels
from regencli.errors import InputError, RowError, quoted
from regencli.formats import cells, reader
from regencli.formats.arrow_csv import read_csv
from regencli.formats.delimited.dialect import NO_SEPARATOR, NOT_A_TABLE, SEPARATOR_NAMES, SPACES, Dialect
from regencli.formats.delimited.plain import plain_table
from regencli.formats.delimited.tables import AnotherTableError, Table, chosen_table, only_table
from regencli.formats.header import Header
from regencli.formats.lines import (
    ends_within_quotes,
    mask_of,
    offset_of_line,
    single_spaced,
    split_lines,
    whole_lines,
    with_line_feeds,
)
from regencli.formats.reader import MAX_SAMPLE_BYTES, FileMetadata, Kind, Opening, Reader, not_a_table, once_per_column
from regencli.formats.rows import Rows
from regencli.formats.streams import Stream, count_in, decoded, without_first
from regencli.formats.text import Parsed, TextReader

if TYPE_CHECKING:
    from regencli.formats.delimited.tidy import Tidier

#: Questions about the file as a whole look at so many columns, which keeps very wide files quick.
INSPECTED_COLUMNS = 100
#: Text without numbers or a state column passes as a table only up to this width. Wider, it is more likely prose.
MOST_LABEL_COLUMNS = 3
#: From here on, float64 no longer holds every whole number.
_FIRST_INEXACT_INTEGER = 2.0**53

_LABELS = pa.dictionary(pa.int32(), pa.binary())
_TYPES = {
    "integer": pa.int64(),
    "float": pa.float64(),
    "iso": pa.timestamp("ns"),
    "iso-zoned": pa.timestamp("ns", "UTC"),
    "text": _LABELS,
}


class _UnreadHeader(Header):
    """Columns that go by position, below a line of text that could not be cut into their names."""

    def __init__(self, width: int, line: str) -> None:
        super().__init__(None, width)
        self._line = line

    def describe(self) -> str:
        return (
            f"The line above the rows, {quoted(self._line)}, does not give one name to each of the "
            f"{len(self.names)} columns, so they go by position: '#1' is the first."
        )


class DelimitedReader(TextReader):
    """Reads a delimited text file in the dialect that its first lines show."""

    #: The file's path, if it can be read again from any position: it is no pipe, and not compressed or transcoded.
    path: str | None = None
    #: The look of the table, if another table below it is to be refused.
    table: Table | None = None
    #: Which of the file's tables that is, from 1.
    table_number = 1

    def __init__(self, opening: Opening, known_names: tuple[str, ...] = (), dialect: Dialect | None = None) -> None:
        """Detect the dialect, unless it is given. The header is told by the format's `known_names`, or the user's."""
        start, options = opening.start, opening.options
        if dialect is None:
            from regencli.formats.delimited.detection import detect

            dialect = detect(start, options, known_names or opening.expected.names)
        self.dialect = dialect
        name = SEPARATOR_NAMES.get(dialect.separator, repr(dialect.separator))
        description = "one-column text" if dialect.separator == NO_SEPARATOR else f"{name}-separated text"
        names = None if dialect.names is None else dialect.names[: dialect.width]
        super().__init__(description, Header(names, len(dialect.columns)))
        above = [decoded(line).strip() for line in dialect.preamble if line.strip()]
        if names is None and above and not options.no_header:
            self.header = _UnreadHeader(len(dialect.columns), above[-1])
        units = zip(self.header.names, dialect.units, strict=False)
        #: The sampled cells of each column.
        self._sampled_cells = dict(zip(self.header.names, dialect.columns, strict=False))
        self._given_decimal = options.decimal
        self._decimal_marks: dict[str, str | None] = {}
        with_commas = (name for name, sample in self._sampled_cells.items() if "," in "".join(sample))
        self.metadata = FileMetadata(
            typed=False,
            units={name: unit for name, unit in units if unit},
            with_commas=frozenset(name for name in with_commas if self.kind(name) == "number"),
        )
        self.first_line = dialect.skip + 1
        header_lines = 0 if names is None else 1
        self.skipped_lines = max(dialect.skip - header_lines, 0)
        self._rows_offset = offset_of_line(start, dialect.skip)
        self._start = start
        self.chunks = whole_lines(without_first(opening.stream, self._rows_offset), self._keep_back)

    @cached_property
    def first_lines(self) -> bytes:  # type: ignore[override]
        """These are cut out only if they are asked for, which the later files of a folder mostly are not."""
        rows = self._start[self._rows_offset : self._rows_offset + MAX_SAMPLE_BYTES]
        return rows[: offset_of_line(rows, self.dialect.sampled_lines)]

    def cuts(self, pieces: int) -> list[int]:
        """Return byte offsets of line starts. A quoted field may hold a line break, so a file with quotes has none."""
        if self.path is None or b'"' in self.first_lines or b"\n" not in self.first_lines:
            return []
        size = os.path.getsize(self.path)
        # Offsets were counted without the byte-order mark that the file may have.
        sample_end = len(codecs.BOM_UTF8) + self._rows_offset + len(self.first_lines)
        cuts = set()
        with open(self.path, "rb") as file:
            for piece in range(1, pieces):
                file.seek(max(size * piece // pieces, sample_end))
                file.readline()
                cuts.add(file.tell())
        return sorted(cut for cut in cuts if cut < size)

    def _read_range(self, start: int, stop: float = math.inf) -> Stream:
        with open(self.path or "", "rb", buffering=0) as file:
            file.seek(start)
            while chunk := file.read(int(min(reader.BLOCK_BYTES, stop - file.tell()))):
                yield chunk

    def lines_between(self, start: int, stop: int) -> int:
        return count_in(self._read_range(start, stop))

    def start_at(self, cut: int, line: int) -> None:
        self.chunks = whole_lines(self._read_range(cut), self._keep_back)
        self.first_line = line
        self.skipped_lines = 0

    @cached_property
    def _tidier(self) -> Tidier:
        from regencli.formats.delimited.tidy import Tidier

        return Tidier(self.dialect)

    def _keep_back(self, chunk: bytes) -> int:
        open_quote = self._tidier.keep_back(chunk) if b'"' in chunk else 0
        if open_quote or self.table is None:
            return open_quote
        possible_heading = self.table.keep_back(chunk)
        return 0 if chunk.count(b'"', len(chunk) - possible_heading) % 2 else possible_heading

    def kind(self, name: str) -> Kind:
        return "text" if self._holds_pairs(name) else cells.kind_of(self._sampled_cells[name])

    def _holds_pairs(self, name: str) -> bool:
        """Tell whether the column's cells are pairs like "0,1", in a file whose numbers have decimal points."""
        sample = self._sampled_cells[name]
        if self._given_decimal == "," or "," not in "".join(sample):
            return False
        if cells.shown_decimal_mark([sample]) != "," or not all("," in cell for cell in sample if cell):
            return False
        return (self._given_decimal or cells.shown_decimal_mark(self._numbers_beside([name]))) == "."

    def _numbers_beside(self, names: Collection[str]) -> list[list[str]]:
        """Return the sampled cells of the columns of numbers other than these."""
        others = [self._sampled_cells[name] for name in self.header.names[:INSPECTED_COLUMNS] if name not in names]
        return [column for column in others if cells.kind_of(column) == "number"]

    def decimal_mark(self, kinds: dict[str, Kind]) -> str | None:
        """Return the decimal mark for reading these columns: the user's, or else that of `cells.decimal_mark`."""
        key = "\0".join(kinds)
        if key not in self._decimal_marks:
            used = [self._sampled_cells[name] for name in kinds if kinds[name] == "number"]
            others = self._numbers_beside(kinds)
            self._decimal_marks[key] = self._given_decimal or cells.decimal_mark(used, others, self.dialect.separator)
        return self._decimal_marks[key]

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        decimal = self.decimal_mark(kinds) or ""
        regular = single_spaced(chunk) if self.dialect.separator == SPACES else chunk
        parsed = self._parse_clean(regular, kinds, decimal)
        if parsed is None or all(kind == "text" for kind in kinds.values()):  # A header would parse as text.
            self._refuse_another_table(chunk)
        return parsed or self._parse_untidy(regular, kinds, decimal)

    def _refuse_another_table(self, chunk: bytes) -> None:
        end = None if self.table is None else self.table.end_in(chunk)
        if end is not None:
            raise AnotherTableError(len(chunk[:end].splitlines()), chunk[end:], self.table_number)

    def _parse_clean(self, chunk: bytes, kinds: dict[str, Kind], decimal: str) -> Parsed | None:
        """Parse a chunk in which every line is a regular row. Return None if there is any doubt of that."""
        if not self._looks_clean(chunk, kinds):
            return None
        table = self._typed_table(chunk, kinds, decimal)
        if table is None:
            return None
        quotes_joined_lines = b'"' in chunk and table.num_rows != _line_count(chunk)
        columns = self._columns(table, kinds, decimal)
        if quotes_joined_lines or self._holds_other_lines(columns):
            return None
        return Parsed(columns, table.num_rows, range(table.num_rows))

    def _parse_untidy(self, chunk: bytes, kinds: dict[str, Kind], decimal: str) -> Parsed:
        """Tidy a chunk and parse it. If a value does not fit its type, keep the text for validation to report."""
        data, rows = self._tidier.tidy(chunk)
        if not len(rows):
            return Parsed.of(rows, Rows.empty(kinds).columns)
        table = self._typed_table(data, kinds, decimal)
        if table is None:
            try:
                table = self._table(data, dict.fromkeys(kinds, _LABELS), decimal)
            except RowError as error:
                line = rows.numbers[min(error.index, len(rows) - 1)]
                raise RowError(line, "this row cannot be cut into the file's columns. Check its quotes.") from None
        if table.num_rows != len(rows):
            raise RowError(rows.numbers[0], "from here on, a quote is left open and joins rows. Close or remove it.")
        return Parsed.of(rows, self._columns(table, kinds, decimal))

    def _looks_clean(self, chunk: bytes, kinds: dict[str, Kind]) -> bool:
        """Tell whether a line that is no row would make Arrow's parser fail, so that its success can be trusted."""
        if self.dialect.brackets:
            return False
        if kinds.get(self.header.names[0], "text") != "text":
            return True  # A comment would not parse as the first column's value.
        may_hold_comments = any(mark in chunk for mark in (b"#", b"%", b"`")) or _has_slashes(chunk)
        return not may_hold_comments

    def _holds_other_lines(self, columns: dict[str, Column]) -> bool:
        """Tell whether a blank line, comment or header may have passed as a row, as it can if only text is read."""
        labels = [column for column in columns.values() if isinstance(column, Labels)]
        if len(labels) < len(columns):
            return False
        texts = {text.strip() for text in labels[0].levels.texts.to_pylist()}
        return "" in texts or any(text.endswith(labels[0].name or "") or text[0] in "#%/`" for text in texts)

    def _typed_table(self, data: bytes, kinds: dict[str, Kind], decimal: str) -> pa.Table | None:
        """Parse in the types that the sample suggests, or else with floats for integers. Return None if both fail."""
        if self.decimal_mark(kinds) is None:
            return None
        types = {name: _LABELS if kinds[name] == "text" else self._type(name) for name in kinds}
        widened = {name: pa.float64() if kind == pa.int64() else kind for name, kind in types.items()}
        attempts = [types]
        # Between semicolons, a first fraction may have either decimal mark, so it is left to be read as text.
        if widened != types and (decimal or self.dialect.separator != ";"):
            attempts.append(widened)
        for attempt in attempts:
            try:
                table = self._table(data, attempt, decimal)
            except RowError:
                continue
            if attempt is widened and any(_loses_digits(table[name]) for name in types if types[name] != attempt[name]):
                return None
            return table
        return None

    @once_per_column
    def _type(self, name: str) -> pa.DataType:
        return _TYPES[cells.storage_of(self._sampled_cells[name])]

    def _table(self, data: bytes, types: dict[str, pa.DataType], decimal: str) -> pa.Table:
        """Run Arrow's parser. Raise `RowError` if a row does not fit the columns or their types."""
        named = self.header.names
        spare = [f"\0{index}" for index in range(len(named), self.dialect.width)]  # after trailing separators
        quote = '"' if b'"' in data else False  # Arrow's parser is quicker when it need not look for one
        table = read_csv(
            data,
            named + spare,
            ParseOptions(delimiter=self.dialect.separator, quote_char=quote, ignore_empty_lines=False),
            column_types=types | dict.fromkeys(spare, _LABELS),
            include_columns=[*types, *spare],
            null_values=[],
            decimal_point=decimal or ("," if self.dialect.separator == ";" else "."),
        )
        for name in spare:
            if any(text.strip() for text in whole(table[name]).dictionary.to_pylist()):
                row = next(index for index, text in enumerate(table[name].to_pylist()) if text.strip())
                raise RowError(row, "there is a value after the last column")
        return table

    def _columns(self, table: pa.Table, kinds: dict[str, Kind], decimal: str) -> dict[str, Column]:
        """Convert Arrow's columns to arrays or labels. Numbers parsed as text become an array if all are valid."""
        columns: dict[str, Column] = {}
        for name, kind in kinds.items():
            array = whole(table[name])
            if not pa.types.is_dictionary(array.type):
                columns[name] = to_numpy(array, "M8[ns]" if pa.types.is_timestamp(array.type) else None)
                continue
            labels = Labels(to_numpy(array.indices), Levels(_as_text(array.dictionary), decimal), name)
            columns[name] = labels
            if kind == "number":
                values, is_number = labels.levels.numbers
                if is_number.all():
                    columns[name] = values[labels.codes]
        return columns

    def looks_cut_short(self, line: bytes) -> bool:
        separator = self.dialect.separator
        return ends_within_quotes(line, " \t" if separator == SPACES else separator)

    def is_cut_short(self, line: bytes, parsed: Parsed, kinds: dict[str, Kind]) -> bool:
        if self.dialect.separator == SPACES:
            line = single_spaced(line)
        rows_have_every_field = all(self.dialect.columns[-1][:-1]) and not self.dialect.brackets
        if rows_have_every_field and self._tidier.field_counts(split_lines(line))[0] < len(self.dialect.columns):
            return True
        first_optional = min(self._tidier.least_fields, len(self.header.names) - 1)
        for name in set(self.header.names[first_optional:]).intersection(kinds):
            column = parsed.columns[name]
            if isinstance(column, Labels) and self._is_unfinished(column.text(0).strip(), name):
                return True
        return False

    def _is_unfinished(self, text: str, name: str) -> bool:
        """Tell whether a cell stops within a tuple or a number, or is blank in a column that otherwise never is."""
        if not text:
            return all(self._sampled_cells[name])
        has_open_bracket = text.count("(") + text.count("[") > text.count(")") + text.count("]")
        return has_open_bracket or re.fullmatch(r"[-+]|[-+]?[0-9.,]+[eE][-+]?", text) is not None

    def holds_values(self) -> bool:
        """Tell whether any column holds numbers or date-times."""
        return any(cells.kind_of(column) != "text" for column in self.dialect.columns[:INSPECTED_COLUMNS])

    def line_of_prose(self) -> str | None:
        """Return one of the first lines if they read like text for people. Names above numbers show a table."""
        text, names = decoded(self.first_lines), self.dialect.names
        if names and self.holds_values() and " ".join(names) not in text.splitlines():  # A label would recur.
            return None
        from regencli.formats.delimited.prose import line_of_prose

        return line_of_prose(text, self.dialect.separator)

    def require_table(self) -> None:
        """Refuse text that is no table at all, such as a README or a printed report."""
        if self.holds_values() or self.header.find("state") is not None:
            return
        if prose := self.line_of_prose():
            raise not_a_table(prose)
        columns = self.dialect.columns[:INSPECTED_COLUMNS]
        labels_recur = any(2 * len(set(column)) <= len(column) and any(column) for column in columns)
        if not labels_recur or len(self.header.names) > MOST_LABEL_COLUMNS:
            raise InputError(NOT_A_TABLE, "not-a-trace")


def open_reader(opening: Opening) -> Reader:
    """Open delimited text. A user who gives `--sep` is trusted that it is a table."""
    if opening.options.section is None:
        delimited = _open_only_table(opening)
    else:
        opening, lines_above = chosen_table(opening)
        delimited = DelimitedReader(opening)
        delimited.first_line += lines_above
        delimited.section = int(str(opening.options.section))
        delimited.description += f", table {delimited.section}"
    if opening.options.sep is None:
        if delimited.dialect.separator == SPACES and delimited.line_of_prose():
            # Labels of several words were taken for columns, or else this is refused below.
            delimited = DelimitedReader(opening.with_options(sep="none"))
        delimited.require_table()
    delimited.path = opening.path
    return delimited


def _open_only_table(opening: Opening) -> DelimitedReader:
    """Open a file that should hold one table, apart from any settings at its top."""
    options = opening.options
    if options.sep is None and not options.skip and not options.no_header and (plain := plain_table(opening.start)):
        delimited = DelimitedReader(opening, dialect=plain[0])
        delimited.table = plain[1]
        return delimited
    table, number, skip = only_table(opening)
    delimited = DelimitedReader(opening.with_options(skip=skip) if number > 1 else opening)
    if delimited.holds_values():
        delimited.table = table
    delimited.table_number = number
    if number > 1:
        delimited.notes.append(
            f"The file holds several tables. Table {number} was read, and the {skip} lines above it were taken for "
            "settings. To read the first table, give --section 1."
        )
    return delimited


def _has_slashes(chunk: bytes) -> bool:
    return b"/" in chunk and b"//" in chunk  # the search for one byte is many times faster


def _line_count(chunk: bytes) -> int:
    return int(np.count_nonzero(mask_of("\n", with_line_feeds(chunk))))


def _loses_digits(column: pa.ChunkedArray) -> bool:
    """Tell whether a column of whole numbers, read as floats, has one too large for a float to hold exactly."""
    return bool(np.abs(to_numpy(whole(column))).max() >= _FIRST_INEXACT_INTEGER)


def _as_text(levels: pa.Array) -> pa.Array:
    """Decode an array of bytes, without a copy if it is valid UTF-8."""
    text = levels.view(pa.string())
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        return from_texts([decoded(level) for level in levels.to_pylist()])
    return text

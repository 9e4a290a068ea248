"""CSV and its relatives. A clean chunk goes straight to Arrow's parser; any other is tidied first."""

from __future__ import annotations

import math
import os
import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.csv

from regencli.columns.arrow import from_texts, to_numpy, whole
from regencli.columns.types import Column, Labels, Levels
from regencli.errors import InputError, RowError
from regencli.formats import cells, reader
from regencli.formats.delimited.dialect import NO_SEPARATOR, NOT_A_TABLE, SEPARATOR_NAMES, SPACES, detect
from regencli.formats.delimited.tidy import Tidier
from regencli.formats.header import Header
from regencli.formats.lines import single_spaced, split_lines, whole_lines, with_line_feeds
from regencli.formats.options import FormatOptions
from regencli.formats.reader import FileMetadata, Kind, Opening, Reader
from regencli.formats.streams import Stream, decoded
from regencli.formats.text import Parsed, TextReader

_LABELS = pa.dictionary(pa.int32(), pa.binary())
_TYPES = {
    "integer": pa.int64(),
    "float": pa.float64(),
    "iso": pa.timestamp("ns"),
    "iso-zoned": pa.timestamp("ns", "UTC"),
    "text": _LABELS,
}


class DelimitedReader(TextReader):
    path: str | None = None  # if the bytes are a file's, as they stand

    def __init__(self, start: bytes, stream: Stream, options: FormatOptions, expected: tuple[str, ...]) -> None:
        """`start` is whole lines from the top of `stream`."""
        self.dialect = dialect = detect(start, options, expected)
        name = SEPARATOR_NAMES.get(dialect.separator, repr(dialect.separator))
        description = "one-column text" if dialect.separator == NO_SEPARATOR else f"{name}-separated text"
        names = None if dialect.names is None else dialect.names[: dialect.width]
        super().__init__(description, Header(names, len(dialect.columns)))
        units = zip(self.header.names, dialect.units, strict=False)
        self.metadata = FileMetadata(typed=False, units={name: unit for name, unit in units if unit})
        self._positions = {name: at for at, name in enumerate(self.header.names)}
        self._decimal = options.decimal
        self._marks: dict[str, str | None] = {}
        self._types: dict[str, pa.DataType] = {}
        self.first_line, self.skipped_lines = dialect.skip + 1, max(dialect.skip - (names is not None), 0)
        self._top = top = _offset_of_line(start, dialect.skip)
        self.first_lines = start[top : top + _offset_of_line(start[top : top + (1 << 20)], dialect.sampled_lines)]
        self.chunks = whole_lines(_without_first(stream, top), self._keep_back)

    def cuts(self, pieces: int) -> list[int]:
        """Line starts. A quoted field may hold a line break, so a file with quotes is not cut."""
        if self.path is None or b'"' in self.first_lines or b"\n" not in self.first_lines:
            return []
        with open(self.path, "rb") as file:
            size, least = os.path.getsize(self.path), self._top + len(self.first_lines) + 3
            cuts = {file.seek(max(size * at // pieces, least)) + len(file.readline()) for at in range(1, pieces)}
        return sorted(cut for cut in cuts if cut < size)

    def _bytes(self, start: int, stop: float = math.inf) -> Stream:
        with open(self.path or "", "rb", buffering=0) as file:
            file.seek(start)
            while chunk := file.read(int(min(reader.BLOCK_BYTES, stop - file.tell()))):
                yield chunk

    def lines_between(self, start: int, stop: int) -> int:
        return sum(chunk.count(b"\n") for chunk in self._bytes(start, stop))

    def start_at(self, cut: int, line: int) -> None:
        self.chunks, self.first_line, self.skipped_lines = whole_lines(self._bytes(cut), self._keep_back), line, 0

    @cached_property
    def _tidier(self) -> Tidier:
        return Tidier(self.dialect)

    def _keep_back(self, chunk: bytes) -> int:
        return self._tidier.keep_back(chunk) if b'"' in chunk else 0

    def _cells(self, name: str) -> list[str]:
        return self.dialect.columns[self._positions[name]]

    def kind(self, name: str) -> Kind:
        return "text" if self._holds_pairs(name) else cells.kind_of(self._cells(name))

    def _holds_pairs(self, name: str) -> bool:
        """Whether its cells are like "0,1" in a file whose other numbers have decimal points."""
        own = self._cells(name)
        if self._decimal == "," or "," not in "".join(own):
            return False
        others = [
            column for column in self.dialect.columns[:100] if column is not own and cells.kind_of(column) == "number"
        ]
        return (
            cells.shown_mark([own]) == ","
            and all("," in cell for cell in own if cell)
            and (self._decimal or cells.shown_mark(others)) == "."
        )

    def decimal_mark(self, kinds: dict[str, Kind]) -> str | None:
        key = "\0".join(kinds)
        if key not in self._marks:
            used = [self._cells(name) for name in kinds if kinds[name] == "number"]
            spare = [self._cells(name) for name in self.header.names[:100] if name not in kinds]
            others = [column for column in spare if cells.kind_of(column) == "number"]
            self._marks[key] = self._decimal or cells.decimal_mark(used, others, self.dialect.separator)
        return self._marks[key]

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        decimal = self.decimal_mark(kinds) or ""
        if self.dialect.separator == SPACES:
            chunk = single_spaced(chunk)
        if self._looks_clean(chunk, kinds) and (table := self._typed_table(chunk, kinds, decimal)) is not None:
            swallowed = b'"' in chunk and table.num_rows != _line_count(chunk)
            columns = self._columns(table, kinds, decimal)
            if not swallowed and not self._holds_other_lines(columns):
                return Parsed(columns, table.num_rows)
        tidied = self._tidier.tidy(chunk)
        if not len(tidied.lines):
            return Parsed({name: np.zeros(0) for name in kinds}, tidied.line_count, tidied.lines, tidied.skipped)
        table = self._typed_table(tidied.data, kinds, decimal)
        if table is None:
            try:
                table = self._table(tidied.data, dict.fromkeys(kinds, _LABELS), decimal)
            except pa.ArrowInvalid as error:
                row = re.search(r"Row #(\d+)", str(error))
                at = tidied.lines[min(int(row[1]), len(tidied.lines)) - 1 if row else 0]
                raise RowError(at, "this row cannot be cut into the file's columns. Check its quotes.") from None
        if table.num_rows != len(tidied.lines):
            raise RowError(tidied.lines[0], "from here on, a quote is left open and joins rows. Close or remove it.")
        return Parsed(self._columns(table, kinds, decimal), tidied.line_count, tidied.lines, tidied.skipped)

    def _looks_clean(self, chunk: bytes, kinds: dict[str, Kind]) -> bool:
        """Whether a line that is no row would make Arrow's parser fail, so that its success can be trusted."""
        if self.dialect.brackets:
            return False
        first_is_number = kinds.get(self.header.names[0], "text") != "text"
        return first_is_number or (not any(mark in chunk for mark in (b"#", b"%", b"`")) and not _has_slashes(chunk))

    def _holds_other_lines(self, columns: dict[str, Column]) -> bool:
        """With only text columns in use, a blank line or a repeated header parses like a row."""
        labels = [column for column in columns.values() if isinstance(column, Labels)]
        if len(labels) < len(columns):
            return False
        texts = {text.strip() for text in labels[0].levels.texts.to_pylist()}
        return "" in texts or any(text.endswith(labels[0].name or "") or text[0] in "#%/`" for text in texts)

    def _typed_table(self, data: bytes, kinds: dict[str, Kind], decimal: str) -> pa.Table | None:
        """The columns in the types that the sample suggests, or with floats for integers; None if neither fits."""
        if self.decimal_mark(kinds) is None:
            return None
        types = {name: _LABELS if kinds[name] == "text" else self._type(name) for name in kinds}
        widened = {name: pa.float64() if kind == pa.int64() else kind for name, kind in types.items()}
        attempts = [types] if widened == types else [types, widened]
        for attempt in attempts if decimal or self.dialect.separator != ";" else attempts[:1]:
            try:
                table = self._table(data, attempt, decimal)
            except pa.ArrowInvalid:
                continue
            if attempt is widened and any(_blurred(table[name]) for name in types if types[name] != attempt[name]):
                return None
            return table
        return None

    def _type(self, name: str) -> pa.DataType:
        if name not in self._types:
            self._types[name] = _TYPES[cells.storage_of(self._cells(name))]
        return self._types[name]

    def _table(self, data: bytes, types: dict[str, pa.DataType], decimal: str) -> pa.Table:
        named = self.header.names
        spare = [f"\0{at}" for at in range(len(named), self.dialect.width)]  # after trailing separators
        quote = '"' if b'"' in data else False  # Arrow's parser is quicker when it need not look for one
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=named + spare),
            pyarrow.csv.ParseOptions(delimiter=self.dialect.separator, quote_char=quote, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types | dict.fromkeys(spare, _LABELS),
                include_columns=[*types, *spare],
                null_values=[],
                decimal_point=decimal or ("," if self.dialect.separator == ";" else "."),
            ),
        )
        for name in spare:
            if any(text.strip() for text in whole(table[name]).dictionary.to_pylist()):
                row = next(at for at, text in enumerate(table[name].to_pylist()) if text.strip())
                raise pa.ArrowInvalid(f"Row #{row + 1} has a value after the last column")
        return table

    def _columns(self, table: pa.Table, kinds: dict[str, Kind], decimal: str) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for name, kind in kinds.items():
            array = whole(table[name])
            if not pa.types.is_dictionary(array.type):
                columns[name] = to_numpy(array, "M8[ns]" if pa.types.is_timestamp(array.type) else None)
                continue
            columns[name] = labels = Labels(to_numpy(array.indices), Levels(_as_text(array.dictionary), decimal), name)
            if kind == "number" and labels.levels.numbers[1].all():
                columns[name] = labels.levels.numbers[0][labels.codes]
        return columns

    def is_cut_short(self, line: bytes, parsed: Parsed, kinds: dict[str, Kind]) -> bool:
        always_full = all(self.dialect.columns[-1][:-1]) and not self.dialect.brackets
        line = single_spaced(line) if self.dialect.separator == SPACES else line
        if always_full and self._tidier.field_counts(split_lines(line))[0] < len(self.dialect.columns):
            return True
        last = self.header.names[min(len(self.header.names), self._tidier.least_fields + 1) - 1 :]
        for name in set(last).intersection(kinds):
            if isinstance(column := parsed.columns[name], Labels):
                text = column.text(0).strip()
                opened = text.count("(") + text.count("[") > text.count(")") + text.count("]")
                blank = not text and all(self._cells(name))
                if opened or blank or re.fullmatch(r"[-+]|[-+]?[0-9.,]+[eE][-+]?", text):
                    return True
        return False

    def require_table(self) -> None:
        """Refuse text that is no table at all, such as a README."""
        numeric = any(cells.kind_of(column) != "text" for column in self.dialect.columns[:100])
        if numeric:
            return
        repeats = any(2 * len(set(column)) <= len(column) and any(column) for column in self.dialect.columns[:100])
        if not (repeats and len(self.header.names) < 4) and self.header.find("state") is None:
            raise InputError(NOT_A_TABLE, "not-a-trace")


def open_reader(opening: Opening) -> Reader:
    found = DelimitedReader(opening.start, opening.stream, opening.options, opening.expected.names)
    found.path = opening.path
    if opening.options.sep is None:
        found.require_table()
    return found


def _offset_of_line(data: bytes, number: int) -> int:
    """Where line `number` (from 0) starts, or the end of the last whole line if there are fewer."""
    lines = re.compile(rb"(?:[^\r\n]*+(?:\r\n?+|\n)){0,%d}" % number).match(data)
    return lines.end() if lines else 0


def _without_first(stream: Stream, count: int) -> Stream:
    for chunk in stream:
        yield chunk[count:]
        count = max(count - len(chunk), 0)


def _has_slashes(chunk: bytes) -> bool:
    return b"/" in chunk and b"//" in chunk  # the search for one byte is many times faster


def _line_count(chunk: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(with_line_feeds(chunk), np.uint8) == ord("\n")))


def _blurred(column: pa.ChunkedArray) -> bool:
    """Whether floats have taken the place of integers too large for them."""
    return bool(np.abs(to_numpy(whole(column))).max() >= 2.0**53)


def _as_text(levels: pa.Array) -> pa.Array:
    text = levels.view(pa.string())
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        return from_texts([decoded(level) for level in levels.to_pylist()])
    return text

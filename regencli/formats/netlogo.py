"""BehaviorSpace's spreadsheet, which has the runs side by side. It is read as the table of the same experiment."""

from __future__ import annotations

import csv
import itertools
import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from regencli.columns.arrow import from_numpy, from_texts, matches, whole
from regencli.errors import InputError
from regencli.formats.arrays import from_arrow, from_spelled
from regencli.formats.cells import kind_of
from regencli.formats.conventions import netlogo_metadata
from regencli.formats.header import Header
from regencli.formats.lines import ShortLineError, as_bytes, selected, split_lines, whole_lines
from regencli.formats.reader import Kind, Opening, Reader
from regencli.formats.streams import decoded, peek
from regencli.formats.text import Parsed, TextReader

_DATA = re.compile(rb'[\r\n]"?\[(?:all run data|final value|initial & final values)\][^\r\n]*+(?:\r\n?+|\n)(?=.)')


class SpreadsheetReader(TextReader):
    def __init__(self, opening: Opening) -> None:
        start, _, stream = peek(opening.stream, lambda start: bool(_DATA.search(start)))
        if (found := _DATA.search(start)) is None:
            raise InputError("this BehaviorSpace spreadsheet has no run data. Let the experiment finish.", "empty")
        lines = start[: found.end()].splitlines()
        self._separator = chr(lines[-1].partition(b"]")[2].lstrip(b'"').ljust(1, b",")[0] & 127)
        top = [row for line in lines for row in self._cells(line) if any(row)] or [[""]]
        numbers, *settings = itertools.dropwhile(lambda row: row[0] != "[run number]", top)
        runs, self._columns = list(dict.fromkeys(filter(None, numbers[1:]))), len(top[-1])
        self._width = max(numbers[1:].count(runs[0]), 1)
        self._firsts = range(1, min(len(runs) * self._width, self._columns - self._width) + 1, self._width)
        settings = list(itertools.takewhile(lambda row: not row[0].startswith("["), settings))
        self._constants = [runs, *([row[at] if at < len(row) else "" for at in self._firsts] for row in settings)]
        names = ["[run number]", *(row[0] for row in settings), *top[-1][1 : self._width + 1]]
        super().__init__("NetLogo spreadsheet", Header(names))
        self.metadata = netlogo_metadata(self.header.names[1 : len(self._constants)])
        self.first_line, rest = len(lines) + 1, start[found.end() :]
        self.first_lines = b"".join(rest.splitlines(keepends=True)[: max(len(rest.splitlines()) - 1, 1)][:100])
        self.chunks = whole_lines(itertools.chain([rest], itertools.islice(stream, 1, None)))

    def _cells(self, text: bytes) -> list[list[str]]:
        return list(csv.reader((decoded(line) for line in text.splitlines()), delimiter=self._separator))

    def kind(self, name: str) -> Kind:
        if (at := self.header.names.index(name)) < len(self._constants):
            return kind_of(self._constants[at])
        rows = self._cells(self.first_lines)
        return kind_of([cell for row in rows for cell in row[1 + at - len(self._constants) :: self._width][:20]])

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        every_line = split_lines(chunk)
        wanted = ~matches(every_line, r"^\s*$")
        numbers, names = np.flatnonzero(wanted), [str(at) for at in range(self._columns)]
        data = decoded(as_bytes(selected(every_line, wanted))).encode() or b"\n"
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                pyarrow.csv.ParseOptions(delimiter=self._separator),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid as error:
            at = int(row[1]) - 1 if (row := re.search(r"Row #(\d+)", str(error))) else 0
            raise ShortLineError(numbers[at], f"it lacks the {self._columns} cells of a row. Mend it.") from None

        def unpivoted(at: int) -> pa.Array:
            return pa.concat_arrays([whole(table[first + at]) for first in self._firsts])

        kept = np.flatnonzero(matches(unpivoted(0), "."))  # a run that has ended leaves its cells empty
        columns = {}
        for name, kind in kinds.items():
            if (at := self.header.names.index(name)) < len(self._constants):
                texts = from_texts(self._constants[at]).take(from_numpy(kept // max(len(table), 1)))
            else:
                texts = unpivoted(at - len(self._constants)).take(from_numpy(kept))
            columns[name] = from_spelled(texts, name) if kind == "number" else from_arrow(texts, name)
        return Parsed(columns, len(every_line), numbers[kept % max(len(table), 1)], len(every_line) - len(table))


def open_reader(opening: Opening) -> Reader:
    return SpreadsheetReader(opening)

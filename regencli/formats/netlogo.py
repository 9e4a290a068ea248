"""Reads the spreadsheet output of NetLogo's BehaviorSpace as if it were the table output of the same experiment.

A spreadsheet has the runs side by side, each with one column per reporter. The first column holds the labels:

    [run number]    1       1   2       2
    size            10          20
    [all run data]  [step]  n   [step]  n
                    0       5   0       7
"""

from __future__ import annotations

import csv
import itertools
import re

import numpy as np
import pyarrow as pa
from pyarrow.csv import ParseOptions

from regencli.columns.arrow import from_numpy, from_texts, matches, whole
from regencli.errors import InputError, RowError
from regencli.formats.arrays import from_arrow, numbers_from_text
from regencli.formats.arrow_csv import read_csv
from regencli.formats.cells import kind_of
from regencli.formats.conventions import netlogo_metadata
from regencli.formats.header import Header
from regencli.formats.lines import Lines, ShortLineError, as_bytes, ends_within_quotes, whole_lines
from regencli.formats.reader import Kind, Opening, Reader
from regencli.formats.streams import decoded, peek, without_first
from regencli.formats.text import Parsed, TextReader

#: The line that names the reporters, below which the data start.
_DATA = re.compile(rb'[\r\n]"?\[(?:all run data|final value|initial & final values)\][^\r\n]*+(?:\r\n?+|\n)(?=.)')
#: A line holds a row of every run, so few lines, and few runs of each, are enough to judge what a column holds.
_SAMPLE_LINES = 100
_SAMPLE_RUNS = 20


class SpreadsheetReader(TextReader):
    """Stacks the runs below one another. Its columns are the run number, the settings and then the reporters."""

    def __init__(self, opening: Opening) -> None:
        start, _, stream = peek(opening.stream, lambda start: bool(_DATA.search(start)))
        reporter_line = _DATA.search(start)
        if reporter_line is None:
            raise InputError("this BehaviorSpace spreadsheet has no run data. Let the experiment finish.", "empty")
        top_lines = start[: reporter_line.end()].splitlines()
        self._separator = _separator_of(top_lines[-1])
        top_rows = [row for line in top_lines for row in self._cells(line) if any(row)] or [[""]]
        reporter_row = top_rows[-1]
        run_row, *later_rows = itertools.dropwhile(lambda row: row[0] != "[run number]", top_rows)
        setting_rows = list(itertools.takewhile(lambda row: not row[0].startswith("["), later_rows))

        runs = list(dict.fromkeys(filter(None, run_row[1:])))
        self._cells_per_line = len(reporter_row)
        self._cells_per_run = max(run_row[1:].count(runs[0]), 1)
        last_start = min(len(runs) * self._cells_per_run, self._cells_per_line - self._cells_per_run)
        #: The position on a line of each run's first cell.
        self._run_starts = range(1, last_start + 1, self._cells_per_run)
        #: For the run number and then for each setting, its value in every run.
        self._constants = [runs]
        for row in setting_rows:
            self._constants.append([row[position] if position < len(row) else "" for position in self._run_starts])

        names = ["[run number]", *(row[0] for row in setting_rows), *reporter_row[1 : self._cells_per_run + 1]]
        super().__init__("NetLogo spreadsheet", Header(names))
        self.metadata = netlogo_metadata(self.header.names[1 : len(self._constants)])

        data_lines = start[reporter_line.end() :].splitlines(keepends=True)
        complete_lines = data_lines[:-1] or data_lines  # the last may go on in the next chunk
        self.first_line = len(top_lines) + 1
        self.first_lines = b"".join(complete_lines[:_SAMPLE_LINES])
        self.chunks = whole_lines(without_first(stream, reporter_line.end()))

    def _cells(self, text: bytes) -> list[list[str]]:
        return list(csv.reader((decoded(line) for line in text.splitlines()), delimiter=self._separator))

    def kind(self, name: str) -> Kind:
        position = self.header.names.index(name)
        if position < len(self._constants):
            return kind_of(self._constants[position])
        reporter = position - len(self._constants)
        rows = self._cells(self.first_lines)
        return kind_of([cell for row in rows for cell in row[1 + reporter :: self._cells_per_run][:_SAMPLE_RUNS]])

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        lines = Lines.rows_in(chunk, r"^\s*$")
        table = self._read_table(lines)

        def stacked(reporter: int) -> pa.Array:
            """Return one reporter's cells, run after run."""
            return pa.concat_arrays([whole(table[start + reporter]) for start in self._run_starts])

        filled = np.flatnonzero(matches(stacked(0), "."))  # a run that has ended leaves its cells empty
        runs, rows = np.divmod(filled, max(len(table), 1))
        columns = {}
        for name, kind in kinds.items():
            position = self.header.names.index(name)
            if position < len(self._constants):
                texts = from_texts(self._constants[position]).take(from_numpy(runs))
            else:
                texts = stacked(position - len(self._constants)).take(from_numpy(filled))
            columns[name] = numbers_from_text(texts, name) if kind == "number" else from_arrow(texts, name)
        return Parsed(columns, lines.chunk_length, lines.numbers[rows], skipped=lines.chunk_length - len(table))

    def looks_cut_short(self, line: bytes) -> bool:
        return line.endswith(self._separator.encode()) or ends_within_quotes(line, self._separator)

    def _read_table(self, lines: Lines) -> pa.Table:
        """Return all the cells of these lines as text, with the runs still side by side."""
        names = [str(position) for position in range(self._cells_per_line)]
        data = decoded(as_bytes(lines.texts)).encode() or b"\n"
        try:
            return read_csv(
                data, names, ParseOptions(delimiter=self._separator), column_types=dict.fromkeys(names, pa.string())
            )
        except RowError as error:
            problem = f"it lacks the {self._cells_per_line} cells of a row. Mend it."
            raise ShortLineError(lines.numbers[error.index], problem) from None


def _separator_of(reporter_line: bytes) -> str:
    """Return the character after the line's label. A spreadsheet program may have saved another than the comma."""
    after_label = reporter_line.partition(b"]")[2].lstrip(b'"') or b","
    return chr(after_label[0] & 0x7F)  # Arrow takes only ASCII


def open_reader(opening: Opening) -> Reader:
    return SpreadsheetReader(opening)

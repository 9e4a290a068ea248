"""The reader for tables of space-separated numbers within other text, as in LAMMPS logs and Grace plots."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import to_numpy
from regencli.formats.arrays import numbers_from_text
from regencli.formats.header import Header
from regencli.formats.lines import Lines, whole_lines
from regencli.formats.reader import MAX_SAMPLE_BYTES, SAMPLE_ROWS, Kind
from regencli.formats.streams import Stream, peek
from regencli.formats.text import Parsed, TextReader


class NumberTable(TextReader):
    """Reads rows of numbers whose column names the format has already supplied."""

    def __init__(
        self, description: str, names: list[str], stream: Stream, first_line: int, non_row_pattern: str
    ) -> None:
        """`stream` starts at line `first_line` of the file. Lines that match `non_row_pattern` are skipped."""
        super().__init__(description, Header(names))
        start, _, stream = peek(stream, lambda start: len(start.splitlines()) > SAMPLE_ROWS)
        complete_lines = start[:MAX_SAMPLE_BYTES].splitlines(keepends=True)[:-1]
        self.first_lines = b"".join(complete_lines[:SAMPLE_ROWS])
        self.first_line = first_line
        self.chunks = whole_lines(stream, self.keep_back)
        self._non_row_pattern = non_row_pattern

    def keep_back(self, chunk: bytes) -> int:
        """Return how many bytes at the chunk's end belong with the next chunk, for rows of several lines."""
        return 0

    def kind(self, name: str) -> Kind:
        return "number"

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        rows = Lines.rows_in(chunk, self._non_row_pattern)
        width = len(self.header.names)
        cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(self.bare(rows.texts).view(pa.string())))
        faulty_rows = np.flatnonzero(to_numpy(pc.list_value_length(cells)) != width)
        if len(faulty_rows):
            raise rows.fault(faulty_rows[0], f"does not have the {width} values of a row. Mend or remove it.")
        columns = {
            name: numbers_from_text(pc.list_element(cells, self.header.names.index(name)), name) for name in kinds
        }
        return Parsed.of(rows, columns)

    def bare(self, lines: pa.Array) -> pa.Array:
        """Return the rows with only spaces between their values. A subclass removes its format's punctuation."""
        return lines

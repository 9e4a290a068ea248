"""Tables of numbers between spaces, amid other lines, whose columns the format itself names."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regencli.columns.arrow import matches, to_numpy
from regencli.errors import quoted
from regencli.formats.arrays import from_spelled
from regencli.formats.header import Header
from regencli.formats.lines import ShortLineError, selected, split_lines, whole_lines
from regencli.formats.reader import SAMPLE_ROWS, Kind
from regencli.formats.streams import Stream, decoded, peek
from regencli.formats.text import Parsed, TextReader


class NumberTable(TextReader):
    def __init__(self, description: str, names: list[str], stream: Stream, first_line: int, other: str) -> None:
        """`other` is the pattern of the lines that are no rows."""
        super().__init__(description, Header(names))
        start, _, stream = peek(stream, lambda start: len(start.splitlines()) > SAMPLE_ROWS)
        self.first_lines = b"".join(start[: 1 << 20].splitlines(keepends=True)[:-1][:SAMPLE_ROWS])
        self.first_line, self.chunks, self._other = first_line, whole_lines(stream, self.keep_back), other

    def keep_back(self, chunk: bytes) -> int:
        return 0

    def kind(self, name: str) -> Kind:
        return "number"

    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        every_line = split_lines(chunk)
        wanted = ~matches(every_line, self._other)
        lines, numbers, width = selected(every_line, wanted), np.flatnonzero(wanted), len(self.header.names)
        cells = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(self.bare(lines).view(pa.string())))
        if len(odd := np.flatnonzero(to_numpy(pc.list_value_length(cells)) != width)):
            text = quoted(decoded(lines[int(odd[0])].as_py()).strip())
            raise ShortLineError(
                numbers[odd[0]], f"{text} does not have the {width} values of a row. Mend or remove it."
            )
        columns = {name: from_spelled(pc.list_element(cells, self.header.names.index(name)), name) for name in kinds}
        return Parsed(columns, len(every_line), numbers, len(every_line) - len(lines))

    def bare(self, lines: pa.Array) -> pa.Array:
        """The rows with only spaces between their values."""
        return lines

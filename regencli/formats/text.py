"""What the readers of text formats share: chunks parsed on threads, and line numbers counted across them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.errors import InputError, RowError
from regencli.formats.lines import LONG_LINE, Lines, LongLineError, ShortLineError
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows, shifted
from regencli.formats.streams import Stream, decoded
from regencli.records import frozen
from regencli.threads import in_order


@frozen
class Parsed:
    """The rows of one chunk, before it is known on which line of the file the chunk starts."""

    columns: dict[str, Column]
    line_count: int
    #: The line of the chunk, from 0, on which each row starts.
    lines: Array | range
    #: The number of lines that are no rows, such as comments.
    skipped: int = 0

    @staticmethod
    def of(rows: Lines, columns: dict[str, Column]) -> Parsed:
        """Return the columns that were read from these lines, with a row from each."""
        return Parsed(columns, rows.chunk_length, rows.numbers, rows.skipped)

    def rows(self, first_line: int, unit: str) -> Rows:
        """Number the rows by their lines in the file, given the number of the chunk's first line."""
        return Rows(self.columns, shifted(self.lines, first_line), unit)


class TextReader(Reader):
    """A reader of text that can be parsed chunk by chunk. A subclass sets the attributes and implements `parse`."""

    #: The text from the first row on, as `whole_lines` yields it.
    chunks: Stream
    #: What messages call a line of this text.
    unit = "line"
    #: The number of the line on which `chunks` starts.
    first_line = 1
    #: The first lines of `chunks`, from which `sample` takes its rows.
    first_lines = b""

    @abstractmethod
    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        """Parse whole lines, on any thread. Raise `RowError` with the index in the chunk of a faulty line."""

    def looks_cut_short(self, line: bytes) -> bool:
        """Tell whether a last line that has no line end shows, before it is parsed, that it is unfinished."""
        return False

    def is_cut_short(self, line: bytes, parsed: Parsed, kinds: dict[str, Kind]) -> bool:
        """Tell whether a last line that has no line end, yet parses, lacks part of a value."""
        return False

    def sample(self, names: list[str]) -> Rows:
        try:
            parsed = self.parse(self.first_lines, {name: self.kind(name) for name in names})
        except RowError:  # `blocks` will meet the same line, and report it.
            return Rows.empty(names)
        return parsed.rows(self.first_line, self.unit)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        tasks = (partial(self._parse_or_drop, chunk, kinds) if chunk else None for chunk in self.chunks)
        line = self.first_line
        try:
            for parsed in in_order(tasks, threads):
                if isinstance(parsed, bytes):
                    self.warn_truncated(line, decoded(parsed))
                    continue
                self.skipped_lines += parsed.skipped
                yield parsed.rows(line, self.unit)
                line += parsed.line_count
        except RowError as error:
            raise InputError(f"{self.unit} {line + error.index}: {error}", options=error.options) from None
        except LongLineError:
            raise InputError(f"{self.unit} {line}: {LONG_LINE}") from None

    def _parse_or_drop(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed | bytes:
        """Return the chunk's rows, or the chunk itself if it is a last line that stops short."""
        if chunk.endswith((b"\n", b"\r")):
            return self.parse(chunk, kinds)
        if self.looks_cut_short(chunk):
            return chunk
        try:
            parsed = self.parse(chunk, kinds)
        except ShortLineError:
            return chunk
        if not parsed.skipped and self.is_cut_short(chunk, parsed, kinds):
            return chunk
        return parsed

"""What the readers of text formats share: chunks parsed on threads, and line numbers counted across them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import Column
from regencli.errors import InputError, RowError
from regencli.formats.lines import LONG_LINE, LongLineError, ShortLineError
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows
from regencli.formats.streams import Stream, decoded
from regencli.threads import in_order


@dataclass(frozen=True)
class Parsed:
    """One chunk's rows. `lines` counts from the chunk's first line, and is None if every line is a row."""

    columns: dict[str, Column]
    line_count: int
    lines: Array | None = None
    skipped: int = 0

    def rows(self, first_line: int, unit: str) -> Rows:
        if self.lines is None:
            return Rows(self.columns, range(first_line, first_line + self.line_count), unit)
        return Rows(self.columns, self.lines + first_line, unit)


class TextReader(Reader):
    """Subclasses set `chunks` (from `whole_lines`), `first_line` and `first_lines`, and parse one chunk."""

    chunks: Stream
    unit = "line"  # what its lines are to the user
    first_line = 1
    first_lines = b""  # the sample

    @abstractmethod
    def parse(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed:
        """Raises `RowError` with the index of a line that is no row. Runs on any thread."""

    def is_cut_short(self, line: bytes, parsed: Parsed, kinds: dict[str, Kind]) -> bool:
        """Whether a last line that has no line end, yet parses, lacks part of a value."""
        return False

    def sample(self, names: list[str]) -> Rows:
        try:
            return self.parse(self.first_lines, {name: self.kind(name) for name in names}).rows(
                self.first_line, self.unit
            )
        except RowError:  # `blocks` reports it
            return Rows({name: np.zeros(0) for name in names}, np.zeros(0, int))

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
            raise InputError(f"{self.unit} {line + error.index}: {error}") from None
        except LongLineError:
            raise InputError(f"{self.unit} {line}: {LONG_LINE}") from None

    def _parse_or_drop(self, chunk: bytes, kinds: dict[str, Kind]) -> Parsed | bytes:
        """The chunk's rows; or the chunk itself, if it is a last line that stops short."""
        if chunk.endswith((b"\n", b"\r")):
            return self.parse(chunk, kinds)
        try:
            parsed = self.parse(chunk, kinds)
        except ShortLineError:
            return chunk
        return chunk if not parsed.skipped and self.is_cut_short(chunk, parsed, kinds) else parsed

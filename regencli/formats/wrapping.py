"""Readers that stand in front of a file's reader, and change a little of what it gives."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.formats.header import Header
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows


class WrappingReader(Reader):
    """Passes everything on to the reader that it wraps. A subclass overrides only what it changes."""

    def __init__(self, file: Reader, header: Header) -> None:
        super().__init__(file.description, header)
        self._file = file
        self.metadata = file.metadata
        self.warnings = file.warnings
        self.notes = file.notes
        self.section = file.section
        self.skipped_lines = file.skipped_lines

    def kind(self, name: str) -> Kind:
        return self._file.kind(name)

    def sample(self, names: list[str]) -> Rows:
        return self._file.sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        self._file.clock = self.clock
        for rows in self._file.blocks(kinds, threads):
            self.skipped_lines = self._file.skipped_lines
            yield rows
        self.skipped_lines = self._file.skipped_lines

    def cuts(self, pieces: int) -> list[int]:
        return self._file.cuts(pieces)

    def lines_between(self, start: int, stop: int) -> int:
        return self._file.lines_between(start, stop)

    def start_at(self, cut: int, line: int) -> None:
        self._file.start_at(cut, line)


class FirstRows(WrappingReader):
    """Ends a trace after so many rows, and reads no further block."""

    def __init__(self, file: Reader, rows: int) -> None:
        super().__init__(file, file.header)
        self._rows = rows

    def cuts(self, pieces: int) -> list[int]:
        """Return no cuts, since the rows are counted from the start."""
        return []

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        wanted = self._rows
        for rows in super().blocks(kinds, threads):
            yield rows[:wanted]
            wanted -= len(rows)
            if wanted <= 0:
                return

"""Readers that stand in front of a file's reader, and change a little of what it gives."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.formats.header import Header
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows


class WrappingReader(Reader):
    """Shares the description, the warnings and the notes of the reader that it wraps."""

    def __init__(self, file: Reader, header: Header) -> None:
        super().__init__(file.description, header)
        self._file = file
        self.metadata = file.metadata
        self.warnings = file.warnings
        self.notes = file.notes
        self.section = file.section
        self.skipped_lines = file.skipped_lines


class FirstRows(WrappingReader):
    """Ends a trace after so many rows, and reads no further block."""

    def __init__(self, file: Reader, rows: int) -> None:
        super().__init__(file, file.header)
        self._rows = rows

    def kind(self, name: str) -> Kind:
        return self._file.kind(name)

    def sample(self, names: list[str]) -> Rows:
        return self._file.sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        self._file.clock = self.clock
        wanted = self._rows
        for rows in self._file.blocks(kinds, threads):
            self.skipped_lines = self._file.skipped_lines
            yield rows[:wanted]
            wanted -= len(rows)
            if wanted <= 0:
                return

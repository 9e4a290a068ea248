"""A reader with further columns, each the same on every row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from regencli.formats.arrays import constant_column
from regencli.formats.cells import kind_of
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows


class WithConstants(Reader):
    """A column of the file's own goes before a constant of its name."""

    def __init__(self, file: Reader, constants: Mapping[str, str]) -> None:
        self._file, self._given = file, constants
        self._constants = {name: text for name, text in constants.items() if file.header.find(name) is None}
        super().__init__(file.description, file.header.with_more(list(self._constants)))
        self.metadata = replace(file.metadata, not_measures=file.metadata.not_measures | set(self._constants))
        self.warnings, self.notes, self.section = file.warnings, file.notes, file.section

    def series(self) -> Iterator[Reader]:
        return (self if each is self._file else WithConstants(each, self._given) for each in self._file.series())

    def cuts(self, pieces: int) -> list[int]:
        return self._file.cuts(pieces)

    def lines_between(self, start: int, stop: int) -> int:
        return self._file.lines_between(start, stop)

    def start_at(self, cut: int, line: int) -> None:
        self._file.start_at(cut, line)

    def kind(self, name: str) -> Kind:
        if name not in self._constants:
            return self._file.kind(name)
        return "number" if kind_of([self._constants[name]]) == "number" else "text"

    def _own(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._constants] or self._file.header.names[:1]

    def _completed(self, rows: Rows, names: Iterable[str]) -> Rows:
        for name in filter(self._constants.__contains__, names):
            rows = rows.with_column(name, constant_column(self._constants[name], name, len(rows), self.kind(name)))
        return rows

    def sample(self, names: list[str]) -> Rows:
        return self._completed(self._file.sample(self._own(names)), names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        self._file.clock = self.clock
        for rows in self._file.blocks({name: kinds.get(name, "text") for name in self._own(kinds)}, threads):
            self.skipped_lines = self._file.skipped_lines
            yield self._completed(rows, kinds)

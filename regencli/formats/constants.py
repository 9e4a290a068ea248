"""Add constant columns to a reader, such as the parameter values that stand in a file's path."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from regencli.formats.arrays import constant_column
from regencli.formats.cells import kind_of
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows
from regencli.formats.wrapping import WrappingReader


class WithConstants(WrappingReader):
    """Wraps a file's reader and adds constant columns. If the file has a column of the same name, that one is kept."""

    def __init__(self, file: Reader, constants: Mapping[str, str]) -> None:
        self._given = constants
        self._constants = {name: text for name, text in constants.items() if file.header.find(name) is None}
        super().__init__(file, file.header.with_more(list(self._constants)))
        self.metadata = replace(file.metadata, not_measures=file.metadata.not_measures | set(self._constants))

    def series(self) -> Iterator[Reader]:
        for series in self._file.series():
            yield self if series is self._file else WithConstants(series, self._given)

    def kind(self, name: str) -> Kind:
        if name not in self._constants:
            return self._file.kind(name)
        return "number" if kind_of([self._constants[name]]) == "number" else "text"

    def _file_columns(self, names: Iterable[str]) -> list[str]:
        """Return which of these columns to read from the file. At least one is needed to count the rows."""
        return [name for name in names if name not in self._constants] or self._file.header.names[:1]

    def _with_constants(self, rows: Rows, names: Iterable[str]) -> Rows:
        for name in names:
            if name in self._constants:
                column = constant_column(self._constants[name], name, len(rows), self.kind(name))
                rows = rows.with_column(name, column)
        return rows

    def sample(self, names: list[str]) -> Rows:
        return self._with_constants(self._file.sample(self._file_columns(names)), names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        file_kinds = {name: kinds.get(name, "text") for name in self._file_columns(kinds)}
        for rows in super().blocks(file_kinds, threads):
            yield self._with_constants(rows, kinds)

"""`--concat`: files that are consecutive parts of one trace."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace

import numpy as np

from regencli.errors import InputError, RegenError, UsageError, listed
from regencli.formats.reader import Kind, Reader
from regencli.formats.rows import Rows

_LINE_BITS = 40  # a row's number holds its part above these
Part = tuple[str, Callable[[], AbstractContextManager[Reader]]]


@contextmanager
def open_parts(parts: Sequence[Part]) -> Iterator[Reader]:
    """Each part has a name, and a way to open it. One without rows is passed over, as Spark writes such."""
    for at, (name, opened) in enumerate(parts):
        with ExitStack() as stack:
            with _within(name):
                try:
                    first = stack.enter_context(opened())
                    first.sample(first.header.names[:1])
                except InputError as error:
                    if error.code == "empty" and at + 1 < len(parts):
                        continue
                    raise
            if first.metadata.model is not None:
                raise UsageError(f"{name} is a sampler's chain, and no part of a longer one. Give --pool for --concat.")
            yield PartsReader(first, parts[at:])
            return


@contextmanager
def _within(name: str) -> Iterator[None]:
    try:
        yield
    except RegenError as error:
        raise type(error)(f"{name}, {error}", error.code) from None


class PartsReader(Reader):
    def __init__(self, first: Reader, parts: Sequence[Part]) -> None:
        super().__init__(f"{first.description} in {len(parts):,} parts", first.header)
        self._first, self._parts, self.metadata, self.notes = first, parts, first.metadata, first.notes
        self._unit, self._start = "line", 0

    def cuts(self, pieces: int) -> list[int]:
        return sorted({len(self._parts) * at // pieces for at in range(pieces)} - {0})

    def lines_between(self, start: int, stop: int) -> int:
        return stop - start << _LINE_BITS

    def start_at(self, cut: int, line: int) -> None:
        self._start = cut

    def kind(self, name: str) -> Kind:
        return self._first.kind(name)

    def sample(self, names: list[str]) -> Rows:
        return self._first.sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        for at, (name, opened) in list(enumerate(self._parts))[self._start :]:
            with _within(name):
                try:
                    with opened() if at else nullcontext(self._first) as part:
                        yield from self._rows_of(part, at, kinds, threads)
                except InputError as error:
                    if error.code != "empty":
                        raise

    def _rows_of(self, part: Reader, number: int, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """A part without a header has the columns of the first, as after the command `split`."""
        names = {name: name for name in kinds}
        if part.header.absent and len(part.header.names) == len(self.header.names):
            names = {name: part.header.names[self.header.names.index(name)] for name in kinds}
        if lacking := [name for name, own in names.items() if own not in part.header.names]:
            raise InputError(f"it lacks {listed(lacking)}, so it is no part of the same trace. Move it elsewhere.")
        part.clock = self.clock
        for rows in part.blocks({names[name]: kind for name, kind in kinds.items()}, threads):
            self._unit = rows.unit if isinstance(rows.unit, str) else self._unit
            lines, shift = rows.lines, number << _LINE_BITS
            lines = range(lines.start + shift, lines.stop + shift) if isinstance(lines, range) else np.add(lines, shift)
            yield Rows({name: rows.columns[own] for name, own in names.items()}, lines, self._place)
        self.skipped_lines += part.skipped_lines
        self.warnings += [
            replace(each, message=f"In {self._parts[number][0]}: {each.message}") for each in part.warnings
        ]

    def _place(self, number: int) -> str:
        return f"{self._parts[number >> _LINE_BITS][0]}, {self._unit} {number % (1 << _LINE_BITS)}"

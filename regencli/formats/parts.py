"""Read several files as consecutive parts of one trace, as `--concat` asks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from regencli.columns.types import Column
from regencli.errors import InputError, RegenError, UsageError, listed, quoted
from regencli.formats.header import require_same_units
from regencli.formats.reader import Kind, Reader, ReadMonitor
from regencli.formats.rows import Rows, shifted
from regencli.results.messages import ResultWarning
from regencli.threads import in_order

#: A row's number is its part's index times this, plus its line in that part. No file has so many lines.
_LINES_PER_PART = 1 << 40
#: A thread works no more parts ahead than this, since compressed ones may hold many more rows than their size says.
_MOST_QUEUED_PARTS = 8
_EMPTY_PARTS = "Some parts have no rows, and were passed over. If they should have some, the trace has a hole there."
#: A part is its name and a function that opens it.
Part = tuple[str, Callable[[], AbstractContextManager[Reader]]]


@contextmanager
def open_parts(parts: Sequence[Part], monitor: ReadMonitor, *, per_block: int) -> Iterator[Reader]:
    """Open one reader for all the parts. Parts without rows, which Spark often writes, are passed over.

    `per_block` is how many of the parts fit in one block. If any do, a part is too short to share among threads, so
    each thread reads whole parts, and works about a block ahead.
    """
    for index, (name, open_part) in enumerate(parts):
        with ExitStack() as stack:
            with _naming_part(name):
                try:
                    first = stack.enter_context(open_part())
                    first.sample(first.header.names[:1])
                except InputError as error:
                    if error.code == "empty" and index + 1 < len(parts):
                        continue
                    raise
            if first.metadata.model is not None:
                raise UsageError(
                    f"{name} is a sampler's chain, not a part of a longer one. Give --pool instead of --concat."
                )
            yield PartsReader(first, parts[index:], monitor, per_block=per_block)
            return


@contextmanager
def _naming_part(name: str) -> Iterator[None]:
    """Put the part's name before the message of any error."""
    try:
        yield
    except RegenError as error:
        raise type(error)(f"{name}, {error}", error.code, error.options) from None


def _require_same_kinds(columns: Mapping[str, Column], kinds: Mapping[str, Kind]) -> None:
    """Refuse a part that mixes date-times and numbers with the first. Text is judged when it is converted."""
    for name, column in columns.items():
        is_converted = isinstance(column, np.ndarray) and kinds[name] != "text"
        if is_converted and (np.asarray(column).dtype.kind in "mM") != (kinds[name] == "datetime"):
            raise InputError(f"{quoted(name)} holds date-times in one part and numbers in another. Write them alike.")


class PartsReader(Reader):
    """Reads the parts in turn, with few open at a time. The first part decides the columns and their kinds."""

    def __init__(self, first: Reader, parts: Sequence[Part], monitor: ReadMonitor, *, per_block: int) -> None:
        super().__init__(f"{first.description} in {len(parts):,} parts", first.header)
        self.metadata = first.metadata
        self.notes = first.notes
        self._first = first
        self._parts = parts
        self._monitor = monitor
        self._per_block = per_block
        self._unit = "line"
        self._start = 0
        #: The skipped lines and the warnings of each part that has been read, until its turn comes.
        self._finished: dict[int, tuple[int, list[ResultWarning]]] = {}

    def cuts(self, pieces: int) -> list[int]:
        """Return the indices of the parts with which the later pieces start."""
        return sorted({len(self._parts) * piece // pieces for piece in range(pieces)} - {0})

    def lines_between(self, start: int, stop: int) -> int:
        return (stop - start) * _LINES_PER_PART

    def start_at(self, cut: int, line: int) -> None:
        self._start = cut

    def kind(self, name: str) -> Kind:
        return self._first.kind(name)

    def sample(self, names: list[str]) -> Rows:
        return self._first.sample(names)

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        indices = range(self._start, len(self._parts))
        parts: Iterable[Iterable[Rows]]
        if self._per_block:
            queued = min(self._per_block, _MOST_QUEUED_PARTS)
            parts = in_order((partial(list, self._read(index, kinds, 1)) for index in indices), threads, queued=queued)
        else:
            parts = (self._read(index, kinds, threads) for index in indices)
        for index, part in zip(indices, parts, strict=True):
            yield from part
            if index not in self._finished and _EMPTY_PARTS not in self.notes:
                self.notes.append(_EMPTY_PARTS)
            skipped_lines, warnings = self._finished.pop(index, (0, []))
            self.skipped_lines += skipped_lines
            self.warnings += warnings
            self._monitor.tick(index + 1, len(self._parts))

    def _read(self, index: int, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield one part's rows, on any thread."""
        name, open_part = self._parts[index]
        with _naming_part(name):
            try:
                with nullcontext(self._first) if index == 0 else open_part() as part:
                    yield from self._rows_of(part, index, kinds, threads)
                    warnings = [replace(each, message=f"In {name}: {each.message}") for each in part.warnings]
                    self._finished[index] = part.skipped_lines, warnings
            except InputError as error:
                if error.code != "empty":
                    raise

    def _rows_of(self, part: Reader, index: int, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        """Yield one part's rows under the trace's column names, numbered so that messages can name the part."""
        names_in_part = self._names_in(part, list(kinds))
        require_same_units(self.metadata.units, part.metadata.units, kinds)
        part.clock = self.clock
        for rows in part.blocks({names_in_part[name]: kind for name, kind in kinds.items()}, threads):
            if isinstance(rows.unit, str):
                self._unit = rows.unit
            columns = {name: rows.columns[names_in_part[name]] for name in kinds}
            _require_same_kinds(columns, kinds)
            yield Rows(columns, shifted(rows.lines, index * _LINES_PER_PART), self._place)

    def _names_in(self, part: Reader, names: list[str]) -> dict[str, str]:
        """Return what a part calls each of these columns.

        A part without a header, as the command `split` leaves them, has the columns of the first part in their order.
        """
        if part.header.absent and len(part.header.names) == len(self.header.names):
            return {name: part.header.names[self.header.names.index(name)] for name in names}
        found = {name: own for name in names if (own := name if name in part.header.names else part.header.find(name))}
        if lacking := [name for name in names if name not in found]:
            raise InputError(
                f"it lacks {listed(lacking)}, so it cannot be a part of the same trace. Move it elsewhere."
            )
        return found

    def _place(self, row_number: int) -> str:
        index, line = divmod(row_number, _LINES_PER_PART)
        part_name, _ = self._parts[index]
        return f"{part_name}, {self._unit} {line}"

"""What the readers of typed tables share: Arrow's record batches to rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import from_numpy, to_numpy
from regencli.columns.types import Column, Labels
from regencli.errors import InputError, quoted
from regencli.formats import reader
from regencli.formats.arrays import by_key, entries_of, from_arrow
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.reader import SAMPLE_ROWS, Kind, Reader, ReadMonitor, no_rows
from regencli.formats.rows import Rows

#: Yields record batches of the columns at the given positions, of about the given number of rows.
Batches = Callable[[list[int], int], Iterable[pa.RecordBatch]]


class ColumnarReader(Reader):
    first_row = 0

    def __init__(
        self, description: str, names: list[str], batches: Batches, rows: int | None, monitor: ReadMonitor
    ) -> None:
        super().__init__(description, Header(names))
        self._batches, self._rows, self._monitor = batches, rows, monitor
        self._samples: dict[str, Column] = {}
        self._keys: dict[str, pa.Array] = {}
        self._unsigned: bool | None = None
        self.types: list[pa.DataType] | None = None

    def kind(self, name: str) -> Kind:
        known = self.types and self.types[self.header.names.index(name)]
        if known and (pa.types.is_integer(known) or pa.types.is_floating(known) or pa.types.is_boolean(known)):
            return "number"
        column = self.sample([name]).columns[name]
        if isinstance(column, Labels):
            return kind_of([column.text(row).strip() for row in range(len(column))])
        return "datetime" if isinstance(column, np.ndarray) and column.dtype.kind in "mM" else "number"

    def sample(self, names: list[str]) -> Rows:
        if wanted := [name for name in names if name not in self._samples]:
            with refusing_damage(self.description):
                batch = next((batch for batch in self._read(wanted, SAMPLE_ROWS) if len(batch)), None)
                if batch is None:
                    raise no_rows()
                self._samples |= self._columns(batch[:SAMPLE_ROWS], dict.fromkeys(wanted))
        count = min(len(self._samples[name]) for name in names)
        return Rows({name: self._samples[name][:count] for name in names}, range(1, count + 1), "row")

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        size = reader.block_rows(len(kinds))
        pieces = (batch[at : at + size] for batch in self._read(list(kinds), size) for at in range(0, len(batch), size))
        done = self.first_row
        with refusing_damage(self.description):
            # A file decodes on one other thread, ahead of the analysis. A stream may block, so it is read here.
            for batch in _read_ahead(pieces) if threads > 1 and self._rows else pieces:
                self._monitor.tick(done, self._rows)
                yield Rows(self._columns(batch, kinds), range(done + 1, done + 1 + len(batch)), "row")
                done += len(batch)

    def _columns(self, batch: pa.RecordBatch, kinds: dict[str, Any]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for (name, kind), array in zip(kinds.items(), batch.columns, strict=True):
            if pa.types.is_map(array.type):
                array = by_key(array, self._keys_of(name), name)
            if name == self.clock and array.type == pa.uint64() and not array.null_count:
                self._unsigned = to_numpy(array)[0] >= 2**62 if self._unsigned is None else self._unsigned
                if self._unsigned:
                    columns[name] = to_numpy(array)
                    continue
            columns[name] = from_arrow(array, name, kind == "text")
        return columns

    def _keys_of(self, name: str) -> pa.Array:
        """Those of the first block, in order."""
        if name not in self._keys:
            maps = next(batch for batch in self._read([name], reader.BLOCK_ROWS) if len(batch)).column(0)
            self._keys[name] = entries_of(maps)[1].field(0).unique().sort()
        return self._keys[name]

    def with_pandas_index(self, schema: pa.Schema) -> Self:
        """pandas stores a range index as a note, and an unnamed index of date-times under a name of its own."""
        try:
            indices = list((schema.pandas_metadata or {}).get("index_columns", ()))
        except (ValueError, AttributeError, TypeError):
            return self
        names, stored = list(schema.names), self._batches
        if indices == ["__index_level_0__"] and indices[0] in names and "time" not in names:
            kind = schema.field(at := names.index(indices[0])).type
            names[at] = "time" if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) else names[at]
        elif len(indices) == 1 and isinstance(index := indices[0], dict) and index.get("name") not in (None, *names):
            names.append(str(index["name"]))

            def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
                done, last = 0, len(names) - 1
                for batch in stored([at * (at < last) for at in positions], rows):
                    counted = from_numpy(index["start"] + index["step"] * np.arange(done, done := done + len(batch)))
                    arrays = [own if at < last else counted for at, own in zip(positions, batch.columns, strict=True)]
                    yield pa.RecordBatch.from_arrays(arrays, list(map(str, positions)))

            self._batches, self.types = batches, self.types and [*self.types, pa.int64()]
        self.header = Header(names)
        return self

    def _read(self, names: list[str], rows: int) -> Iterable[pa.RecordBatch]:
        return self._batches([self.header.names.index(name) for name in names], rows)


def _read_ahead(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        queue = [pool.submit(next, batches, None) for _ in range(2)]
        while (batch := queue.pop(0).result()) is not None:
            queue.append(pool.submit(next, batches, None))
            yield batch


@contextmanager
def refusing_damage(description: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = quoted(str(error).strip().partition("\n")[0], 120)
        raise InputError(
            f"the {description} data is damaged or cut short ({cause}). Write it again, and close the writer."
        ) from None


def open_batch_stream(stream: pa.RecordBatchReader, description: str, monitor: ReadMonitor) -> ColumnarReader:
    """A stream can be read once, so its first batches are kept for the sample."""
    first: list[pa.RecordBatch] = []
    with refusing_damage(description):
        while sum(map(len, first)) < SAMPLE_ROWS and (batch := next(iter(stream), None)) is not None:
            first.append(batch)
        first = pa.Table.from_batches(first, stream.schema).combine_chunks().to_batches() if len(first) > 1 else first

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        return (batch.select(positions) for batch in itertools.chain(first, stream))

    return ColumnarReader(description, stream.schema.names, batches, None, monitor).with_pandas_index(stream.schema)

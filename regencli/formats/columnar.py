"""What the readers of typed tables share: Arrow's record batches to rows."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import from_texts, to_numpy
from regencli.columns.types import Column, Labels, Levels
from regencli.errors import InputError, quoted
from regencli.formats import reader
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.reader import SAMPLE_ROWS, Kind, Reader, ReadMonitor, no_rows
from regencli.formats.rows import Rows

#: Yields record batches of the columns at the given positions, of about the given number of rows.
Batches = Callable[[list[int], int], Iterable[pa.RecordBatch]]


class ColumnarReader(Reader):
    def __init__(
        self, description: str, names: list[str], batches: Batches, rows: int | None, monitor: ReadMonitor
    ) -> None:
        super().__init__(description, Header(names))
        self._batches, self._rows, self._monitor = batches, rows, monitor
        self._samples: dict[str, Column] = {}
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
                self._samples |= _columns(batch[:SAMPLE_ROWS], dict.fromkeys(wanted))
        count = min(len(self._samples[name]) for name in names)
        return Rows({name: self._samples[name][:count] for name in names}, range(1, count + 1), "row")

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        pieces = (
            batch[at : at + reader.BLOCK_ROWS]
            for batch in self._read(list(kinds), reader.BLOCK_ROWS)
            for at in range(0, len(batch), reader.BLOCK_ROWS)
        )
        done = 0
        with refusing_damage(self.description):
            # A file decodes on one other thread, ahead of the analysis. A stream may block, so it is read here.
            for batch in _read_ahead(pieces) if threads > 1 and self._rows else pieces:
                self._monitor.tick(done, self._rows)
                yield Rows(_columns(batch, kinds), range(done + 1, done + 1 + len(batch)), "row")
                done += len(batch)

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

    return ColumnarReader(description, stream.schema.names, batches, None, monitor)


def _columns(batch: pa.RecordBatch, kinds: dict[str, Any]) -> dict[str, Column]:
    pairs = zip(kinds.items(), batch.columns, strict=True)
    return {name: from_arrow(array, name, kind == "text") for (name, kind), array in pairs}


def from_arrow(array: pa.Array, name: str, as_labels: bool = False) -> Column:
    """Numbers and date-times as an array, unless there are nulls; all else, lists too, as the text that spells it."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        levels = array.dictionary
        if pa.types.is_string_view(levels.type) or pa.types.is_large_string(levels.type):  # as Polars writes them
            levels = levels.cast(pa.string())
        if array.null_count or levels.null_count or not pa.types.is_string(levels.type):
            return from_arrow(levels.take(array.indices), name, as_labels)
        return Labels(to_numpy(array.indices).astype(np.int32), Levels(levels), name)
    if pa.types.is_date(kind):
        return from_arrow(array.cast(pa.timestamp("ms")), name, as_labels)
    if not as_labels and (numbers := _numbers(array)) is not None:
        return numbers
    encoded = _as_text(array).dictionary_encode()
    return Labels(to_numpy(encoded.indices), Levels(encoded.dictionary), name)


def _numbers(array: pa.Array) -> Column | None:
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = to_numpy(array).astype(np.int64, copy=False)
        values, blank = ticks.view(f"{'M' if pa.types.is_timestamp(kind) else 'm'}8[{kind.unit}]"), "NaT"
    elif pa.types.is_floating(kind):
        values, blank = to_numpy(array).astype(float, copy=False), "nan"
    elif pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        values = to_numpy(array)
        fits = kind != pa.uint64() or not len(values) or values.max() < 2**63
        return None if array.null_count else values.astype(np.int64 if fits else float, copy=False)
    else:
        return None
    return np.where(to_numpy(array.is_null()), np.array(blank, values.dtype), values) if array.null_count else values


def _as_text(array: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    opening, comma, closing, nothing = from_texts(["(", ", ", ")", ""])
    if pa.types.is_struct(array.type):
        inner = pc.binary_join_element_wise(*(_as_text(part) for part in array.flatten()), comma)
    elif pa.types.is_map(array.type):
        inner = pc.binary_join(pa.ListArray.from_arrays(array.offsets, _as_text(array.items)), comma)
    elif pa.types.is_nested(array.type):
        lists = array.cast(pa.list_(array.type.value_type))
        inner = pc.binary_join(pa.ListArray.from_arrays(lists.offsets, _as_text(lists.values)), comma)
    else:
        try:
            return pc.coalesce(array.cast(pa.string()), nothing)
        except pa.ArrowException:
            return from_texts([repr(value) for value in array.to_pylist()])
    return pc.if_else(array.is_null(), nothing, pc.binary_join_element_wise(opening, inner, closing, nothing))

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
from regencli.formats.arrays import entries_of, from_arrow, maps_as_structs
from regencli.formats.cells import kind_of
from regencli.formats.header import Header
from regencli.formats.reader import SAMPLE_ROWS, Kind, Reader, ReadMonitor, no_rows, once_per_column
from regencli.formats.rows import Rows
from regencli.threads import read_ahead

#: Yields record batches of the columns at the given positions, of about the given number of rows.
Batches = Callable[[list[int], int], Iterable[pa.RecordBatch]]
#: An unsigned clock that starts here or later may outgrow int64, so it stays unsigned and loses no tick.
_LARGE_UNSIGNED_CLOCK = 2**62
#: Each block costs some time for each column, however short it is. So a block of a wide table has this many rows,
#: unless that is more than so many cells, which take 20 MiB.
_WIDE_BLOCK_ROWS, _WIDE_BLOCK_CELLS = 1 << 14, 5 << 19
#: So many batches are decoded ahead of the analysis, if they fit in those cells too. That is enough to keep it busy.
_BATCHES_AHEAD = 2
#: The name under which pandas stores an index that has none.
UNNAMED_INDEX = "__index_level_0__"


class ColumnarReader(Reader):
    """Reads a table whose columns have types, such as Parquet or a DataFrame. Only the columns in use are decoded."""

    #: How many rows of the table come before the first one that `blocks` yields.
    first_row = 0
    #: How many threads `blocks` may use.
    _threads = 1

    def __init__(
        self, description: str, names: list[str], batches: Batches, rows: int | None, monitor: ReadMonitor
    ) -> None:
        super().__init__(description, Header(names))
        self._batches = batches
        self._row_count = rows
        self._monitor = monitor
        self._samples: dict[str, Column] = {}
        self._clock_is_unsigned: bool | None = None
        #: The columns' types, if they are known without reading any rows.
        self.types: list[pa.DataType] | None = None

    def kind(self, name: str) -> Kind:
        known_type = self.types and self.types[self.header.names.index(name)]
        if known_type and (
            pa.types.is_integer(known_type) or pa.types.is_floating(known_type) or pa.types.is_boolean(known_type)
        ):
            return "number"
        column = self.sample([name]).columns[name]
        if isinstance(column, Labels):
            return kind_of([column.text(row).strip() for row in range(len(column))])
        return "datetime" if isinstance(column, np.ndarray) and column.dtype.kind in "mM" else "number"

    def sample(self, names: list[str]) -> Rows:
        wanted = [name for name in names if name not in self._samples]
        if wanted:
            with refusing_damage(self.description):
                batch = next(filter(len, self._read(wanted, SAMPLE_ROWS)), None)
                if batch is None:
                    raise no_rows()
                self._samples |= self._columns(batch[:SAMPLE_ROWS], dict.fromkeys(wanted))
        count = min(len(self._samples[name]) for name in names)
        return Rows({name: self._samples[name][:count] for name in names}, range(1, count + 1), "row")

    def blocks(self, kinds: dict[str, Kind], threads: int) -> Iterator[Rows]:
        self._threads = threads
        rows_that_fit = _WIDE_BLOCK_CELLS // len(kinds)
        size = max(reader.block_rows(len(kinds)), min(_WIDE_BLOCK_ROWS, reader.BLOCK_ROWS, rows_that_fit))
        # A file decodes on one other thread, ahead of the analysis. A stream may block, so it is read here.
        ahead = min(_BATCHES_AHEAD, rows_that_fit // size - 1) if threads > 1 and self._row_count else 0
        batches = self._read(list(kinds), size)
        pieces = (batch[start : start + size] for batch in batches for start in range(0, len(batch), size))
        done = self.first_row
        with refusing_damage(self.description):
            for batch in read_ahead(pieces, ahead):
                self._monitor.tick(done, self._row_count)
                yield Rows(self._columns(batch, kinds), range(done + 1, done + 1 + len(batch)), "row")
                done += len(batch)

    def _columns(self, batch: pa.RecordBatch, kinds: dict[str, Any]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for (name, kind), array in zip(kinds.items(), batch.columns, strict=True):
            if pa.types.is_map(array.type):
                array = maps_as_structs(array, self._keys_of(name), name)
            if name == self.clock and self._stays_unsigned(array):
                columns[name] = to_numpy(array)
            else:
                columns[name] = from_arrow(array, name, as_labels=kind == "text")
        return columns

    def _stays_unsigned(self, clock: pa.Array) -> bool:
        """Tell whether the clock is kept as uint64. Its first value decides for all blocks."""
        if clock.type != pa.uint64() or clock.null_count:
            return False
        if self._clock_is_unsigned is None:
            self._clock_is_unsigned = bool(to_numpy(clock)[0] >= _LARGE_UNSIGNED_CLOCK)
        return self._clock_is_unsigned

    @once_per_column
    def _keys_of(self, name: str) -> pa.Array:
        """Return the keys of a column of maps, sorted. They are those that occur in the first block."""
        maps = next(filter(len, self._read([name], reader.BLOCK_ROWS))).column(0)
        return entries_of(maps)[1].field(0).unique().sort()

    def with_pandas_index(self, schema: pa.Schema) -> Self:
        """Make the index that pandas saved a column: a named range, or unnamed date-times, which become `time`."""
        try:
            indices = list((schema.pandas_metadata or {}).get("index_columns", ()))
        except (ValueError, AttributeError, TypeError):
            return self
        names = list(schema.names)
        index = indices[0] if len(indices) == 1 else None
        if index == UNNAMED_INDEX and UNNAMED_INDEX in names and "time" not in names:
            position = names.index(UNNAMED_INDEX)
            index_type = schema.field(position).type
            if pa.types.is_timestamp(index_type) or pa.types.is_duration(index_type):
                names[position] = "time"
        elif isinstance(index, dict) and index.get("name") not in (None, *names):
            self._batches = _with_range_index(self._batches, index, index_position=len(names))
            names.append(str(index["name"]))
            if self.types:
                self.types = [*self.types, pa.int64()]
        self.header = Header(names)
        return self

    def _read(self, names: list[str], rows: int) -> Iterable[pa.RecordBatch]:
        return self._batches([self.header.names.index(name) for name in names], rows)


def _with_range_index(stored: Batches, index: dict[str, Any], index_position: int) -> Batches:
    """Add a column for a pandas range index, of which a file stores only the start and the step."""

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        # The first stored column is read in the index's place, so that a batch has a length even if it has no other.
        stored_positions = [0 if position == index_position else position for position in positions]
        done = 0
        for batch in stored(stored_positions, rows):
            if index_position in positions:
                values = index["start"] + index["step"] * np.arange(done, done + len(batch))
                batch = batch.set_column(positions.index(index_position), "index", from_numpy(values))
            done += len(batch)
            yield batch

    return batches


@contextmanager
def refusing_damage(description: str) -> Iterator[None]:
    """Turn Arrow's exceptions into a clear error about data of the format that `description` names."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = quoted(str(error).strip().partition("\n")[0], 120)
        raise InputError(
            f"the {description} data is damaged or cut short ({cause}). Write it again, and close the writer."
        ) from None


def open_batch_stream(stream: pa.RecordBatchReader, description: str, monitor: ReadMonitor) -> ColumnarReader:
    """Open a stream of record batches. It can be read only once, so its first batches are kept for the sample."""
    first: list[pa.RecordBatch] = []
    with refusing_damage(description):
        for batch in stream:
            first.append(batch)
            if sum(map(len, first)) >= SAMPLE_ROWS:
                break
        if len(first) > 1:
            first = pa.Table.from_batches(first, stream.schema).combine_chunks().to_batches()

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        return (batch.select(positions) for batch in itertools.chain(first, stream))

    table = ColumnarReader(description, stream.schema.names, batches, rows=None, monitor=monitor)
    return table.with_pandas_index(stream.schema)

"""Reads Parquet files a few pages at a time, and only the columns in use.

With `buffer_size` and no `pre_buffer`, pyarrow reads pages as they are needed. When more than 64 columns are used and
they take over 64 MiB of a row group, each row group is unpacked to a temporary file in turn. If the disk has no room
for that, more memory is used instead.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing

import pyarrow as pa
import pyarrow.parquet as pq

from regencli.formats.columnar import ColumnarReader, refusing_damage
from regencli.formats.reader import Opening, ReadMonitor
from regencli.formats.rows import Rows
from regencli.threads import read_ahead

#: Each column has a read buffer of its own, so a table with more columns than this gets small ones.
_FEW_COLUMNS = 16
_LARGE_BUFFER_BYTES = 1 << 20
_SMALL_BUFFER_BYTES = 1 << 16
#: Arrow holds a page and a dictionary, up to about 3 MiB, for each column that it is decoding. More columns than this
#: are therefore decoded in bands of `_FEW_COLUMNS`, unless their share of a row group is small anyway.
_MOST_COLUMNS_AT_ONCE = 64
_SMALL_GROUP_BYTES = 64 << 20


class ParquetReader(ColumnarReader):
    """Reads one Parquet file. Reading can start at any row group, so that several processes can share the file."""

    def __init__(self, file: pq.ParquetFile, monitor: ReadMonitor) -> None:
        self._file = file
        self._schema = file.schema_arrow
        self._first_group = 0
        super().__init__("Parquet", self._schema.names, self._stored_batches, file.metadata.num_rows, monitor)
        self.types = self._schema.types

    def sample(self, names: list[str]) -> Rows:
        for band in _bands(names):
            super().sample(band)  # each column's sample is kept
        return super().sample(names)

    def _stored_batches(self, positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        """Yield the columns at these positions. Arrow selects them by name, and several may have the same one."""
        groups = range(self._first_group, self._file.num_row_groups)
        if not groups:
            return
        all_names = self._schema.names
        names = [all_names[position] for position in positions]
        earlier_namesakes = [all_names[:position].count(all_names[position]) for position in positions]
        for batch in self._decoded(list(dict.fromkeys(names)), groups, rows):
            indices = [
                batch.schema.get_all_field_indices(name)[earlier]
                for name, earlier in zip(names, earlier_namesakes, strict=True)
            ]
            yield batch.select(indices)

    def _decoded(self, names: list[str], groups: range, rows: int) -> Iterator[pa.RecordBatch]:
        """Yield these columns of these row groups, without decoding too many columns at once."""
        if len(names) > _MOST_COLUMNS_AT_ONCE:
            largest_group = max(self._file.metadata.row_group(group).total_byte_size for group in groups)
            if largest_group * len(names) / len(self._schema) > _SMALL_GROUP_BYTES:
                for group in groups:
                    yield from self._decoded_in_bands(names, group, rows)
                return
        yield from self._file.iter_batches(rows, groups, names, use_threads=False)

    def _decoded_in_bands(self, names: list[str], group: int, rows: int) -> Iterator[pa.RecordBatch]:
        """Decode a row group into a temporary file, one band of columns after another, and yield its whole rows.

        Without room for that file, all the columns are decoded at once, which only takes more memory.
        """
        from regencli.formats.shelf import Shelf

        def decoded(columns: list[str]) -> Iterator[pa.RecordBatch]:
            yield from self._file.iter_batches(rows, [group], columns, use_threads=self._threads > 1)

        bands = _bands(names)
        with ExitStack() as resources:
            try:
                shelf = resources.enter_context(closing(Shelf()))
                for number, band in enumerate(bands):
                    for batch in read_ahead(decoded(band), 1 if self._threads > 1 else 0):
                        self._monitor.require_no_interrupt()
                        shelf.put(number, batch)
            except OSError:  # if it is the Parquet file that is at fault, that shows again below
                resources.close()
                yield from decoded(names)
                return
            pa.default_memory_pool().release_unused()  # the analysis needs the room that the pages took
            for parts in zip(*map(shelf.batches, range(len(bands))), strict=True):
                columns = [column for part in parts for column in part.columns]
                yield pa.RecordBatch.from_arrays(columns, [name for part in parts for name in part.schema.names])

    def cuts(self, pieces: int) -> list[int]:
        has_range_index = len(self.header.names) > len(self._schema.names)
        if has_range_index:  # its values are counted from the first row
            return []
        first_groups = {self._file.num_row_groups * piece // pieces for piece in range(pieces)}
        return sorted(first_groups - {0})

    def lines_between(self, start: int, stop: int) -> int:
        return sum(self._file.metadata.row_group(group).num_rows for group in range(start, stop))

    def start_at(self, cut: int, line: int) -> None:
        self._first_group = cut
        self.first_row = line - 1


def _bands(names: list[str]) -> list[list[str]]:
    return [names[first : first + _FEW_COLUMNS] for first in range(0, len(names), _FEW_COLUMNS)]


def open_reader(opening: Opening) -> ColumnarReader:
    if opening.path:
        source = opening.resources.enter_context(pa.OSFile(os.fsencode(opening.path)))
    else:
        source = opening.seekable()
    with refusing_damage("Parquet"):
        # With a buffer and without pre-buffering, pages are read as needed, so one huge row group stays on disk.
        metadata = pq.ParquetFile(source).metadata
        buffer = _LARGE_BUFFER_BYTES if metadata.num_columns <= _FEW_COLUMNS else _SMALL_BUFFER_BYTES
        file = pq.ParquetFile(
            source, metadata=metadata, buffer_size=buffer, pre_buffer=False, page_checksum_verification=True
        )
        return ParquetReader(file, opening.monitor).with_pandas_index(file.schema_arrow)

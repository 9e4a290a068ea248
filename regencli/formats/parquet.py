"""Reads Parquet files a few pages at a time, and only the columns in use."""

from __future__ import annotations

import os
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from regencli.formats.columnar import ColumnarReader, refusing_damage
from regencli.formats.reader import Opening, ReadMonitor

#: Each column has a read buffer of its own, so a table with more columns than this gets small ones.
_FEW_COLUMNS = 16
_LARGE_BUFFER_BYTES = 1 << 20
_SMALL_BUFFER_BYTES = 1 << 16


class ParquetReader(ColumnarReader):
    """Reads one Parquet file. Reading can start at any row group, so that several processes can share the file."""

    def __init__(self, file: pq.ParquetFile, monitor: ReadMonitor) -> None:
        self._file = file
        self._schema = file.schema_arrow
        self._first_group = 0
        super().__init__("Parquet", self._schema.names, self._stored_batches, file.metadata.num_rows, monitor)
        self.types = self._schema.types

    def _stored_batches(self, positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        """Yield the columns at these positions. Arrow selects them by name, and several may have the same one."""
        groups = range(self._first_group, self._file.num_row_groups)
        if not groups:
            return
        all_names = self._schema.names
        names = [all_names[position] for position in positions]
        earlier_namesakes = [all_names[:position].count(all_names[position]) for position in positions]
        for batch in self._file.iter_batches(rows, groups, list(dict.fromkeys(names)), use_threads=False):
            indices = [
                batch.schema.get_all_field_indices(name)[earlier]
                for name, earlier in zip(names, earlier_namesakes, strict=True)
            ]
            yield batch.select(indices)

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

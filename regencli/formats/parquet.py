"""Parquet."""

from __future__ import annotations

import os
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from regencli.formats.columnar import ColumnarReader, refusing_damage
from regencli.formats.reader import Opening, ReadMonitor


class ParquetReader(ColumnarReader):
    """It is cut at row groups."""

    def __init__(self, file: pq.ParquetFile, monitor: ReadMonitor) -> None:
        self._file, self._schema, self._first_group = file, file.schema_arrow, 0
        super().__init__("Parquet", self._schema.names, self._stored, file.metadata.num_rows, monitor)
        self.types = self._schema.types

    def _stored(self, positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        every, groups = self._schema.names, range(self._first_group, self._file.num_row_groups)
        names, repeats = [every[at] for at in positions], [every[:at].count(every[at]) for at in positions]
        for batch in (
            self._file.iter_batches(rows, groups, list(dict.fromkeys(names)), use_threads=False) if groups else ()
        ):
            yield batch.select([batch.schema.get_all_field_indices(n)[k] for n, k in zip(names, repeats, strict=True)])

    def cuts(self, pieces: int) -> list[int]:
        has_counted_index = len(self.header.names) > len(self._schema.names)
        return (
            []
            if has_counted_index
            else sorted({self._file.num_row_groups * at // pieces for at in range(pieces)} - {0})
        )

    def lines_between(self, start: int, stop: int) -> int:
        return sum(self._file.metadata.row_group(at).num_rows for at in range(start, stop))

    def start_at(self, cut: int, line: int) -> None:
        self._first_group, self.first_row = cut, line - 1


def open_reader(opening: Opening) -> ColumnarReader:
    source = (
        opening.resources.enter_context(pa.OSFile(os.fsencode(opening.path))) if opening.path else opening.seekable()
    )
    with refusing_damage("Parquet"):
        # With a buffer and without pre-buffering, pages are read as needed, so one huge row group stays on disk.
        metadata = pq.ParquetFile(source).metadata
        buffer = 1 << (20 if metadata.num_columns <= 16 else 16)  # for each column
        file = pq.ParquetFile(
            source, metadata=metadata, buffer_size=buffer, pre_buffer=False, page_checksum_verification=True
        )
        return ParquetReader(file, opening.monitor).with_pandas_index(file.schema_arrow)

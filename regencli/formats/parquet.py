"""Parquet."""

from __future__ import annotations

import os
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from regencli.formats.columnar import ColumnarReader, refusing_damage
from regencli.formats.reader import Opening


def open_reader(opening: Opening) -> ColumnarReader:
    source = (
        opening.resources.enter_context(pa.OSFile(os.fsencode(opening.path))) if opening.path else opening.seekable()
    )
    with refusing_damage("Parquet"):
        # With a buffer and without pre-buffering, pages are read as needed, so one huge row group stays on disk.
        file = pq.ParquetFile(source, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True)
        schema = file.schema_arrow

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        names = [schema.names[at] for at in positions]
        for batch in file.iter_batches(rows, columns=list(dict.fromkeys(names)), use_threads=False):
            repeats = [schema.names[:at].count(schema.names[at]) for at in positions]
            yield batch.select([batch.schema.get_all_field_indices(n)[k] for n, k in zip(names, repeats, strict=True)])

    found = ColumnarReader("Parquet", schema.names, batches, file.metadata.num_rows, opening.monitor)
    found.types = schema.types
    return found.with_pandas_index(schema)

"""Reads Arrow IPC, as a file (Feather) or as a stream."""

from __future__ import annotations

import io
import mmap
from collections.abc import Iterator
from functools import partial

import pyarrow as pa

from regencli.formats.columnar import ColumnarReader, open_batch_stream, refusing_damage
from regencli.formats.reader import Opening
from regencli.formats.streams import StreamFile

_NAME = "Arrow IPC"


def open_reader(opening: Opening) -> ColumnarReader:
    """Map the file into memory. Pages are given back once they are read, so even one huge batch takes little room."""
    is_stream = opening.start.startswith(b"\xff")  # a file starts with ARROW1 instead
    with refusing_damage(_NAME):
        if is_stream and opening.path is None:
            stream = pa.ipc.open_stream(io.BufferedReader(StreamFile(opening.stream)))
            return open_batch_stream(stream, _NAME, opening.monitor)
        mapped = mmap.mmap(opening.seekable().fileno(), 0, access=mmap.ACCESS_READ)
        open_mapped = partial(pa.ipc.open_stream if is_stream else pa.ipc.open_file, pa.py_buffer(mapped))
        schema = open_mapped().schema

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        source = open_mapped()
        stored_batches = source if is_stream else map(source.get_batch, range(source.num_record_batches))
        rows_in_memory = 0
        for batch in stored_batches:
            for start in range(0, len(batch), rows):
                piece = batch[start : start + rows]
                yield piece.select(positions)
                rows_in_memory += len(piece)
                if rows_in_memory >= rows and hasattr(mmap, "MADV_DONTNEED"):
                    mapped.madvise(mmap.MADV_DONTNEED)
                    rows_in_memory = 0

    reader = ColumnarReader(_NAME, schema.names, batches, rows=None, monitor=opening.monitor)
    return reader.with_pandas_index(schema)

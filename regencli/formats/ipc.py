"""Arrow IPC, as a file (Feather) or as a stream."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator

import pyarrow as pa

from regencli.formats.columnar import ColumnarReader, open_batch_stream, refusing_damage
from regencli.formats.reader import Opening
from regencli.formats.streams import StreamFile

_NAME = "Arrow IPC"


def open_reader(opening: Opening) -> ColumnarReader:
    with refusing_damage(_NAME):
        if opening.start.startswith(b"\xff"):
            stream = pa.ipc.open_stream(io.BufferedReader(StreamFile(opening.stream)))
            return open_batch_stream(stream, _NAME, opening.monitor)
        file = pa.ipc.open_file(opening.resources.enter_context(pa.OSFile(os.fsencode(opening.seekable_path()))))

    def batches(positions: list[int], rows: int) -> Iterator[pa.RecordBatch]:
        return (file.get_batch(at).select(positions) for at in range(file.num_record_batches))

    return ColumnarReader(_NAME, file.schema.names, batches, None, opening.monitor)

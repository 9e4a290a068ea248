"""Keeps record batches in a temporary file, for formats that store their values in another order than is needed."""

from __future__ import annotations

import os
import tempfile
from array import array
from collections.abc import Hashable, Iterator
from contextlib import suppress

import pyarrow as pa


class Shelf:
    """Batches are put under keys in any order, and come back key by key. Memory holds only 16 bytes for each."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="regencli-")  # noqa: SIM115
        #: For each key, the offset and the size of each of its batches, in turn.
        self._places: dict[Hashable, array[int]] = {}

    def put(self, key: Hashable, batch: pa.RecordBatch) -> None:
        """Keep a batch. A full disk raises `OSError`."""
        offset = self._file.seek(0, os.SEEK_END)
        with pa.ipc.new_stream(self._file, batch.schema) as writer:
            writer.write_batch(batch)
        self._file.flush()
        self._places.setdefault(key, array("q")).extend([offset, self._file.tell() - offset])

    def batches(self, key: Hashable) -> Iterator[pa.RecordBatch]:
        """Yield the batches that were put under this key, in the order in which they came."""
        places = self._places.get(key, array("q"))
        for offset, size in zip(places[::2], places[1::2], strict=True):
            data = pa.allocate_buffer(size)
            self._file.seek(offset)
            self._file.readinto(data)
            yield pa.ipc.open_stream(data).read_next_batch()

    def close(self) -> None:
        with suppress(OSError):  # closing tries again to write what a full disk has refused
            self._file.close()

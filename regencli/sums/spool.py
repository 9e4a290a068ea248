"""Arrays set aside in a temporary file, for what cannot be summed: quantiles, and the list of cycles."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeAlias

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import InputError
from regencli.sums.statistic import Sums

#: A file is opened only beyond this many bytes, so that a directory of small traces needs none.
BYTES_IN_MEMORY = 1 << 20

#: Where an array lies in the file: its offset in bytes, its type and its shape.
_Location: TypeAlias = tuple[int, Any, tuple[int, ...]]


class Spool:
    """A store of numbered records, each a set of named arrays. Its file is deleted when the spool is."""

    def __init__(self) -> None:
        import tempfile

        self._file = tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY, prefix="regencli-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        #: Each record's number, and the location of each of its arrays.
        self._index: list[tuple[int, dict[str, _Location]]] = []
        self._size = 0

    def add(self, number: int, record: Sums) -> None:
        """Write a record. An array that stands under several keys is written once."""
        locations = {}
        written = {}
        try:
            self._file.seek(self._size)
            for key, value in record.items():
                if id(value) not in written:
                    written[id(value)] = self._size, value.dtype, value.shape
                    self._size += self._file.write(value.tobytes())
                locations[key] = written[id(value)]
        except OSError as error:
            raise InputError(f"a temporary file cannot be written: {error.strerror}. Set TMPDIR elsewhere.") from None
        self._index.append((number, locations))

    def records(self, keys: Iterable[str] | None = None) -> Iterator[tuple[int, Sums]]:
        """Yield each record with its number, in the order of the numbers and then in the order added.

        If `keys` are given, only those arrays are read.
        """
        for number, locations in sorted(self._index, key=lambda entry: entry[0]):
            wanted = {key: locations[key] for key in keys or locations}
            arrays = {location: self._read(*location) for location in set(wanted.values())}
            yield number, {key: arrays[location] for key, location in wanted.items()}

    def _read(self, offset: int, dtype: Any, shape: tuple[int, ...]) -> Array:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(dtype.itemsize * math.prod(shape)), dtype).reshape(shape)

    def merge(self, other: Self, offset: int) -> None:
        """Copy in the records of another spool, with `offset` added to their numbers."""
        for number, record in other.records():
            self.add(number + offset, record)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the records themselves, since an open file cannot be sent to another process."""
        return _refilled, (list(self.records()),)


def _refilled(records: list[tuple[int, Sums]]) -> Spool:
    spool = Spool()
    for number, record in records:
        spool.add(number, record)
    return spool

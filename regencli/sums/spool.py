"""Arrays set aside in a temporary file, for what cannot be summed: quantiles, and the list of cycles."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.errors import InputError
from regencli.sums.statistic import Sums

IN_MEMORY = 1 << 20  # bytes before a file is opened: a directory of small traces then needs none


class Spool:
    """Records come back in the order of their numbers, then as added. The nameless file goes with the object."""

    def __init__(self) -> None:
        import tempfile

        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="regencli-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        #: Each record's number, and for each of its arrays the offset, type and shape.
        self._index: list[tuple[int, dict[str, tuple[int, Any, tuple[int, ...]]]]] = []
        self._size = 0

    def add(self, number: int, record: Sums) -> None:
        """An array that stands under several keys is written once."""
        places, written = {}, {}
        try:
            self._file.seek(self._size)
            for key, value in record.items():
                if id(value) not in written:
                    written[id(value)] = self._size, value.dtype, value.shape
                    self._size += self._file.write(value.tobytes())
                places[key] = written[id(value)]
        except OSError as error:
            raise InputError(f"a temporary file cannot be written: {error.strerror}. Set TMPDIR elsewhere.") from None
        self._index.append((number, places))

    def records(self, keys: Iterable[str] | None = None) -> Iterator[tuple[int, Sums]]:
        """With only these arrays, or with all."""
        for number, places in sorted(self._index, key=lambda entry: entry[0]):
            read = {place: self._read(*place) for place in {places[key] for key in keys or places}}
            yield number, {key: read[places[key]] for key in keys or places}

    def _read(self, offset: int, dtype: Any, shape: tuple[int, ...]) -> Array:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(dtype.itemsize * math.prod(shape)), dtype).reshape(shape)

    def merge(self, other: Self, offset: int) -> None:
        for number, record in other.records():
            self.add(number + offset, record)

    def __reduce__(self) -> tuple[Any, ...]:
        """To another process it goes with its contents."""
        return _refilled, (list(self.records()),)


def _refilled(records: list[tuple[int, Sums]]) -> Spool:
    spool = Spool()
    for number, record in records:
        spool.add(number, record)
    return spool

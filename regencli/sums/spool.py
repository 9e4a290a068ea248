"""Arrays set aside in a temporary file, for what cannot be summed: quantiles, and the list of cycles."""

from __future__ import annotations

import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from regencli.errors import InputError
from regencli.sums.statistic import Sums
from regencli.traces.window import RunKey

IN_MEMORY = 1 << 20  # bytes before a file is opened: a directory of small traces then needs none


class Spool:
    """Records come back run after run, each run's in the order added. The file has no name and goes with the object."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="regencli-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._index: dict[RunKey, list[tuple[int, dict[str, tuple[Any, tuple[int, ...]]]]]] = {}
        self._size = 0

    def add(self, run: RunKey, record: Sums) -> None:
        shapes = {key: (value.dtype, value.shape) for key, value in record.items()}
        self._index.setdefault(run, []).append((self._size, shapes))
        try:
            self._file.seek(self._size)
            self._size += sum(self._file.write(value.tobytes()) for value in record.values())
        except OSError as error:
            raise InputError(f"a temporary file cannot be written: {error.strerror}. Set TMPDIR elsewhere.") from None

    def __iter__(self) -> Iterator[tuple[RunKey, Sums]]:
        for run in sorted(self._index):
            for offset, shapes in self._index[run]:
                self._file.seek(offset)
                yield run, {key: self._read(*shape) for key, shape in shapes.items()}

    def _read(self, dtype: Any, shape: tuple[int, ...]) -> Any:
        return np.frombuffer(self._file.read(dtype.itemsize * int(np.prod(shape))), dtype).reshape(shape)

    def merge(self, other: Self) -> None:
        for run, record in other:
            self.add(run, record)

    def __reduce__(self) -> tuple[Any, ...]:
        """To another process it goes with its contents."""
        return _refilled, (list(self),)


def _refilled(records: list[tuple[RunKey, Sums]]) -> Spool:
    spool = Spool()
    for run, record in records:
        spool.add(run, record)
    return spool

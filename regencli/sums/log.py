"""Every cycle, one by one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Self

import pyarrow as pa

from regencli.columns.arrow import from_numpy, repeated
from regencli.sums.cutter import Run
from regencli.sums.spool import Spool
from regencli.sums.statistic import Sums, count
from regencli.traces.window import RunKey

FIXED_COLUMNS = ("source", "group", "run", "start", "length")


class CycleLog:
    """A sink that keeps each cycle in a temporary file. `names` are those of the rewards in field `y`."""

    def __init__(self, names: list[str]) -> None:
        self.names = [f"{name}_total" if name in FIXED_COLUMNS else name for name in names]
        self.spool = Spool()
        self.total_length = 0.0
        self._labels: dict[RunKey, str] = {}

    def add(self, run: Run, cycles: Sums, following: Sums | None) -> None:
        self._labels[run.key] = run.label
        self.total_length += float(cycles["length"].sum())
        self.spool.add(run.key, cycles | {"start": cycles["start"] + run.offset})

    def merge(self, other: Self) -> None:
        self._labels |= other._labels
        self.total_length += other.total_length
        self.spool.merge(other.spool)

    def batches(self, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]:
        for run, cycles in self.spool:
            numbers = [from_numpy(column) for column in (cycles["start"], cycles["length"], *cycles["y"])]
            labels = repeated(label(self._labels[run]), count(cycles))
            yield pa.RecordBatch.from_arrays([labels, *numbers], ["run", "start", "length", *self.names])

    def table(self) -> pa.Table:
        return pa.Table.from_batches(list(self.batches()))

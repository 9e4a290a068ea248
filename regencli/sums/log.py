"""The list of all cycles, one by one, as the `cycles` command writes it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Self

import pyarrow as pa

from regencli.columns.arrow import Array, from_numpy, repeated
from regencli.sums.cutter import CycleBatch
from regencli.sums.rewards import RewardTotals
from regencli.sums.spool import Spool
from regencli.sums.statistic import Sums, count
from regencli.traces.window import Window

#: The list has these columns of its own. A reward with one of these names gets the suffix "_total".
FIXED_COLUMNS = ("source", "group", "run", "start", "length")


class ListedTotals(RewardTotals):
    """Each cycle's totals under the key "y", and the time at which it starts under the key "start"."""

    of_first_row = ("start",)

    def segments(self, window: Window, cuts: Array) -> Sums:
        return super().segments(window, cuts) | {"start": window.shown_times(cuts)}


class CycleLog:
    """A sink that keeps each cycle in a temporary file. `names` are those of the rewards under the key "y"."""

    def __init__(self, names: list[str]) -> None:
        self.names = [f"{name}_total" if name in FIXED_COLUMNS else name for name in names]
        self.spool = Spool()
        self.total_length = 0.0
        self._labels: dict[int, str] = {}

    def take(self, batch: CycleBatch) -> None:
        self.total_length += float(batch.cycles["length"].sum())
        for index, run in enumerate(batch.runs.tolist()):
            self._labels[run] = batch.register.label(run)
            self.spool.add(run, batch.of_run(index))

    def merge(self, other: Self, offset: int) -> None:
        self._labels |= {run + offset: label for run, label in other._labels.items()}
        self.total_length += other.total_length
        self.spool.merge(other.spool, offset)

    def batches(self, label: Callable[[str], str] = str) -> Iterator[pa.RecordBatch]:
        """Yield the cycles run after run. `label` turns a run's label into the text of the "run" column."""
        for run, cycles in self.spool.records():
            numbers = [from_numpy(column) for column in (cycles["start"], cycles["length"], *cycles["y"])]
            labels = repeated(label(self._labels[run]), count(cycles))
            yield pa.RecordBatch.from_arrays([labels, *numbers], ["run", "start", "length", *self.names])

    def table(self) -> pa.Table:
        """Return all the cycles as one table in memory."""
        return pa.Table.from_batches(list(self.batches()))

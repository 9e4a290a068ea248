"""The register of one input's runs: their labels, and when each starts and ends."""

from __future__ import annotations

from collections import Counter
from typing import Self

from regencli.columns.per_run import PerRun
from regencli.columns.types import Column, value_at
from regencli.columns.values import format_value
from regencli.traces.clock import Clock


class RunRegister:
    """What is known so far of each run of one input. `Runs` and `Timeline` fill it in as the rows are read."""

    def __init__(self) -> None:
        self.clock = Clock()
        #: How many runs have begun.
        self.count = 0
        #: If the rows are a later piece of one run, these are that run's `origin` and `start`. Without a clock, the
        #: start is a row's place.
        self.continued: tuple[float, float] | None = None
        #: The labels of the series in order, with one column for each block that brought new ones.
        self.labels: list[Column] = []

        #: How many rows were left out of the runs, for each reason.
        self.left_out: Counter[str] = Counter()

        # The rest have an entry for each run.
        #: The place of its input among the inputs that are pooled.
        self.stream = PerRun()
        #: That place plus its number within the input. Runs that deal their cycles out in turn start from here, so that
        #: short runs do not all start alike.
        self.first_turn = PerRun()
        #: The series that the run belongs to, which is all the rows that have its label.
        self.series = PerRun()
        #: How many runs of the same series precede it.
        self.segment = PerRun()
        #: Whether it only continues the one before it in its series, after a gap.
        self.follows_gap = PerRun(bool)
        #: The tick that its times are counted from.
        self.origin = PerRun()
        #: Without a clock, how many rows of its series precede its first row that counts.
        self.skipped = PerRun()
        #: The tick of its first row that counts.
        self.start = PerRun()
        self.ended = PerRun(bool)
        #: Whether its last row holds until the tick `end`. If not, that row only closes the run.
        self.has_end = PerRun(bool)
        self.end = PerRun()
        #: Whether its first row was logged before the warm-up ended, so that the row's impulses do not count.
        self.carried = PerRun(bool)

    def merge(self, other: Self, offset: int) -> None:
        """Take in another input's runs without their labels. Their numbers here start at `offset`."""
        self.clock = other.clock
        for name, entries in vars(other).items():
            if isinstance(entries, PerRun):
                getattr(self, name).merge(entries, offset)

    def label(self, run: int) -> str:
        """Return a run's label, such as "a" for the first run of series a and "a.2" for its second."""
        series_label = self._series_label(int(self.series.all[run]))
        number = int(self.segment.all[run]) + 1
        if not series_label:
            return str(number)
        return series_label if number == 1 else f"{series_label}.{number}"

    def _series_label(self, series: int) -> str:
        index = series
        for column in self.labels:
            if index < len(column):
                return format_value(value_at(column, index))
            index -= len(column)
        return ""

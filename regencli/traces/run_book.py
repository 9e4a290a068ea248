"""What is known of each run of one input."""

from __future__ import annotations

from regencli.columns.per_run import PerRun
from regencli.columns.types import Column, value_at
from regencli.columns.values import format_value
from regencli.traces.clock import Clock


class RunBook:
    def __init__(self, stream: int) -> None:
        self.stream = stream  # the input's place in a pool
        self.clock = Clock()
        self.count = 0
        #: If the rows are a later piece of one run: its `origin`, and its `start`, which if discrete is a row's place.
        self.continued: tuple[float, float] | None = None
        #: The series' labels, in pieces.
        self.labels: list[Column] = []
        #: Its series, and how many runs of that series precede it.
        self.series, self.segment = PerRun(), PerRun()
        #: The tick that its times are counted from; or if discrete, the rows of its series before its first.
        self.origin, self.skipped = PerRun(), PerRun()
        #: The tick of its first row that counts.
        self.start = PerRun()
        #: Whether it is over, and then whether its last row holds until the tick `end`, or only closes it.
        self.ended, self.has_end, self.end = PerRun(bool), PerRun(bool), PerRun()
        #: Its first row was logged before the warm-up ended, so that row's impulses are past.
        self.carried = PerRun(bool)

    def label(self, run: int) -> str:
        """Its series' label, with its own number if it is not the first of that series."""
        series, segment, label = int(self.series.all[run]), int(self.segment.all[run]), ""
        for piece in self.labels:
            if 0 <= series < len(piece):
                label = format_value(value_at(piece, series))
            series -= len(piece)
        return ".".join(filter(None, [label, str(segment + 1) * (segment > 0 or not label)]))

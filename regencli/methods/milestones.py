"""What a sequential stop counts, to know when to test the precision next."""

from __future__ import annotations

from functools import partial
from typing import Protocol, Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.sums.cutter import Absorb
from regencli.thresholds import ROWS_PER_MILESTONE
from regencli.traces.window import Window


class Milestones(Protocol):
    """Things that are completed as a trace is read: cycles, groups of rows, or runs."""

    @property
    def completed(self) -> int: ...

    def completions(self, window: Window) -> Array:
        """The rows of the next window at which one more will be complete."""


class RowMilestones:
    """The milestones of a method without cycles: every few rows, or with `whole_runs` the end of every run."""

    joins = True

    def __init__(self, whole_runs: bool) -> None:
        self.completed = 0
        self._whole_runs = whole_runs
        self._rows = 0

    def completions(self, window: Window) -> Array:
        if self._whole_runs:
            return window.stops[window.run_ends] - 1
        first = ROWS_PER_MILESTONE - 1 - self._rows % ROWS_PER_MILESTONE
        return np.arange(first, window.size, ROWS_PER_MILESTONE)

    def collect(self, window: Window) -> Absorb:
        return partial(self._absorb, window)

    def _absorb(self, window: Window) -> None:
        self.completed += len(self.completions(window))
        self._rows += window.size

    def merge(self, other: Self, offset: int) -> None:
        """Pooled inputs are read to their ends, so their milestones are not needed."""

    def join(self, later: Self) -> None:
        """A trace that is split into pieces is read to its end too."""

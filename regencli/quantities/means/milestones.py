"""What a sequential stop counts where there are no cycles."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np

from regencli.columns.arrow import Array
from regencli.sums.cutter import Absorb
from regencli.thresholds import ROWS_PER_MILESTONE
from regencli.traces.window import Window


class RowMilestones:
    """Every few rows; or with `whole_runs`, the ends of runs."""

    def __init__(self, whole_runs: bool) -> None:
        self._whole_runs, self._rows, self.completed = whole_runs, 0, 0

    def completions(self, window: Window) -> Array:
        if self._whole_runs:
            return window.stops[window.run_ends] - 1
        return np.arange(ROWS_PER_MILESTONE - 1 - self._rows % ROWS_PER_MILESTONE, window.size, ROWS_PER_MILESTONE)

    def collect(self, window: Window) -> Absorb:
        return partial(self._absorb, window)

    def _absorb(self, window: Window) -> None:
        self.completed += len(self.completions(window))
        self._rows += window.size

    joins = True

    def join(self, later: Self) -> None:
        self.merge(later, 0)

    def merge(self, other: Self, offset: int) -> None:
        """Pooled inputs are read to their ends."""

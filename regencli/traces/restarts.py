"""Time that goes back: a new run starts near the first one's start, and a run resumed from a checkpoint does not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.formats.rows import CLOCK
from regencli.results import ResultWarning
from regencli.traces.options import TraceOptions
from regencli.traces.run_rows import RunRows

NEAR_START = 0.25  # of the way from a series' first time to where time went back; a first event seldom comes later


class Restarts:
    def __init__(self, options: TraceOptions) -> None:
        self._options = options
        self._seen, self._first, self._latest, self._replaying = PerRun(bool), PerRun(), PerRun(), PerRun(bool)
        self._skipped = 0
        self._doubtful: str | None = None  # the first place where time goes back in the other option's way

    def see(self, block: RunRows) -> None:
        """Note where new series start."""
        if (new := ~self._seen[block.runs]).any():
            runs = block.runs[new]
            self._seen[runs], self._first[runs] = True, block.rows.array(CLOCK)[block.firsts[new]]
            self._latest[runs] = self._first[runs]

    def judge(self, block: RunRows, rows: Array, above: Array) -> bool:
        """Whether the first of these rows, at which time goes back from `above`, looks resumed from a checkpoint."""
        first = self._first[block.runs[np.searchsorted(block.edges, rows, "right") - 1]]
        resumed = block.rows.array(CLOCK)[rows] - first > NEAR_START * (above - first)
        if self._doubtful is None and (odd := resumed != self._options.resumed).mean() > 0.5:
            self._doubtful = block.rows.place(rows[odd.argmax()])
        return bool(resumed[0])

    def new_rows(self, block: RunRows) -> Array:
        """For `--resumed`: the rows that are not for time already covered."""
        self.see(block)
        ticks, latest = block.rows.array(CLOCK), self._latest[block.runs]
        above = np.roll(ticks, 1).astype(np.result_type(ticks, latest))
        above[block.firsts] = latest
        keep = np.ones(len(ticks), bool)
        for at in np.flatnonzero(np.logical_or.reduceat(ticks < above, block.firsts) | self._replaying[block.runs]):
            own, run = slice(block.edges[at], block.edges[at + 1]), block.runs[at : at + 1]
            # A row at the very time reached is replayed if the last row at another time was.
            signs = np.append(1 - 2 * self._replaying[run], np.sign(ticks[own] - np.maximum.accumulate(above[own])))
            keep[own] = signs[np.maximum.accumulate(np.arange(len(signs)) * (signs != 0))][1:] > 0
            if len(backs := np.flatnonzero(~keep[own] & np.append(~self._replaying[run], keep[own][:-1])) + own.start):
                self.judge(block, backs, above[backs])
            self._replaying[run] = ~keep[own.stop - 1]
        self._latest[block.runs] = np.maximum(latest, np.maximum.reduceat(ticks, block.firsts))
        self._skipped += int((~keep).sum())
        return np.flatnonzero(keep)

    def notes(self) -> list[str]:
        return [f"{self._skipped:,} rows for time already covered were skipped (--resumed)."] if self._skipped else []

    def warnings(self) -> Iterator[ResultWarning]:
        if self._doubtful and self._options.resumed:
            message = (
                f"At {self._doubtful} time goes back to its start. If a new run begins there, give --split-on-reset "
                "instead of --resumed."
            )
            yield ResultWarning("mixed-series", message)
        elif self._doubtful:
            message = (
                f"At {self._doubtful} time goes back only part of the way. If the run was resumed from a checkpoint, "
                "the overlap counts twice: give --resumed instead of --split-on-reset."
            )
            yield ResultWarning("maybe-resumed", message)

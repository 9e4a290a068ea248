"""Tells why time goes back in a trace, and skips the rows that a resumed run repeats.

A new run starts near the time at which the first one did. A run that is resumed from a checkpoint starts later.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli import thresholds
from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.results import ResultWarning
from regencli.schema.advice import is_out_of_order
from regencli.schema.options import TraceOptions
from regencli.traces.run_rows import RunRows

#: No run is resumed from a checkpoint more often than this, however long it is.
MOST_RESUMPTIONS = 200


class Restarts:
    """Follows the clock of each series, which is all the rows that have one run label."""

    def __init__(self, options: TraceOptions) -> None:
        self._options = options
        self._seen = PerRun(bool)
        self._first_tick = PerRun()
        self._latest_tick = PerRun()
        #: Whether the series' last row repeated time that was already covered.
        self._replaying = PerRun(bool)
        self._skipped = 0
        self._rows = 0
        self._resumptions = PerRun()
        #: The first line on which time goes back in a way that does not fit the user's option.
        self._doubtful_place: str | None = None

    def see(self, block: RunRows) -> None:
        """Record the first time of each series that is new in this block."""
        is_new = ~self._seen[block.runs]
        if is_new.any():
            series = block.runs[is_new]
            self._seen[series] = True
            self._first_tick[series] = self._latest_tick[series] = block.ticks[block.firsts[is_new]]

    def judge(self, block: RunRows, rows: Array, previous_ticks: Array) -> Array:
        """Judge the rows on which time goes back, and return which of them look resumed from a checkpoint.

        If most of them do not fit the user's option, that is remembered for `warnings`.
        """
        first_ticks = self._first_tick[block.runs[block.positions_of(rows)]]
        since_start = block.ticks[rows] - first_ticks
        looks_resumed = since_start > thresholds.NEW_RUN_START_FRACTION * (previous_ticks - first_ticks)
        contradicts_option = looks_resumed != self._options.resumed
        if self._doubtful_place is None and contradicts_option.mean() > thresholds.DOUBTFUL_RESTART_SHARE:
            self._doubtful_place = block.rows.place(rows[contradicts_option.argmax()])
        return looks_resumed

    def new_rows(self, block: RunRows) -> Array:
        """Return the rows that `--resumed` keeps, which are those that do not repeat time already covered."""
        self.see(block)
        self._rows += len(block.rows)
        ticks = block.ticks
        latest_ticks = self._latest_tick[block.runs]
        previous_ticks = np.roll(ticks, 1).astype(np.result_type(ticks, latest_ticks))
        previous_ticks[block.firsts] = latest_ticks
        goes_back = np.logical_or.reduceat(ticks < previous_ticks, block.firsts)
        keep = np.ones(len(ticks), bool)
        for position in np.flatnonzero(goes_back | self._replaying[block.runs]):
            rows = slice(block.firsts[position], block.stops[position])
            series = block.runs[position : position + 1]
            was_replaying = bool(self._replaying[series][0])
            replayed = _replayed(ticks[rows], previous_ticks[rows], was_replaying)
            keep[rows] = ~replayed
            follows_replayed = np.append(was_replaying, replayed[:-1])
            restarts = rows.start + np.flatnonzero(replayed & ~follows_replayed)
            if len(restarts):
                self.judge(block, restarts, previous_ticks[restarts])
                self._refuse_if_frequent(block, restarts)
            self._replaying[series] = replayed[-1]
        self._latest_tick[block.runs] = np.maximum(latest_ticks, np.maximum.reduceat(ticks, block.firsts))
        self._skipped += int((~keep).sum())
        return np.flatnonzero(keep)

    def _refuse_if_frequent(self, block: RunRows, restarts: Array) -> None:
        """Refuse to skip rows of a series whose clock goes back again and again, since those are only out of order."""
        series = block.runs[block.positions_of(restarts[:1])]
        self._resumptions[series] += len(restarts)
        times = int(self._resumptions[series][0])
        if is_out_of_order(times, self._rows) or times > MOST_RESUMPTIONS:
            problem = (
                f"time goes back here, and {times - 1:,} more times in {self._rows:,} rows. A run is not resumed from "
                "a checkpoint so often, and --resumed would drop rows that are only out of order. Give --sort with the "
                "clock's name instead."
            )
            raise block.rows.fault(int(restarts[0]), problem)

    @property
    def mixes_series(self) -> bool:
        """Whether what was taken for a resumed run looks like a new one."""
        return self._doubtful_place is not None and self._options.resumed

    def notes(self) -> list[str]:
        return [f"{self._skipped:,} rows for time already covered were skipped (--resumed)."] if self._skipped else []

    def warnings(self) -> Iterator[ResultWarning]:
        """Warn if the restarts do not fit the user's option. Adding an option would not help, so none is given."""
        if self.mixes_series:
            message = (
                f"At {self._doubtful_place} time goes back to its start. If a new run begins there, give "
                "--split-on-reset instead of --resumed."
            )
            yield ResultWarning("mixed-series", message)
        elif self._doubtful_place:
            message = (
                f"At {self._doubtful_place} time goes back only part of the way. If the run was resumed from a "
                "checkpoint, the overlap counts twice: give --resumed instead of --split-on-reset."
            )
            yield ResultWarning("maybe-resumed", message)


def _replayed(ticks: Array, previous_ticks: Array, was_replaying: bool) -> Array:
    """Mark the rows of one series that repeat time already covered.

    A row at exactly the latest time reached is judged like the last row at another time. If there is no such row
    here, `was_replaying` decides.
    """
    time_reached = np.maximum.accumulate(previous_ticks)
    signs = np.append(-1 if was_replaying else 1, np.sign(ticks - time_reached))
    last_decisive = np.maximum.accumulate(np.where(signs != 0, np.arange(len(signs)), 0))
    return signs[last_decisive][1:] < 0

"""Tells durations that the end of a run cut off from values that are missing anywhere, by where the blanks lie."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun
from regencli.errors import counted, quoted
from regencli.formats.rows import Rows
from regencli.results import ResultWarning
from regencli.schema.words import Hint, named
from regencli.traces.run_rows import by_label

#: Blanks are put down to the ends of runs if blanks on random rows would lie so late with at most this chance.
CHANCE_OF_LATE_BLANKS = 0.01
_HINTS_OF_TIME = (Hint.DURATION, Hint.MENTIONS_TIME, Hint.TIMESTAMP)


class BlankDurations:
    """Follows where in their runs the blanks lie, in those columns that are named like durations or times."""

    def __init__(self, columns: Iterable[str], run_columns: Iterable[str | None]) -> None:
        self._run_columns = [name for name in run_columns if name]
        self._numbering = Numbering()
        self._rows = PerRun()
        #: For each column and run, the number of blanks and the sum of their places in the run.
        self._blanks = {
            name: PerRun(float, (2,)) for name in columns if any(named(name, hint) for hint in _HINTS_OF_TIME)
        }

    def see(self, rows: Rows, blanks: Mapping[str, Array]) -> None:
        """Take in the next rows. `blanks` marks the blank rows of each column that has any."""
        if not self._blanks or not len(rows):
            return
        block, file_order, _ = by_label(rows.only(self._run_columns), self._run_columns, self._numbering)
        for name in blanks.keys() & self._blanks.keys():
            indices = np.flatnonzero(blanks[name] if file_order is None else blanks[name][file_order])
            positions = block.positions_of(indices)
            places = indices + (self._rows[block.runs] - block.firsts)[positions]
            sums = [np.bincount(positions, weights, len(block.runs)) for weights in (None, places)]
            self._blanks[name][block.runs] += np.array(sums)
        self._rows[block.runs] += block.sizes

    def warning(self, name: str) -> ResultWarning | None:
        """Return the warning `unfinished` if the column's blanks crowd towards the ends of runs.

        Let u be the share of its run that follows a blank. For k blanks on random rows each u is uniform, so Σu is as
        small as s with a chance of at most sᵏ/k!.
        """
        if name not in self._blanks:
            return None
        rows = self._rows.all
        counts, places = self._blanks[name][np.arange(len(rows))]
        count = int(counts.sum())
        shares_left = float((counts - (places + counts / 2) / rows).sum())
        if not count or count * math.log(shares_left) - math.lgamma(count + 1) > math.log(CHANCE_OF_LATE_BLANKS):
            return None
        message = (
            f"Column {quoted(name)} has no number on {counted(count, 'row')} of {int(rows.sum()):,}, mostly late in a "
            "run, as when the run's end cuts durations off. Those tend to be the long ones, so the mean of the "
            "others is too low. Continue the run until all have ended, or use --where to keep only those that began "
            "well before the end."
        )
        return ResultWarning("unfinished", message, measure=name)

"""Marks the rows that lie within a passage from one set of states to another."""

from __future__ import annotations

import numpy as np

from regencli.columns.per_run import PerRun
from regencli.errors import UsageError
from regencli.expressions.evaluate import BareColumns, evaluate_numbers
from regencli.expressions.parser import Expression
from regencli.traces.run_rows import RunRows

#: The hidden column that is 1 on the rows of a passage, and 0 on the others.
IN_PASSAGE = "\0in passage"


class PassageMarker:
    """A row is in a passage if, of the two sets, its run has last been in the first."""

    def __init__(self, start: Expression, target: Expression) -> None:
        self._conditions = start, target
        self._is_in_passage = PerRun()

    def __call__(self, block: RunRows) -> RunRows:
        """Add the column `IN_PASSAGE` to the next rows of some runs."""
        rows = block.rows
        with rows.locating():
            in_start, in_target = (
                evaluate_numbers(each, BareColumns(rows.columns, len(rows))) != 0 for each in self._conditions
            )
        if (in_both := in_start & in_target).any():
            raise UsageError(
                f"the start lies inside the target: both conditions hold at {rows.place(int(in_both.argmax()))}. "
                "Narrow --from so that they exclude each other."
            )
        is_decided, state = in_start | in_target, in_start.astype(np.int64)
        # Until a run is in either set, it goes on as its earlier rows left it.
        state[block.firsts] = np.where(is_decided[block.firsts], state[block.firsts], self._is_in_passage[block.runs])
        is_decided[block.firsts] = True
        state = state[np.maximum.accumulate(np.arange(len(rows)) * is_decided)]
        self._is_in_passage[block.runs] = state[block.lasts]
        return block.with_rows(rows.with_column(IN_PASSAGE, state))

"""`--stop`: read until every interval is narrow enough."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from regencli.engine.conclude import findings_of, result_of
from regencli.engine.gates import judged
from regencli.engine.options import GateOptions
from regencli.engine.scan import InputSums, Scan
from regencli.errors import NotEnoughDataError
from regencli.methods.catalogue import METHODS
from regencli.quantities.base import Quantity
from regencli.results import MethodInfo, Result, ResultWarning
from regencli.thresholds import FIRST_TEST, FIRST_TEST_OF_RUNS, GIVE_UP_ROWS, TEST_GROWTH
from regencli.traces.window import Window


def is_precise(result: Result) -> bool:
    narrow = all(gate.outcome == "pass" for gate in result.gates if gate.kind == "precision")
    return narrow and result.diagnostics.allows_stop


class SequentialStop:
    """Tests at milestones whose numbers are fixed beforehand, so the outcome depends on the trace alone.

    Each method that may be used has its own milestones, and can stop only at those.
    """

    def __init__(self, options: GateOptions, on_estimate: Callable[[Result], None] | None) -> None:
        self._options, self._on_estimate = options, on_estimate
        self._next_test = {
            method: FIRST_TEST_OF_RUNS if method.one_value_per_run else FIRST_TEST for method in METHODS.values()
        }
        self._rows = self._rows_since_cycle = 0
        self._adrift = False

    def __call__(self, scan: Scan) -> None:
        for summary, window in scan.windows():
            assert summary.quantity is not None
            while window.size:
                taken, due = self._rows_to_next_test(summary.quantity, window)
                self._take(summary.quantity, window.part(0, taken))
                window = window.part(taken, window.size)
                if due and self._is_precise(scan, summary, due):
                    summary.stopped, summary.rows = True, self._rows
                    return
            if self._rows_since_cycle > GIVE_UP_ROWS or (self._adrift and self._rows > GIVE_UP_ROWS):
                self._give_up(scan, summary)
                return

    def _rows_to_next_test(self, quantity: Quantity, window: Window) -> tuple[int, list[MethodInfo]]:
        """Up to and including the row of the next test, if that is in this window; and whose test it is."""
        rows = {}
        for method, milestones in quantity.milestones.items():
            ends, needed = milestones.completions(window), max(self._next_test[method] - milestones.completed, 1)
            if needed <= len(ends):
                rows[method] = int(ends[needed - 1]) + 1
        taken = min(rows.values(), default=window.size)
        return taken, [method for method, row in rows.items() if row == taken]

    def _take(self, quantity: Quantity, window: Window) -> None:
        before = sum(milestones.completed for milestones in quantity.milestones.values())
        quantity.collect(window)()
        stalled = sum(milestones.completed for milestones in quantity.milestones.values()) == before
        self._rows += window.size
        self._rows_since_cycle = self._rows_since_cycle + window.size if stalled else 0

    def _is_precise(self, scan: Scan, summary: InputSums, due: list[MethodInfo]) -> bool:
        self._next_test |= {method: math.ceil(self._next_test[method] * TEST_GROWTH) for method in due}
        scan.summaries()
        try:
            findings = findings_of(summary)
        except NotEnoughDataError:
            return False
        self._adrift = findings.diagnostics.drifts and not findings.method.marks_cycles
        if findings.method not in due:
            return False
        result = judged(replace(result_of(summary, findings), rows=self._rows), self._options)
        if self._on_estimate is not None:
            self._on_estimate(result)
        return is_precise(result)

    def _give_up(self, scan: Scan, summary: InputSums) -> None:
        stalled = f"No cycle ended in the last {self._rows_since_cycle:,} rows"
        message = (
            f"{f'There is no steady state after {self._rows:,} rows' if self._adrift else stalled}, so reading was "
            "given up. Check that the model is stable, and that any rule can hold."
        )
        scan.warn(ResultWarning("long-tail", message))
        summary.rows = self._rows

"""`--stop`: read a trace only until every interval is narrow enough.

The `run` command has a stopping loop of its own, and the two share their rule, `is_precise`. They are two loops because
they control different things. This one is handed a single stream, cannot go back in it, and adds to one set of sums, so
it can test often and stop at an exact row. `run` decides how much each of many simulations is to produce next, and
pools them anew in each of a few rounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from regencli.engine.conclude import findings_of, result_of
from regencli.engine.gates import judged
from regencli.engine.input_sums import InputSums
from regencli.engine.options import GateOptions
from regencli.engine.scan import Scan
from regencli.errors import NotEnoughDataError
from regencli.methods.catalogue import METHODS
from regencli.methods.warnings import theory_holds_off_stop
from regencli.quantities.base import Quantity
from regencli.results import Diagnostics, MethodInfo, Result, ResultWarning
from regencli.thresholds import FIRST_TEST, FIRST_TEST_OF_RUNS, GIVE_UP_ROWS, TEST_GROWTH
from regencli.traces.window import Window


def is_precise(result: Result) -> bool:
    """Whether a judged result is good enough to stop at. Only its gates and its diagnostics decide.

    Narrow intervals are not enough. A variance estimate that happens to be low gives narrow intervals too, and stopping
    just then would lower the coverage. So the diagnostics must also show that the variance estimate is steady.
    """
    is_narrow = all(gate.outcome == "pass" for gate in result.gates if gate.kind == "precision")
    return is_narrow and result.diagnostics.allows_stop


class SequentialStop:
    """Drives a scan, and ends it at the first test that finds the result precise.

    A milestone is a completed cycle, row or run, depending on the method. The tests come after numbers of milestones
    that are fixed beforehand and grow geometrically, so the outcome depends on the trace alone, and not on how fast or
    in what blocks it arrives. Each method that may be chosen has its own tests, and can stop only at those.
    """

    def __init__(self, options: GateOptions, on_estimate: Callable[[Result], None] | None) -> None:
        self._options = options
        self._on_estimate = on_estimate
        #: For each method, the number of milestones at which its next test comes.
        self._next_test = {
            method: FIRST_TEST_OF_RUNS if method.one_value_per_run else FIRST_TEST for method in METHODS.values()
        }
        self._rows = 0
        self._rows_since_milestone = 0
        #: Whether the latest test found neither cycles to use nor a steady level.
        self._lacks_steady_state = False
        #: What the latest test found about the assumptions.
        self._diagnostics = Diagnostics()

    def __call__(self, scan: Scan) -> None:
        for sums, window in scan.windows():
            assert sums.quantity is not None
            while window.size:
                rows, methods_due = self._rows_to_next_test(sums.quantity, window)
                self._add(sums.quantity, window.part(0, rows))
                window = window.part(rows, window.size)
                if methods_due and self._test(scan, sums, methods_due):
                    sums.stopped = True
                    sums.rows = self._rows
                    return
            if self._is_hopeless:
                scan.warn(self._warning_of_giving_up())
                sums.rows = self._rows
                return

    def _rows_to_next_test(self, quantity: Quantity, window: Window) -> tuple[int, list[MethodInfo]]:
        """Return how many of the window's rows come before the next test, and the methods whose test that is.

        If no test falls within the window, these are all of its rows and no methods.
        """
        rows_to_test = {}
        for method, milestones in quantity.milestones.items():
            completing_rows = milestones.completions(window)
            needed = max(self._next_test[method] - milestones.completed, 1)
            if needed <= len(completing_rows):
                rows_to_test[method] = int(completing_rows[needed - 1]) + 1
        fewest = min(rows_to_test.values(), default=window.size)
        return fewest, [method for method, rows in rows_to_test.items() if rows == fewest]

    def _add(self, quantity: Quantity, window: Window) -> None:
        """Add the window to the sums, and count its rows."""
        completed_before = _completed_milestones(quantity)
        quantity.add(window)
        self._rows += window.size
        if _completed_milestones(quantity) == completed_before:
            self._rows_since_milestone += window.size
        else:
            self._rows_since_milestone = 0

    def _test(self, scan: Scan, sums: InputSums, methods_due: list[MethodInfo]) -> bool:
        """Estimate from the rows so far, schedule the next tests, and return whether to stop here."""
        for method in methods_due:
            self._next_test[method] = math.ceil(self._next_test[method] * TEST_GROWTH)
        scan.summaries()  # this brings `sums` up to date
        try:
            findings = findings_of(sums)
        except NotEnoughDataError:
            return False
        self._lacks_steady_state = findings.diagnostics.drifts and not findings.method.marks_cycles
        self._diagnostics = findings.diagnostics
        if findings.method not in methods_due:
            return False
        result = judged(replace(result_of(sums, findings), rows=self._rows), self._options)
        if self._on_estimate is not None:
            self._on_estimate(result)
        return is_precise(result)

    @property
    def _is_hopeless(self) -> bool:
        """Whether reading on is unlikely ever to end, as with an unstable model that writes without end."""
        has_stalled = self._rows_since_milestone > GIVE_UP_ROWS
        cannot_stop = self._lacks_steady_state or self._diagnostics.theory_fails
        return has_stalled or (cannot_stop and self._rows > GIVE_UP_ROWS)

    def _warning_of_giving_up(self) -> ResultWarning:
        if self._diagnostics.theory_fails:
            code = "heavy-tails" if self._diagnostics.has_heavy_tails else "long-memory"
            cause = theory_holds_off_stop(self._diagnostics)
            return ResultWarning(code, f"{cause}, so reading was given up after {self._rows:,} rows.")
        if self._lacks_steady_state:
            cause = f"There is no steady state after {self._rows:,} rows"
        else:
            cause = f"No cycle ended in the last {self._rows_since_milestone:,} rows"
        advice = "Check that the model is stable, and that it can reach the state in which cycles start."
        return ResultWarning("long-tail", f"{cause}, so reading was given up. {advice}")


def _completed_milestones(quantity: Quantity) -> int:
    return sum(milestones.completed for milestones in quantity.milestones.values())

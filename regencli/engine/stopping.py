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
from regencli.results import Result, ResultWarning
from regencli.traces.window import Window

FIRST_TEST = 100  # cycles; twice what it takes not to be warned of few cycles
#: Each test comes this much later than the last. More frequent tests would catch more lucky dips in the variance
#: estimate; rarer ones overshoot the run length.
GROWTH = 1.2
#: No stop until this many cycles in effect carry the variance, which puts its relative error under a third. A run that
#: has not yet met its extreme cycles looks precise, and those early stops are the ones that miss.
STABLE_VARIANCE = 10
#: An endless stream on which the model has run away would otherwise be read for ever.
GIVE_UP_ROWS = 20_000_000


class SequentialStop:
    """Tests at the ends of cycles whose numbers are fixed beforehand, so the outcome depends on the trace alone."""

    def __init__(self, options: GateOptions, on_estimate: Callable[[Result], None] | None) -> None:
        self._options, self._on_estimate = options, on_estimate
        self._next_test = FIRST_TEST
        self._rows = self._rows_since_cycle = 0

    def __call__(self, scan: Scan) -> None:
        for summary, window in scan.windows():
            while window.size:
                taken, at_test = self._rows_to_next_test(summary, window)
                self._take(summary, window.part(0, taken))
                window = window.part(taken, window.size)
                if at_test and self._is_precise(scan, summary):
                    summary.stopped, summary.rows = True, self._rows
                    return
            if self._rows_since_cycle > GIVE_UP_ROWS:
                self._give_up(scan, summary)
                return

    def _rows_to_next_test(self, summary: InputSums, window: Window) -> tuple[int, bool]:
        """Up to and including the row that ends the cycle to test at, if that is in this window."""
        assert summary.quantity is not None
        cutter = summary.quantity.cutter
        ends, needed = cutter.completions(window), max(self._next_test - cutter.cycles, 1)
        return (int(ends[needed - 1]) + 1, True) if needed <= len(ends) else (window.size, False)

    def _take(self, summary: InputSums, window: Window) -> None:
        assert summary.quantity is not None
        before = summary.quantity.cutter.cycles
        summary.quantity.collect(window)()
        self._rows += window.size
        self._rows_since_cycle = self._rows_since_cycle + window.size if summary.quantity.cutter.cycles == before else 0

    def _is_precise(self, scan: Scan, summary: InputSums) -> bool:
        self._next_test = math.ceil(self._next_test * GROWTH)
        scan.summaries()
        try:
            findings = findings_of(summary)
        except NotEnoughDataError:
            return False
        result = judged(replace(result_of(summary, findings), rows=self._rows), self._options)
        if self._on_estimate is not None:
            self._on_estimate(result)
        narrow = all(gate.outcome == "pass" for gate in result.gates if gate.kind == "precision")
        return narrow and findings.effective_cycles >= STABLE_VARIANCE

    def _give_up(self, scan: Scan, summary: InputSums) -> None:
        message = (
            f"No cycle ended in the last {self._rows_since_cycle:,} rows, so reading was given up. "
            "Check that the model is stable and that the rule can hold."
        )
        scan.warn(ResultWarning("long-tail", message))
        summary.rows = self._rows

"""Reduces the small inputs of a pool together, as the runs of one file would be.

Deciding an input's schema, reducing a window and adding up sums each cost as much as thousands of rows do, however few
there are. So inputs that follow each other and begin alike share all three with the first of them, their *leader*.
Every row of each is still validated on its own, and every warning names its file.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice

from regencli.engine.input_sums import InputSums
from regencli.engine.jobs import Job, work
from regencli.engine.scan import Scan
from regencli.engine.setup import Setup
from regencli.errors import RegenError
from regencli.formats.reader import SAMPLE_ROWS, block_rows
from regencli.quantities.base import Quantity
from regencli.results.result import Result
from regencli.traces.window import Window


def work_on_batch(jobs: Sequence[Job]) -> list[list[Result | InputSums]]:
    """Return what `work` does for each job, except that pooled inputs may share one quantity.

    A fault in rows that were reduced together has the jobs done again one by one, which shows whose it is.
    """
    if len(jobs) > 1 and jobs[0].settings.choices:
        with contextlib.suppress(RegenError):
            batch = _Batch()
            outcomes = list(map(batch.work, jobs))
            batch.reduce()
            return outcomes
    return list(map(work, jobs))


class _Batch:
    """Reads inputs in turn. Those that give a single window wait until they fill a block, and are reduced as one."""

    def __init__(self) -> None:
        #: The leader's setup, and the columns that stayed constant within its runs.
        self._precedent: Setup | None = None
        self._constants: set[tuple[str, ...] | None] = set()
        #: The setup of the input that is being read, and its window if it has only one.
        self._setup: Setup | None = None
        self._held: list[tuple[InputSums, Window]] = []
        #: The quantity that takes the waiting windows, and what an input must agree in to share it.
        self._shared: Quantity | None = None
        self._likeness: tuple[object, ...] = ()
        #: The windows that wait, each with the offset of its runs' numbers.
        self._waiting: list[tuple[Window, int]] = []

    def work(self, job: Job) -> list[Result | InputSums]:
        """Read the next input. Its sums are complete only after `reduce`."""
        self._setup, self._held = None, []
        outcomes = work(replace(job.with_settings(precedent=self._precedent), drive=self._read))
        constants = set(map(_constant_columns, outcomes))
        if self._setup is not self._precedent:
            # A few rows may not show what those of the next input would.
            is_fit_to_lead = all(isinstance(each, InputSums) and each.rows >= SAMPLE_ROWS for each in outcomes)
            self._precedent, self._constants = self._setup if is_fit_to_lead else None, constants
        elif self._precedent is not None and constants != self._constants:
            # It has failed, or a column that may label series has changed. Only a schema of its own can judge that.
            self._precedent = None
            return self.work(job)
        if len(outcomes) == len(self._held) == 1 and outcomes[0] is self._held[0][0]:
            self._share(*self._held[0])
        else:
            self._likeness = ()  # Runs are numbered in the order of the inputs, so no later one may join the waiting.
            _add(self._held)
        return outcomes

    def _read(self, opened: Scan) -> None:
        self._setup = opened.setup
        windows = opened.windows()
        first_two = list(islice(windows, 2))
        if len(first_two) == 1:
            self._held += first_two
        else:
            _add(chain(first_two, windows))

    def _share(self, sums: InputSums, window: Window) -> None:
        """Let the input's only window wait with the others, if it is like them, and hand the input their quantity."""
        own = sums.quantity
        assert own is not None
        likeness = (self._setup, sums.group, own.choices, _types_in(window))
        if self._shared is None or likeness != self._likeness:
            self.reduce()
            self._shared, self._likeness = own, likeness
            self._waiting.append((window, 0))
        else:
            self._waiting.append((window, self._shared.run_numbers))
            self._shared.run_numbers += own.run_numbers
            sums.quantity = self._shared
        if sum(len(each) for each, _ in self._waiting) >= block_rows(len(window.rows.columns)):
            self.reduce()

    def reduce(self) -> None:
        """Add the waiting windows to the sums."""
        if self._shared is not None and self._waiting:
            self._shared.add(Window.joined(self._waiting))
            self._waiting = []


def _add(windows: Iterable[tuple[InputSums, Window]]) -> None:
    for sums, window in windows:
        assert sums.quantity is not None
        sums.quantity.add(window)


def _constant_columns(outcome: Result | InputSums) -> tuple[str, ...] | None:
    """The columns that may be parameters, since they stayed constant within each run; or None for a failure."""
    return (
        tuple(outcome.parameter_watch.columns) if isinstance(outcome, InputSums) and outcome.parameter_watch else None
    )


def _types_in(window: Window) -> tuple[object, ...]:
    """Joining whole numbers to floats could round them, so windows are joined only if they agree in this."""
    return window.clock, {name: getattr(column, "dtype", type(column)) for name, column in window.rows.columns.items()}

"""One series of rows on its way into a quantity: a whole trace, or one `--by` group of it."""

from __future__ import annotations

from collections.abc import Iterator

from regencli.errors import NotEnoughDataError
from regencli.formats.rows import Rows, joined
from regencli.quantities.base import Choices, Quantity
from regencli.traces.runs import Runs
from regencli.traces.window import Window

SEQUENTIAL_PILOT_ROWS = 200  # under --stop the stream may be slow, so the choices are made on less


class PilotRun:
    """Holds back the first windows until the quantity has made its choices from them, and then lets all through."""

    def __init__(self, template: Quantity, runs: Runs, choices: Choices | None, sequential: bool) -> None:
        self._template, self.runs = template, runs
        self.quantity = None if choices is None else template.started(choices)
        self.failure: NotEnoughDataError | None = None
        self.pilot: list[Window] = []
        self._early: list[Rows] = []
        self._eager = sequential
        self._step = SEQUENTIAL_PILOT_ROWS if self._eager else template.pilot_rows

    def push(self, rows: Rows) -> Iterator[Window]:
        if self.failure is None and self.quantity is None:
            # The pilot is gathered in steps of a fixed number of rows, so that it does not depend on the block size.
            self._early.append(rows)
            if sum(map(len, self._early)) <= self._step:
                return
            rows = joined(self._early)
            while len(rows) > self._step and self.quantity is None and self.failure is None:
                self.runs.push(rows[: self._step])
                self.pilot += self.runs.windows(eager=True)
                rows = rows[self._step :]
                if 2 * sum(window.size for window in self.pilot) >= self._step:
                    yield from self._choose(final=False)
            self._early = [rows] if self.quantity is None else []
        if self.quantity is not None:
            self.runs.push(rows)
            yield from self.runs.windows(eager=self._eager)

    def finish(self, *, complete: bool) -> Iterator[Window]:
        if self.failure is not None:
            return
        if self._early:
            self.runs.push(joined(self._early))
        if self.quantity is not None:
            yield from self.runs.finish(complete=complete)
            return
        self.pilot += self.runs.finish(complete=complete)
        yield from self._choose(final=True)

    def _choose(self, *, final: bool) -> Iterator[Window]:
        try:
            if not self.pilot:
                raise NotEnoughDataError("no rows are left to analyse. Check --warmup and --missing against the trace.")
            choices = self._template.choose(self.pilot)
        except NotEnoughDataError as error:
            if final or not self._can_wait():
                self.failure = error
            return
        if not final and choices.state.is_guess and self._can_wait():
            return  # the all-zero state may yet turn out to be common
        self.quantity = self._template.started(choices)
        pilot, self.pilot = self.pilot, []
        yield from pilot

    def _can_wait(self) -> bool:
        """Whether a sequential pilot could still grow; it doubles, up to the usual size."""
        if self._step >= self._template.pilot_rows // 8:
            return False
        self._step *= 2
        return True

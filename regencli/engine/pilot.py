"""The pilot: the start of a trace, from which a quantity makes its choices, such as the return state."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from regencli import thresholds
from regencli.errors import Advice, Message, NotEnoughDataError
from regencli.formats.rows import Rows, joined
from regencli.quantities.base import Choices, Quantity
from regencli.traces.runs import Runs
from regencli.traces.window import Window


def is_enough_for_pilot(windows: Iterable[Window], wanted_rows: int) -> bool:
    """Whether the windows hold at least half the wanted rows. A warm-up or an open run keeps some rows out of them."""
    return 2 * sum(window.size for window in windows) >= wanted_rows


class PilotRun:
    """Turns the rows of one trace, or of one `--by` group, into windows, and starts its quantity.

    The first windows are held back until the quantity has made its choices from them. Then they and all later ones are
    let through, so the pilot's rows count like any others. If `choices` are given, nothing is held back.
    `Scan.pilot` gathers the pilots for a pool, and says why it does so in another way.
    """

    def __init__(self, template: Quantity, runs: Runs, choices: Choices | None, *, sequential: bool) -> None:
        self.runs = runs
        #: The started quantity. It is None until the choices are made, and stays so if `failure` is set.
        self.quantity = None if choices is None else template.started(choices)
        self.failure: NotEnoughDataError | None = None
        self._template = template
        self._sequential = sequential
        self._pilot: list[Window] = []
        self._waiting_rows: list[Rows] = []
        self._step = thresholds.SEQUENTIAL_PILOT_ROWS if sequential else template.pilot_rows

    @property
    def _is_undecided(self) -> bool:
        return self.quantity is None and self.failure is None

    def push(self, rows: Rows) -> Iterator[Window]:
        """Take the next rows, and yield the windows that are ready to be summed."""
        if self._is_undecided:
            # The pilot is gathered in steps of a fixed number of rows, so that it does not depend on the block size.
            self._waiting_rows.append(rows)
            if sum(map(len, self._waiting_rows)) <= self._step:
                return
            rows = joined(self._waiting_rows)
            while len(rows) > self._step and self._is_undecided:
                self.runs.push(rows[: self._step])
                self._pilot += self.runs.windows(eager=True)
                rows = rows[self._step :]
                if is_enough_for_pilot(self._pilot, self._step):
                    yield from self._choose(final=False)
            self._waiting_rows = [rows] if self.quantity is None else []
        if self.quantity is not None:
            self.runs.push(rows)
            yield from self.runs.windows(eager=self._sequential)

    def finish(self, *, complete: bool) -> Iterator[Window]:
        """Yield the remaining windows. `complete` says that the trace has ended, and was not broken off."""
        if self.failure is not None:
            return
        if self._waiting_rows:
            self.runs.push(joined(self._waiting_rows))
        if self.quantity is not None:
            yield from self.runs.finish(complete=complete)
        else:
            self._pilot += self.runs.finish(complete=complete)
            yield from self._choose(final=True)

    def _choose(self, *, final: bool) -> Iterator[Window]:
        """Start the quantity and release the pilot, unless it is better to wait. If `final`, no more rows will come."""
        may_wait = not final and self._step < self._template.pilot_rows // thresholds.SEQUENTIAL_PILOT_STEP_DIVISOR
        try:
            if not self._pilot:
                advice = Advice("Check --warmup and --missing against the trace.", instead="Check `warmup`.")
                raise NotEnoughDataError(Message("no rows are left to analyse.", advice))
            choices = self._template.choose(self._pilot)
        except NotEnoughDataError as error:
            if may_wait:
                self._step *= 2
            else:
                self.failure = error
            return
        if choices.state.is_guess and may_wait:
            self._step *= 2  # the all-zero state may yet turn out to be common
            return
        self.quantity = self._template.started(choices)
        pilot, self._pilot = self._pilot, []
        yield from pilot

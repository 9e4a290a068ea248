"""A progress bar, and under `--stop` the estimate as it converges. On a terminal only."""

from __future__ import annotations

import os
import sys
import time
from typing import Any, Self

from regencli.reports import words
from regencli.reports.measure_rows import measure_rows
from regencli.results import Result

DELAY = 0.5  # seconds; a shorter read is over before a bar could be taken in
MOST_LINES = 20  # of settings; more would not fit on a screen


def _estimate(result: Result) -> str:
    """Show the first measure's estimate and interval in a few characters."""
    if not result.measures:
        return ""
    row = next(measure_rows(result.measures[0]))
    return f"{words.plain(row.label)[:20]} = {row.estimate} ({row.interval}) {row.precision}"


def _setting_line(result: Result) -> str:
    """Sum up a setting by its first measure, with the warnings about that measure or about the whole result."""
    subjects = {None, *(measure.label for measure in result.measures[:1])}
    remarks = words.remarks(words.standing(result), (each for each in result.warnings if each.measure in subjects))
    return f"{words.plain(result.setting)[:24]} {_estimate(result)} {remarks}".strip()


class Display:
    """The live display on standard error. It appears at its first update, and is wiped when the work is done."""

    def __init__(self) -> None:
        self._wanted = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._began = time.monotonic()
        self._bar: Any = None
        self._task: Any = None
        self._lines: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def progress(self, done: int, total: int | None) -> None:
        """Show how much of the input has been read."""
        if self._bar is not None or time.monotonic() - self._began > DELAY:
            self._update(completed=done, total=total)

    def estimate(self, result: Result) -> None:
        """Show the estimate from the rows read so far."""
        self._update(description=f"{_estimate(result)}, {result.rows:,} rows", refresh=True)

    def round(self, results: list[Result], seconds_left: float) -> None:
        """Show the time left, and a line for each setting with a bar for its share of the data that it needs."""
        self._update(description=f"About {max(seconds_left, 1):,.0f} s left")
        if self._bar is None:
            return
        for index, result in enumerate(results[:MOST_LINES]):
            if index == len(self._lines):
                self._lines.append(self._bar.add_task("", total=1))
            run_factors = [gate.run_factor or 1 for gate in result.gates if gate.kind == "precision"]
            share_done = 1 / max([1, *run_factors])
            self._bar.update(self._lines[index], description=_setting_line(result), completed=share_done, refresh=True)

    def _update(self, **changes: Any) -> None:
        if not self._wanted:
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

            columns = TextColumn("{task.description}", markup=False), BarColumn(20), TaskProgressColumn()
            console = Console(stderr=True)
            self._bar = Progress(*columns, TimeElapsedColumn(), console=console, transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("Reading", total=None)
            self._bar.start()
        self._bar.update(self._task, **changes)

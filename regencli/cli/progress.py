"""A progress bar, and under `--stop` the estimate as it converges. On a terminal only."""

from __future__ import annotations

import os
import sys
import time
from typing import Any, Self

from regencli.reports import words
from regencli.results import Result

DELAY = 0.5  # seconds; a shorter read is over before a bar could be taken in
MOST_LINES = 20


def _estimate(result: Result) -> str:
    if not result.measures:
        return ""
    label, estimate, ci, width = next(words.measure_rows(result.measures[0]))
    return f"{label[:20]} = {estimate} ({ci}) {width}"


class Display:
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
        if self._bar is not None or time.monotonic() - self._began > DELAY:
            self._update(completed=done, total=total)

    def estimate(self, result: Result) -> None:
        self._update(description=f"{_estimate(result)}, {result.rows:,} rows", refresh=True)

    def round(self, results: list[Result], seconds_left: float) -> None:
        """A line for each setting, below one for the time."""
        self._update(description=f"About {max(seconds_left, 1):,.0f} s left")
        for at, result in enumerate(results[:MOST_LINES] if self._bar is not None else ()):
            said = f"{words.plain(result.setting)[:24]} {_estimate(result)} {words.remarks(result)}"
            if at == len(self._lines):
                self._lines.append(self._bar.add_task("", total=1))
            needed = max((gate.run_factor or 1 for gate in result.gates if gate.kind == "precision"), default=1)
            self._bar.update(self._lines[at], description=said.strip(), completed=1 / max(needed, 1), refresh=True)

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

"""A progress bar, and under `--stop` the estimate as it converges. On a terminal only."""

from __future__ import annotations

import os
import sys
import time
from typing import Any, Self

from regencli.reports import words
from regencli.results import Result

DELAY = 0.5  # seconds; a shorter read is over before a bar could be taken in


class Display:
    def __init__(self) -> None:
        self._wanted = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._began = time.monotonic()
        self._bar: Any = None
        self._task: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def progress(self, done: int, total: int | None) -> None:
        if self._bar is not None or time.monotonic() - self._began > DELAY:
            self._update(completed=done, total=total)

    def estimate(self, result: Result) -> None:
        label, estimate, ci, width = next(words.measure_rows(result.measures[0]))
        self._update(description=f"{label[:20]} = {estimate} ({ci}) {width}, {result.cycles:,} cycles", refresh=True)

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

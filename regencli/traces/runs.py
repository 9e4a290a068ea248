"""Sort rows into runs: by label, at gaps, and where time starts again. No window spans two runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import identities, value_at
from regencli.columns.values import format_value
from regencli.formats.rows import CLOCK, GAP, GAP_AT_TIME, Rows
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.layout import Layout
from regencli.traces.options import TraceOptions
from regencli.traces.timeline import Framing, Timeline
from regencli.traces.window import Window

#: With many runs interleaved, rows wait until a run has this many on average: a window has a fixed cost.
ROWS_PER_WINDOW = 2048
MAX_WAITING_ROWS = 1 << 20


@dataclass
class _Series:
    """The rows under one run label. Gaps and resets cut it into runs."""

    number: int
    label: str
    runs: int = 0
    rows: int = 0  # so far, gaps included: a discrete trace's clock
    skipped: int = 0  # of those, the ones before the present run
    timeline: Timeline | None = None
    clock: Clock | None = None  # kept across gaps, so that times on either side are on one scale
    warmup: int | float | None = None
    last: Rows | None = None  # the latest row's clock and cycle id


class Runs:
    def __init__(self, layout: Layout, options: TraceOptions, stream: int = 0) -> None:
        self._layout, self._options, self._stream = layout, options, stream
        self._framing = Framing(options, layout.reach, layout.cycle_id, frozenset(layout.unneeded_when_closing()))
        self._needed = {*layout.expression_columns, layout.cycle_id, CLOCK}
        self._series: dict[int, _Series] = {}
        self._waiting: dict[Timeline, None] = {}
        self._waiting_rows = 0

    def push(self, rows: Rows) -> None:
        run = self._layout.run
        for key, part in rows.partition(run):
            if key not in self._series:
                label = "" if run is None else format_value(value_at(part.columns[run], 0))
                self._series[key] = _Series(len(self._series), label)
            self._split_at_gaps(self._series[key], part)
        self._waiting_rows += len(rows)

    def windows(self, *, eager: bool = False) -> Iterator[Window]:
        """Windows over the rows pushed so far, if enough are waiting or `eager` is set."""
        if eager or self._waiting_rows >= min(ROWS_PER_WINDOW * len(self._waiting), MAX_WAITING_ROWS):
            waiting, self._waiting, self._waiting_rows = self._waiting, {}, 0
            yield from (window for timeline in waiting if (window := timeline.window()) is not None)

    def finish(self, *, complete: bool = True) -> Iterator[Window]:
        """The last windows. A trace that is not `complete` has not reached its `--end-time`."""
        for series in self._series.values():
            self._end_run(series, self._end_time(series) if complete else None)
        yield from self.windows(eager=True)

    def _split_at_gaps(self, series: _Series, rows: Rows) -> None:
        before, series.rows = series.rows, series.rows + len(rows)
        if GAP not in rows.columns:
            self._split_at_resets(series, rows)
            return
        gaps = rows.array(GAP)
        edges = np.flatnonzero(np.r_[True, (gaps[1:] > 0) != (gaps[:-1] > 0), True]).tolist()
        for first, last in pairwise(edges):
            if not gaps[first]:
                series.skipped = before + first if self._layout.time is None else 0
                self._split_at_resets(series, rows[first:last])
            elif series.timeline is not None:
                if self._layout.cycle_id is not None:
                    raise rows.fault(first, "a gap cuts a cycle short. Leave out the whole cycle, or mend the row.")
                # The value before a gap holds until the gap starts, if that time is known.
                time = self._layout.time
                end = ticks_of(rows.array(time))[first].item() if time and gaps[first] == GAP_AT_TIME else None
                follows = end is not None and series.last is not None and end >= series.last.array(CLOCK)[0]
                self._end_run(series, end if follows else None)

    def _split_at_resets(self, series: _Series, rows: Rows) -> None:
        time = self._layout.time
        if time is None:
            self._extend(series, rows)
            return
        rows = rows.with_column(CLOCK, ticks_of(rows.array(time)))
        resets = self._resets(series, rows)
        for first, last in pairwise(dict.fromkeys([0, *resets, len(rows)])):
            if first in resets:
                if not self._options.split_on_reset:
                    raise self._went_back(series, rows, first)
                self._end_run(series, self._end_time(series))
                series.clock = None
            self._extend(series, rows[first:last])
            columns = {name: rows.columns[name] for name in (CLOCK, self._layout.cycle_id) if name}
            series.last = Rows(columns, rows.lines, rows.unit)[last - 1 : last].detached()

    def _resets(self, series: _Series, rows: Rows) -> dict[int, None]:
        """The rows whose time is before that of the row above. A new `--cycle-id` may start its clock anywhere."""
        ticks, cycle_id = rows.array(CLOCK), self._layout.cycle_id
        back: Array = ticks[1:] < ticks[:-1]
        at_edge = series.last is not None and ticks[0] < series.last.array(CLOCK)[0]
        if cycle_id is not None:
            ids = identities(rows.columns[cycle_id])
            back &= ids[1:] == ids[:-1]
            at_edge = at_edge and series.last is not None and ids[0] == identities(series.last.columns[cycle_id])[0]
        return dict.fromkeys([0] * bool(at_edge) + ((np.flatnonzero(back) + 1).tolist() if back.any() else []))

    def _went_back(self, series: _Series, rows: Rows, row: int) -> Exception:
        assert series.last is not None and series.clock is not None
        before, after = (series.clock.show(t.item()) for t in (series.last.array(CLOCK)[0], rows.array(CLOCK)[row]))
        return rows.fault(
            row,
            f"time goes back from {before} to {after}. If a new run starts here, give --split-on-reset, or --run with "
            "the column that labels runs; for several series, --by; for rows out of order, --sort.",
            self._layout.time,
        )

    def _extend(self, series: _Series, rows: Rows) -> None:
        if series.timeline is None:
            time, warmup = self._layout.time, self._options.warmup
            if series.clock is None:
                series.clock = Clock() if time is None else Clock.of(rows.array(time))
                series.warmup = None if warmup is None else series.clock.ticks(warmup, "--warmup")
            series.runs += 1
            label = ".".join(filter(None, [series.label, str(series.runs) * (series.runs > 1 or not series.label)]))
            run = (self._stream, series.number, series.runs - 1)
            series.timeline = Timeline(run, label, series.clock, self._framing, series.warmup, series.skipped)
        if (end := self._end_time(series)) is not None and rows.array(CLOCK)[-1] > end:
            raise rows.fault(
                int((rows.array(CLOCK) > end).argmax()),
                f"this row comes after --end-time {self._options.end_time}. Give the time at which the simulation "
                "stopped, or cut the trace with --where.",
                self._layout.time,
            )
        columns = {name: column for name, column in rows.columns.items() if name in self._needed}
        series.timeline.pending.append(Rows(columns, rows.lines, rows.unit))
        self._waiting[series.timeline] = None

    def _end_time(self, series: _Series) -> int | float | None:
        end = self._options.end_time
        return None if end is None or series.clock is None else series.clock.ticks(end, "--end-time")

    def _end_run(self, series: _Series, end: int | float | None) -> None:
        if series.timeline is not None:
            series.timeline.close(end)
            self._waiting[series.timeline] = None
            series.timeline = None

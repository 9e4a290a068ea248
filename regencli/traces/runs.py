"""Sort rows into runs: by label, at gaps, and where time starts again. Runs are numbered as they first appear.

The rows under one run label are a *series*. Gaps and resets cut a series into runs.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import Numbering, PerRun, changes, places_within
from regencli.columns.types import compacted, identities
from regencli.errors import UsageError
from regencli.formats import reader
from regencli.formats.rows import CLOCK, GAP, GAP_AT_TIME, Rows
from regencli.traces.clock import Clock, ticks_of
from regencli.traces.layout import Layout
from regencli.traces.options import TraceOptions
from regencli.traces.restarts import Restarts
from regencli.traces.run_book import RunBook
from regencli.traces.run_rows import RunRows, by_label, gathered
from regencli.traces.timeline import Timeline
from regencli.traces.window import Window

ROWS_PER_WINDOW = 2048  # fewer rows wait for more, as a window has a fixed cost
_NONE = np.zeros(0, np.int64)


class Runs:
    def __init__(
        self, layout: Layout, options: TraceOptions, stream: int = 0, continued: tuple[float, float] | None = None
    ) -> None:
        """`stream` is the input's place in a pool."""
        self._layout, self._options = layout, options
        self._needed = {*layout.expression_columns, layout.cycle_id, CLOCK}
        self._book = book = RunBook(stream)
        book.continued = continued
        self._timeline = Timeline(book, layout, options)
        self._series, self.restarts = Numbering(), Restarts(options)
        # Per series: 1 + its open run (0 for none), its runs and rows so far, and of its latest whole row the rest.
        self._open, self._runs, self._rows = PerRun(), PerRun(), PerRun()
        self._tick, self._cycle, self._origin = PerRun(), PerRun(np.uint64), PerRun()
        self._pending: list[RunRows] = []
        self._ended: list[Array] = [_NONE]

    def push(self, rows: Rows) -> None:
        if (time := self._layout.time) is not None:
            self._book.clock = Clock.of(rows.array(time))
            rows = rows.with_column(CLOCK, ticks_of(rows.array(time)))
        if len(rows):
            run = self._layout.run
            block, order, new = by_label(rows, [run] if run else [], self._series)
            if run and len(new):
                self._book.labels.append(compacted(rows.columns[run][new]))
            if self._options.resumed:
                kept = self.restarts.new_rows(block)
                block, order = block.at(kept), kept if order is None else order[kept]
                if not len(kept):
                    return
            if self._layout.runs_end_in_turn:
                self._require_turns(block, order)
            self._cut(block, order)
            if self._layout.runs_end_in_turn:
                over = np.flatnonzero(self._open.all[:-1])
                self._end(self._open[over] - 1, at_end_time=True)
                self._open[over] = 0

    def labels(self, count: int) -> list[str]:
        """Of the first runs; empty where no column labels them."""
        return [self._book.label(run) if self._layout.run else "" for run in range(count)]

    def _require_turns(self, block: RunRows, order: Array | None) -> None:
        if order is not None or (np.diff(block.runs, prepend=len(self._open.all) - 1) < 0).any():
            raise UsageError("--stop with replications needs each run's rows together. Write one run after another.")

    def windows(self, *, eager: bool = False) -> Iterator[Window]:
        """A window over the rows pushed so far, if enough are waiting or `eager` is set."""
        if eager or sum(len(block.rows) for block in self._pending) >= ROWS_PER_WINDOW:
            block, ended = gathered(self._pending), np.concatenate(self._ended)
            self._pending, self._ended = [], [_NONE]
            if (window := self._timeline.window(block, ended)) is not None:
                yield window

    def finish(self, *, complete: bool = True) -> Iterator[Window]:
        """The last windows. A trace that is not `complete` has not reached its `--end-time`."""
        runs = np.sort(self._open.all[self._open.all > 0] - 1)
        for first in range(0, max(len(runs), 1), reader.BLOCK_ROWS):
            self._end(runs[first : first + reader.BLOCK_ROWS], at_end_time=complete)
            yield from self.windows(eager=True)

    def _cut(self, block: RunRows, order: Array | None) -> None:
        """Cut each series into stretches of whole rows or of gaps, and give the former their runs."""
        rows, book = block.rows, self._book
        gaps = rows.array(GAP) if GAP in rows.columns and rows.array(GAP).any() else None
        whole = None if gaps is None else np.flatnonzero(gaps == 0)
        sound = block if whole is None else block.at(whole)
        resets = self._resets(sound) if whole is None else whole[self._resets(sound)]
        edges = block.edges
        if len(resets) or gaps is not None:
            edges = np.unique(np.concatenate([edges, resets, _NONE if gaps is None else changes(gaps > 0)]))
        firsts = edges[:-1]
        place = np.searchsorted(block.edges, firsts, "right") - 1
        series, leads = block.runs[place], block.firsts[place] == firsts
        is_gap = np.zeros(len(firsts), bool) if gaps is None else gaps[firsts] > 0
        is_reset = np.isin(firsts, resets) if len(resets) else np.zeros(len(firsts), bool)
        runs = np.where(leads & ~is_gap & ~is_reset, self._open[series] - 1, -1)
        if len(new := np.flatnonzero((runs < 0) & ~is_gap)):
            runs[new[np.argsort(firsts[new] if order is None else order[firsts[new]])]] = book.count + np.arange(
                len(new)
            )
            offsets = firsts[new] - block.firsts[place[new]]
            self._begin(runs[new], series[new], is_reset[new], rows[firsts[new]], offsets)
        before = np.where(leads, self._open[series] - 1, np.concatenate([[-1], runs[:-1]]))
        self._end(before[is_reset & (before >= 0)], at_end_time=True)
        if len(cut_off := np.flatnonzero(is_gap & (before >= 0))):
            self._end_at_gaps(before[cut_off], rows, firsts[cut_off], series[cut_off], leads[cut_off])
        self._open[series] = runs + 1  # of a series' stretches, the last is written last
        self._rows[block.runs] += block.stops - block.firsts
        if CLOCK in rows.columns and len(sound.runs):
            self._tick[sound.runs] = sound.rows.array(CLOCK)[sound.stops - 1]
            if self._layout.cycle_id is not None:
                self._cycle[sound.runs] = identities(sound.rows.columns[self._layout.cycle_id][sound.stops - 1])
        needed = Rows(
            {name: rows.columns[name] for name in rows.columns if name in self._needed}, rows.lines, rows.unit
        )
        stretches = RunRows(needed, runs, edges)
        self._pending.append(stretches if gaps is None else stretches.between(firsts, edges[1:] * ~is_gap))
        self._require_before_end_time(self._pending[-1])

    def _resets(self, block: RunRows) -> Array:
        """The rows whose time is before that of the row above. A new `--cycle-id` may start its clock anywhere."""
        if CLOCK not in block.rows.columns or not len(block.runs):
            return _NONE
        ticks, last = block.rows.array(CLOCK), self._tick[block.runs]
        self.restarts.see(block)
        back = np.empty(len(ticks), bool)
        np.less(ticks[1:], ticks[:-1], out=back[1:])
        back[block.firsts] = (self._runs[block.runs] > 0) & (ticks[block.firsts] < last)
        if self._layout.cycle_id is not None:
            ids = identities(block.rows.columns[self._layout.cycle_id])
            above = np.roll(ids, 1)
            above[block.firsts] = self._cycle[block.runs]
            back &= ids == above
        if not back.any():
            return _NONE
        rows = np.flatnonzero(back)
        places = np.searchsorted(block.edges, rows, "right") - 1
        above_ticks = np.where(rows == block.firsts[places], last[places], ticks[rows - 1])
        from_checkpoint = self.restarts.judge(block, rows, above_ticks)
        if self._options.split_on_reset:
            return rows
        row, above_tick = int(rows[0]), above_ticks[0]
        earlier, later = (self._book.clock.show(tick.item()) for tick in (above_tick, ticks[row]))
        causes = [
            "If a new run starts here, give --split-on-reset, or --run with the column that labels runs.",
            "If the run was resumed from a checkpoint, give --resumed, or the overlap would count twice.",
        ]
        advice = " ".join(causes[::-1] if from_checkpoint else causes)
        problem = (
            f"time goes back from {earlier} to {later}. {advice} For several series, give --by; for rows out of "
            "order, --sort."
        )
        raise block.rows.fault(row, problem, self._layout.time)

    def _begin(self, runs: Array, series: Array, is_reset: Array, first_rows: Rows, offsets: Array) -> None:
        """New runs, series by series. `offsets` are how many rows of its series precede each in the block."""
        book, within = self._book, places_within(np.diff(changes(series)))
        book.count += len(runs)
        book.series[runs], book.segment[runs] = series, self._runs[series] + within
        if CLOCK in first_rows.columns:
            # An origin is kept across gaps, so that times on either side are on one scale.
            fresh = is_reset | (book.segment[runs] == 0)
            origins = np.where(fresh, book.clock.origins(first_rows.array(CLOCK)), self._origin[series])
            origins = origins[np.maximum.accumulate(np.where(fresh | (within == 0), np.arange(len(runs)), 0))]
            book.origin[runs] = self._origin[series] = origins
        else:
            book.skipped[runs] = self._rows[series] + offsets
        if book.continued is not None:
            book.origin[runs], book.start[runs] = book.continued
        self._runs[series] += within + 1

    def _end(self, runs: Array, *, at_end_time: bool) -> None:
        book = self._book
        if len(runs):
            book.ended[runs] = True
            self._ended.append(runs)
            if at_end_time and (end := self._options.end_time) is not None:
                book.has_end[runs], book.end[runs] = True, book.clock.ticks(end, "--end-time", book.origin[runs])

    def _end_at_gaps(self, runs: Array, rows: Rows, gaps: Array, series: Array, leads: Array) -> None:
        """The value before a gap holds until the gap starts, if that time is known."""
        if self._layout.cycle_id is not None:
            raise rows.fault(int(gaps[0]), "a gap cuts a cycle short. Leave out the whole cycle, or mend the row.")
        self._end(runs, at_end_time=False)
        if CLOCK in rows.columns:
            ticks = rows.array(CLOCK)
            follows = ticks[gaps] >= np.where(leads, self._tick[series], ticks[gaps - 1])
            self._book.has_end[runs], self._book.end[runs] = (
                follows & (rows.array(GAP)[gaps] == GAP_AT_TIME),
                ticks[gaps],
            )

    def _require_before_end_time(self, block: RunRows) -> None:
        if (end_time := self._options.end_time) is None or not len(block.runs):
            return
        ends, ticks = (
            self._book.clock.ticks(end_time, "--end-time", self._book.origin[block.runs]),
            block.rows.array(CLOCK),
        )
        if (ticks[block.stops - 1] > ends).any():
            raise block.rows.fault(
                int((ticks > np.repeat(ends, np.diff(block.edges))).argmax()),
                f"this row comes after --end-time {end_time}. Give the time at which the simulation stopped, or cut "
                "the trace with --where.",
                self._layout.time,
            )

"""Runs' rows to windows: ties, the holding convention, the warm-up, and the context that windows share."""

from __future__ import annotations

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.columns.types import identities
from regencli.formats.rows import CLOCK
from regencli.traces.layout import Layout
from regencli.traces.options import TraceOptions
from regencli.traces.run_book import RunBook
from regencli.traces.run_rows import HeldBack, RunRows
from regencli.traces.validation import MISSING_ADVICE
from regencli.traces.window import Window

#: Context beyond what expressions reach: one row for `dt`, one for comparing a rule with its neighbour's.
MARGIN = 2


class Timeline:
    """Each step may hold back a run's last rows until the run goes on or ends."""

    def __init__(self, book: RunBook, layout: Layout, options: TraceOptions) -> None:
        self._book, self._options, self._cycle_id = book, options, layout.cycle_id
        self._behind, self._ahead = (reach + MARGIN for reach in layout.reach)
        self._lenient = layout.unneeded_when_closing()  # columns that may be NaN on closing rows
        self._steps = [
            (step, HeldBack())
            for step, wanted in (
                (self._without_ties, options.ties == "last"),
                (self._held_before, options.hold == "before"),
                (self._after_warmup, options.warmup is not None),
            )
            if wanted
        ]
        self._context = HeldBack()
        self._warm = PerRun(bool)
        self._index = PerRun()  # of the context's first row in its run
        self._done = PerRun()  # context rows that an earlier window owned

    def window(self, block: RunRows | None, ended: Array) -> Window | None:
        """A window over new rows and those of the runs that have just `ended`, but for open runs' last few."""
        for step, held in self._steps:
            block = None if (block := held.before(block, ended)) is None else step(block, held)
        if (block := self._context.before(block, ended)) is None:
            return None
        runs, firsts, over = block.runs, block.firsts, self._book.ended[block.runs]
        begins = firsts + self._done[runs]
        stops = np.where(over, block.stops, np.maximum(block.stops - self._ahead, begins))
        if CLOCK in block.rows.columns and self._book.continued is None and (new := self._index[runs] == 0).any():
            self._book.start[runs[new]] = block.rows.array(CLOCK)[firsts[new]]
        window = Window(block, begins, stops, self._index[runs], self._book)
        window.hold, window.cycle_id = self._options.hold, self._cycle_id
        kept = np.maximum(stops - self._behind, firsts)
        self._context.put(block.between(kept, block.stops * ~over))
        self._index[runs] += kept - firsts
        self._done[runs] = stops - kept
        self._refuse_holes(window)
        return window if window.size else None

    def _without_ties(self, block: RunRows, held: HeldBack) -> RunRows:
        ticks, over = block.rows.array(CLOCK), self._book.ended[block.runs]
        keep = np.append(ticks[1:] != ticks[:-1], True)
        if self._cycle_id is not None:
            keep[:-1] |= np.diff(identities(block.rows.columns[self._cycle_id])) != 0
        keep[block.stops - 1] = over
        held.put(block.last_rows(~over))
        return block.at(np.flatnonzero(keep))

    def _held_before(self, block: RunRows, held: HeldBack) -> RunRows:
        """Each row moved to the time of the one before. A run's first row only opens it."""
        ticks, book = block.rows.array(CLOCK), self._book
        book.has_end[block.runs], book.end[block.runs] = book.ended[block.runs], ticks[block.stops - 1]
        held.put(block.last_rows(~book.ended[block.runs]))
        return block.with_rows(block.rows.with_column(CLOCK, np.roll(ticks, 1))).between(block.firsts + 1, block.stops)

    def _after_warmup(self, block: RunRows, held: HeldBack) -> RunRows:
        runs, firsts, sizes, book = block.runs, block.firsts, np.diff(block.edges), self._book
        if not (cold := ~self._warm[runs]).any():
            return block
        warmups = book.clock.ticks(self._options.warmup or "", "--warmup", book.origin[runs])
        if CLOCK not in block.rows.columns:  # discrete: the warm-up counts rows
            dropped = (np.ceil(warmups) - book.skipped[runs]).clip(0, sizes).astype(int) * cold
            book.skipped[runs] += dropped
            self._warm[runs] = dropped < sizes
            return block.between(firsts + dropped, block.stops)
        ticks = block.rows.array(CLOCK)
        early = np.add.reduceat(ticks < np.repeat(warmups, sizes), firsts, dtype=int) * cold
        waits = (early == sizes) & ~(book.has_end[runs] & (book.end[runs] > warmups))
        held.put(block.last_rows(waits & ~book.ended[runs]))
        self._warm[runs] = ~waits
        # The last early row holds on from the warm-up's end, unless another starts just then.
        carried = ~waits & (early > 0) & (ticks[np.minimum(firsts + early, block.stops - 1)] != warmups)
        book.carried[runs[carried]] = self._options.hold != "before"
        if self._options.hold == "linear":
            block = _moved_along(block, (firsts + early - 1)[inside := carried & (early < sizes)], warmups[inside])
        ticks = ticks.astype(np.result_type(ticks, warmups))
        ticks[(firsts + early - 1)[carried]] = warmups[carried]
        return block.with_rows(block.rows.with_column(CLOCK, ticks)).between(firsts + early - carried, block.stops)

    def _refuse_holes(self, window: Window) -> None:
        for name in self._lenient:
            values = window.rows.array(name)
            if values.dtype.kind == "f" and (holes := np.isnan(values)).any():
                holes[window.closing] = False
                if (holes := holes[window.live]).any():
                    problem = f"the value is missing (empty, NA or NaN). {MISSING_ADVICE}"
                    raise window.fault(int(holes.argmax()), problem, name)


def _moved_along(block: RunRows, rows: Array, times: Array) -> RunRows:
    """With the numbers of these rows as they are at those times, on the way to the next rows'."""
    ticks, moved = block.rows.array(CLOCK), block.rows
    share = (times - ticks[rows]) / (ticks[rows + 1] - ticks[rows])
    for name, column in block.rows.columns.items():
        if name != CLOCK and isinstance(column, np.ndarray) and column.dtype.kind in "if":
            moved = moved.with_column(name, column := column.astype(float))
            column[rows] += share * (column[rows + 1] - column[rows])
    return block.with_rows(moved)

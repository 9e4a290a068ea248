"""Turns the rows of runs into windows, applying `--ties`, `--hold` and `--warmup` on the way."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.per_run import PerRun
from regencli.columns.types import identities
from regencli.errors import Message
from regencli.formats.rows import CLOCK
from regencli.results.warmup import forbids_cutting
from regencli.schema.options import TraceOptions
from regencli.traces.layout import Layout
from regencli.traces.run_register import RunRegister
from regencli.traces.run_rows import HeldBack, RunRows
from regencli.traces.validation import advice_for_gap
from regencli.traces.window import Window

#: Rows of context beyond those that expressions reach: one for `dt`, and one to compare a rule with its neighbour's.
MARGIN = 2


class Timeline:
    """Passes blocks of rows through the steps that the options ask for, and adds each window's context.

    A step that cannot judge a run's last row without the next holds it back until the run goes on or ends.
    """

    def __init__(self, register: RunRegister, layout: Layout, options: TraceOptions) -> None:
        self._register = register
        self._options = options
        self._layout = layout
        self._rows_behind, self._rows_ahead = (reach + MARGIN for reach in layout.reach)
        self._optional_when_closing = layout.unneeded_when_closing()
        #: The steps, by the reason under which the rows that each leaves out are counted.
        steps: dict[str, Callable[[RunRows, HeldBack], RunRows] | None] = {
            "ties": self._without_ties if options.ties == "last" else None,
            "hold": self._held_before if options.hold == "before" else None,
            "warmup": None if options.warmup is None or forbids_cutting(options.warmup) else self._after_warmup,
        }
        self._steps = [(reason, step, HeldBack()) for reason, step in steps.items() if step]
        self._past_warmup = PerRun(bool)
        #: Each run's last rows, with which its next window begins.
        self._context = HeldBack()
        #: The place in its run of the first of those rows.
        self._context_place = PerRun()
        #: How many of those rows were live in an earlier window.
        self._already_counted = PerRun()

    def window(self, block: RunRows | None, ended: Array) -> Window | None:
        """Return a window over new rows and the last rows of runs that have just `ended`, or None if no row is ready.

        The last few rows of a run that has not ended are only context here. They become live in its next window.
        """
        for reason, step, held in self._steps:
            # A row that is held back counts as left out until it is released.
            self._register.left_out[reason] += len(block.rows) if block else 0
            block = held.before(block, ended)
            if block is not None:
                block = step(block, held)
                self._register.left_out[reason] -= len(block.rows)
        block = self._context.before(block, ended)
        if block is None:
            return None

        runs, firsts = block.runs, block.firsts
        has_ended = self._register.ended[runs]
        live_begins = firsts + self._already_counted[runs]
        live_stops = np.where(has_ended, block.stops, np.maximum(block.stops - self._rows_ahead, live_begins))
        places = self._context_place[runs]
        if CLOCK in block.rows.columns and self._register.continued is None:
            is_new = places == 0
            if is_new.any():
                self._register.start[runs[is_new]] = block.ticks[firsts[is_new]]
        window = Window(
            block, live_begins, live_stops, places, self._register, self._options.hold, self._layout.cycle_id
        )

        context_firsts = np.maximum(live_stops - self._rows_behind, firsts)
        self._context.put(block.between(context_firsts, np.where(has_ended, context_firsts, block.stops)))
        self._context_place[runs] += context_firsts - firsts
        self._already_counted[runs] = live_stops - context_firsts
        self._refuse_missing_values(window)
        return window if window.size else None

    def _without_ties(self, block: RunRows, held: HeldBack) -> RunRows:
        """Apply `--ties last`: of the rows of one run and cycle that have the same time, keep the last."""
        ticks = block.ticks
        has_ended = self._register.ended[block.runs]
        keep = np.append(ticks[1:] != ticks[:-1], True)
        if self._layout.cycle_id is not None:
            keep[:-1] |= np.diff(identities(block.rows.columns[self._layout.cycle_id])) != 0
        keep[block.lasts] = has_ended
        held.put(block.last_rows(~has_ended))
        return block.at(np.flatnonzero(keep))

    def _held_before(self, block: RunRows, held: HeldBack) -> RunRows:
        """Apply `--hold before`: move each row to the time of the row before. A run's first row only opens it."""
        ticks = block.ticks
        has_ended = self._register.ended[block.runs]
        self._register.has_end[block.runs] = has_ended
        self._register.end[block.runs] = ticks[block.lasts]
        held.put(block.last_rows(~has_ended))
        moved = block.with_rows(block.rows.with_column(CLOCK, np.roll(ticks, 1)))
        return moved.between(block.firsts + 1, block.stops)

    def _after_warmup(self, block: RunRows, held: HeldBack) -> RunRows:
        """Apply `--warmup`: drop the start of each run."""
        warming_up = ~self._past_warmup[block.runs]
        if not warming_up.any():
            return block
        warmup_ends = self._register.clock.ticks(
            self._options.warmup or "", "--warmup", self._register.origin[block.runs]
        )
        if CLOCK in block.rows.columns:
            return self._after_warmup_time(block, held, warming_up, warmup_ends)
        return self._after_warmup_rows(block, warming_up, warmup_ends)

    def _after_warmup_rows(self, block: RunRows, warming_up: Array, warmup_rows: Array) -> RunRows:
        """Drop the warm-up of a trace without a clock, where it is a number of rows."""
        sizes = block.sizes
        remaining = np.ceil(warmup_rows) - self._register.skipped[block.runs]
        dropped = np.where(warming_up, remaining.clip(0, sizes).astype(int), 0)
        self._register.skipped[block.runs] += dropped
        self._past_warmup[block.runs] = dropped < sizes
        return block.between(block.firsts + dropped, block.stops)

    def _after_warmup_time(self, block: RunRows, held: HeldBack, warming_up: Array, warmup_ends: Array) -> RunRows:
        """Drop the rows before the warm-up's end. The row that holds at that moment is carried over, to start then."""
        register, runs = self._register, block.runs
        sizes = block.sizes
        ticks = block.ticks
        is_early = ticks < block.on_rows(warmup_ends)
        early_counts = np.where(warming_up, np.add.reduceat(is_early, block.firsts, dtype=int), 0)
        last_row_outlasts_warmup = register.has_end[runs] & (register.end[runs] > warmup_ends)
        still_warming_up = (early_counts == sizes) & ~last_row_outlasts_warmup
        held.put(block.last_rows(still_warming_up & ~register.ended[runs]))
        self._past_warmup[runs] = ~still_warming_up

        first_late = block.firsts + early_counts
        last_early = first_late - 1
        row_starts_at_end = ticks[np.minimum(first_late, block.lasts)] == warmup_ends
        carried = ~still_warming_up & (early_counts > 0) & ~row_starts_at_end
        # Under `--hold before` the carried row was logged after the warm-up, so its impulses do count.
        register.carried[runs[carried]] = self._options.hold != "before"
        if self._options.hold == "linear":
            has_next_row = carried & (early_counts < sizes)
            block = _interpolated(block, last_early[has_next_row], warmup_ends[has_next_row])
        ticks = ticks.astype(np.result_type(ticks, warmup_ends))
        ticks[last_early[carried]] = warmup_ends[carried]
        moved = block.with_rows(block.rows.with_column(CLOCK, ticks))
        return moved.between(np.where(carried, last_early, first_late), block.stops)

    def _refuse_missing_values(self, window: Window) -> None:
        """Finish validating the columns that may be missing on closing rows, now that those rows are known."""
        for name in self._optional_when_closing:
            values = window.rows.array(name)
            if values.dtype.kind != "f":
                continue
            missing = np.isnan(values)
            if not missing.any():
                continue
            missing[window.closing] = False
            missing = missing[window.live]
            if missing.any():
                advice = advice_for_gap(self._layout, name)
                problem = Message("the value is missing (empty, NA or NaN).", advice.text)
                raise window.fault(int(missing.argmax()), problem, name, advice.options)


def _interpolated(block: RunRows, indices: Array, times: Array) -> RunRows:
    """Replace the numbers on the rows at `indices` by their values at `times`, on straight lines to the next rows."""
    ticks = block.ticks
    fraction = (times - ticks[indices]) / (ticks[indices + 1] - ticks[indices])
    rows = block.rows
    for name, column in block.rows.columns.items():
        if name != CLOCK and isinstance(column, np.ndarray) and column.dtype.kind in "if":
            values = column.astype(float)
            values[indices] += fraction * (values[indices + 1] - values[indices])
            rows = rows.with_column(name, values)
    return block.with_rows(rows)

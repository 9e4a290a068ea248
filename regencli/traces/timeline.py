"""One run's rows to windows: ties, the holding convention, the warm-up and the end of the run."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from regencli.columns.types import identities
from regencli.formats.rows import CLOCK, Rows, joined
from regencli.traces.clock import Clock
from regencli.traces.options import TraceOptions
from regencli.traces.validation import MISSING_ADVICE
from regencli.traces.window import RunKey, Window

#: Context beyond what expressions reach: one row for `dt`, one for comparing a rule with its neighbour's.
MARGIN = 2


@dataclass(frozen=True)
class Framing:
    """What all runs of a trace share."""

    options: TraceOptions
    reach: tuple[int, int]
    cycle_id: str | None
    lenient: frozenset[str]  # columns that may be NaN on closing rows


class Timeline:
    def __init__(
        self, run: RunKey, label: str, clock: Clock, framing: Framing, warmup: int | float | None, skipped: int
    ) -> None:
        """`skipped` counts the rows of a discrete series that came before this run."""
        self.run, self.label, self.clock, self.framing = run, label, clock, framing
        self.pending: list[Rows] = []
        self.ended = False
        self.end: int | float | None = None
        self._warmup = None if warmup is None else warmup - skipped  # None once it is over
        self._carried = False
        self._skipped = skipped
        self._before_warmup: Rows | None = None
        self._maybe_tied: Rows | None = None
        self._last_tick: int | float | None = None
        self._context: Rows | None = None
        self._index = 0  # of the context's first row in the run
        self._done = 0  # context rows that an earlier window owned

    def close(self, end: int | float | None) -> None:
        """The run is over; its last row holds until `end`, or only closes it."""
        self.ended, self.end = True, end

    def window(self) -> Window | None:
        """A window over the pending rows, but for the last few unless the run has ended."""
        options = self.framing.options
        blocks, self.pending = self.pending, []
        if options.ties == "last":
            blocks = self._without_ties(blocks)
        if options.hold == "before":
            blocks = [self._held_before(rows) for rows in blocks if len(rows)]
            self.end = self._last_tick if self.ended else None
        if self._warmup is not None:
            blocks = self._after_warmup(blocks, self._warmup)
        blocks = [rows for rows in (self._context, *blocks) if rows is not None and len(rows)]
        if not blocks:
            return None
        rows = joined(blocks)
        behind, ahead = (reach + MARGIN for reach in self.framing.reach)
        stop = len(rows) if self.ended else max(len(rows) - ahead, self._done)
        window = Window(rows, slice(self._done, stop), self.run, self.label, self.clock, self._index)
        window.ends_run, window.end, window.carried = self.ended, self.end, self._carried
        window.pays_late, window.cycle_id = options.hold == "before", self.framing.cycle_id
        window.skipped = self._skipped
        kept = max(stop - behind, 0)
        self._context = None if self.ended else rows[kept:].detached()
        self._index, self._done = self._index + kept, stop - kept
        self._refuse_holes(window)
        return window if window.size else None

    def _without_ties(self, blocks: list[Rows]) -> list[Rows]:
        blocks = [rows for rows in (self._maybe_tied, *blocks) if rows is not None]
        if not blocks:
            return []
        rows = joined(blocks)
        ticks = rows.array(CLOCK)
        keep = np.append(ticks[1:] != ticks[:-1], self.ended)
        if self.framing.cycle_id is not None:
            keep[:-1] |= np.diff(identities(rows.columns[self.framing.cycle_id])) != 0
        self._maybe_tied = rows[-1:].detached()
        return [rows[np.flatnonzero(keep)]]

    def _held_before(self, rows: Rows) -> Rows:
        """Each row moved to the time of the one before. The run's first row only opens it."""
        ticks, previous = rows.array(CLOCK), self._last_tick
        self._last_tick = ticks[-1].item()
        if previous is None:
            return rows[1:].with_column(CLOCK, ticks[:-1])
        return rows.with_column(CLOCK, np.concatenate([[previous], ticks[:-1]]))

    def _after_warmup(self, blocks: list[Rows], warmup: int | float) -> list[Rows]:
        blocks = [rows for rows in (self._before_warmup, *blocks) if rows is not None and len(rows)]
        if not blocks:
            return []
        rows = joined(blocks)
        if CLOCK not in rows.columns:  # discrete: the warm-up counts rows
            dropped = min(max(math.ceil(warmup), 0), len(rows))
            self._skipped += dropped
            self._warmup = warmup - dropped if dropped == len(rows) else None
            return [rows[dropped:]]
        ticks = rows.array(CLOCK)
        first = int(np.searchsorted(ticks, warmup))
        if first == len(rows) and not (self.end is not None and self.end > warmup):
            self._before_warmup = rows[-1:].detached()
            return []
        self._warmup = self._before_warmup = None
        if first == 0 or (first < len(rows) and ticks[first] == warmup):
            return [rows[first:]]
        self._carried = self.framing.options.hold == "after"
        return [rows[first - 1 :].with_column(CLOCK, np.concatenate([[warmup], ticks[first:]]))]

    def _refuse_holes(self, window: Window) -> None:
        for name in self.framing.lenient:
            values = window.rows.array(name)[window.live]
            if values.dtype.kind == "f" and (holes := np.isnan(values)).any():
                holes[window.own(window.closing)] = False
                if holes.any():
                    problem = f"the value is missing (empty, NA or NaN). {MISSING_ADVICE}"
                    raise window.rows.fault(window.live.start + int(holes.argmax()), problem, name)

"""One piece of a long run, which is reduced to sums apart from the others.

A row can only be evaluated with a few rows on either side as context. So a piece leaves its first rows to the piece
before it, and reads on into the next piece to take over that one's first rows. Nothing before its start need be read.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from regencli.formats.rows import Rows
from regencli.records import frozen
from regencli.traces.window import Window


@frozen
class Piece:
    """Where a piece lies in its trace."""

    #: The position at which the reader starts, as `Reader.cuts` gave it. It is 0 for the first piece.
    cut: int
    #: The number of the line at that position.
    line: int
    #: The number of the next piece's first line. It is infinite for the last piece.
    stop_line: float
    #: For a later piece, the origin and the start of the run that it continues.
    continued: tuple[float, float] | None = None

    @property
    def is_first(self) -> bool:
        return not self.cut


class Seams:
    """Finds, as the rows pass, the two lines between which a piece sums them.

    The seams lie `context` rows after the piece's own cut, and `context` rows after the next piece's.
    """

    def __init__(self, piece: Piece, context: int) -> None:
        self._piece = piece
        self._context = context
        self._first_line = 0 if piece.is_first else math.inf
        self._stop_line = math.inf
        #: How many rows lie between the piece's cut and the next.
        self.rows = 0
        #: Whether the reading went on to the end of the trace.
        self.reached_end = True

    def passing(self, blocks: Iterator[Rows]) -> Iterator[Rows]:
        """Yield the blocks, as far as the context that the piece's last row needs."""
        context = self._context
        rows_seen = 0
        rows_past_cut = 0
        for rows in blocks:
            inside = self._rows_before_next_cut(rows)
            outside = len(rows) - inside
            if not self._piece.is_first and rows_seen <= context < rows_seen + len(rows):
                self._first_line = rows.lines[context - rows_seen]
            if rows_past_cut <= context < rows_past_cut + outside:
                self._stop_line = rows.lines[inside + context - rows_past_cut]
            needed = inside + 2 * context + 1 - rows_past_cut
            rows_seen += len(rows)
            rows_past_cut += outside
            self.rows += inside
            if len(rows) > needed:
                self.reached_end = False
                yield rows[:needed]
                return
            yield rows

    def trim(self, window: Window) -> Window:
        """Return the part of the window that lies between the seams."""
        all_lines = window.rows.lines
        lines = all_lines[window.live] if isinstance(window.live, slice) else np.asarray(all_lines)[window.live]
        return window.part(bisect_left(lines, self._first_line), bisect_left(lines, self._stop_line))

    def _rows_before_next_cut(self, rows: Rows) -> int:
        if len(rows) and rows.lines[-1] >= self._piece.stop_line:
            return int(np.searchsorted(rows.lines, self._piece.stop_line))
        return len(rows)

"""One piece of a run that is reduced apart from the others.

A piece needs a few rows on either side as context. So it leaves its first rows to the piece before, and reads on into
the next to take over that one's. Nothing before its own start need be read.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regencli.formats.rows import Rows
from regencli.traces.window import Window


@dataclass(frozen=True)
class Piece:
    #: Where the reader starts, which is 0 for the first; that line's number; and the next piece's.
    cut: int
    line: int
    stop_line: float
    #: As `RunBook.continued`.
    continued: tuple[float, float] | None = None


class Seams:
    """Finds, as the rows pass, the lines from and up to which they are a piece's own."""

    def __init__(self, piece: Piece, context: int) -> None:
        self._piece, self._context = piece, context
        self._first, self._stop = math.inf if piece.cut else 0, math.inf
        self.rows, self.reached_end = 0, True

    def passing(self, blocks: Iterator[Rows]) -> Iterator[Rows]:
        seen = beyond = 0
        for rows in blocks:
            own = (
                int(np.searchsorted(rows.lines, self._piece.stop_line))
                if len(rows) and rows.lines[-1] >= self._piece.stop_line
                else len(rows)
            )
            if self._piece.cut and seen <= self._context < seen + len(rows):
                self._first = rows.lines[self._context - seen]
            if beyond <= self._context < beyond + len(rows) - own:
                self._stop = rows.lines[own + self._context - beyond]
            wanted = own + 2 * self._context + 1 - beyond
            seen, beyond, self.rows = seen + len(rows), beyond + len(rows) - own, self.rows + own
            if len(rows) > wanted:
                self.reached_end = False
                yield rows[:wanted]
                return
            yield rows

    def own(self, window: Window) -> Window:
        lines = (
            window.rows.lines[window.live]
            if isinstance(window.live, slice)
            else np.asarray(window.rows.lines)[window.live]
        )
        return window.part(bisect_left(lines, self._first), bisect_left(lines, self._stop))

"""Values that parse but are probably not meant: sentinels among numbers, misspellings among labels."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from regencli.columns.types import FEW_LEVELS, Column, Labels
from regencli.errors import quoted
from regencli.formats.rows import Rows
from regencli.results import ResultWarning

#: What programs write for "no value": the ends of integer types, and rows of nines.
SENTINELS = np.array(
    [sign * (2.0**bits - less) for bits in (7, 8, 15, 16, 31, 32, 63, 64) for sign, less in ((1, 1), (-1, 0), (-1, 1))]
    + [sign * (10.0**digits - 1) for digits in range(3, 11) for sign in (1, -1)]
    + [-99.0]
)
SMALLEST_SENTINEL = 99
HUGE = 1e30  # from here on, as with the largest float32 or float64, any one value that stands alone is a sentinel
#: A sentinel is suspect if it is this many times the size of every other value; a count may well reach 255.
APART = 5
TOTALLED_ROWS = 20  # in fewer, the last value may equal the sum of the rest by chance
_PACKED_DATE_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3}|\.\d+)?")


class SuspectValues:
    def __init__(self, names: set[str], clock: str | None) -> None:
        self._names, self._clock = names - {clock}, clock
        self._packed_clock: bool | None = None
        self._totals: dict[str, tuple[int, float, float, str]] = {}  # rows, their sum, the last value and its place
        self._sentinel: dict[str, tuple[float, str]] = {}
        self._largest_other: dict[str, float] = {}
        self._spellings: dict[str, dict[str, str]] = {}
        self._misspelt: dict[str, str] = {}

    def see(self, name: str, column: Column, rows: Rows) -> None:
        if name == self._clock and self._packed_clock is None and isinstance(column, np.ndarray) and len(column):
            self._packed_clock = all(_PACKED_DATE_TIME.fullmatch(str(tick)) for tick in column[:100].tolist())
        if name not in self._names or not len(column):
            return
        if isinstance(column, Labels):
            self._see_labels(name, column)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "if":
            if self._clock is None:  # on a timed trace, a row of totals has no time and is refused for that
                count, total = self._totals.get(name, (0, 0.0))[:2]
                last = float(column[-1]), rows.place(-1)
                self._totals[name] = count + len(column), total + float(column.sum(dtype=float)), *last
            low, high = float(column.min()), float(column.max())
            largest = max(-low, high)
            if largest >= SMALLEST_SENTINEL and (largest >= HUGE or low in SENTINELS or high in SENTINELS):
                sizes = np.abs(column.astype(float))
                huge = sizes[sizes >= HUGE]
                marked = np.isin(column, SENTINELS) | ((sizes >= HUGE) & (len(huge) > 0 and huge.min() == huge.max()))
                row = int(np.where(marked, sizes, 0).argmax())
                if sizes[row] > abs(self._sentinel.get(name, (0, ""))[0]):
                    self._sentinel[name] = column[row].item(), rows.place(row)
                largest = float(sizes[~marked].max(initial=0))
            self._largest_other[name] = max(largest, self._largest_other.get(name, 0))

    def _see_labels(self, name: str, column: Labels) -> None:
        spellings = self._spellings.setdefault(name, {})
        if len(column.levels.texts) > FEW_LEVELS or len(spellings) > FEW_LEVELS:
            return
        words = [(level, value) for level, value in enumerate(column.levels.values) if isinstance(value, str)]
        for level, label in words:
            plain = re.sub(r"\x1b\[[0-9;]*m", "", label).rstrip(".!").casefold()
            # Single letters differ in case on purpose.
            is_new = len(plain) > 1 and spellings.get(plain) != label and (column.codes == level).any()
            if is_new and (other := spellings.setdefault(plain, label)) != label:
                self._misspelt.setdefault(name, f"{quoted(other)} and {quoted(label)}")

    def warnings(self) -> Iterator[ResultWarning]:
        for name, (value, place) in self._sentinel.items():
            if abs(value) > APART * max(self._largest_other[name], 1):
                shown = f"{value:.0f}" if abs(value) < HUGE else repr(value)
                yield ResultWarning(
                    "suspect-value",
                    f"Column {quoted(name)} holds {shown} ({place}), a usual stand-in for 'no value', while the rest "
                    f"stay within {self._largest_other[name]:.6g}. If it is one, give --na={shown} --missing split.",
                )
        if self._packed_clock:
            yield ResultWarning(
                "suspect-value",
                f"Column {quoted(self._clock)} looks like date-times without separators (YYYYMMDDhhmmss) but was "
                "read as numbers, which jump at each minute. If so, write them as 2026-03-01T12:00:00.",
            )
        for name, (count, total, last, place) in self._totals.items():
            if count > TOTALLED_ROWS and last and abs(total - 2 * last) <= 1e-4 * abs(last) < abs(last) - 1:
                yield ResultWarning(
                    "suspect-value",
                    f"The last value of column {quoted(name)}, {last:.6g} ({place}), is the sum of the others. "
                    "If that is a row of totals, remove it.",
                )
        for name, pair in self._misspelt.items():
            yield ResultWarning(
                "suspect-value",
                f"Column {quoted(name)} holds both {pair}, which count as two states. If they are one, mend it.",
            )

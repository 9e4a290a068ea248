"""Watches every row for values that parse but are probably not meant: stand-ins for "no value", and misspelt labels."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regencli.columns.arrow import Array
from regencli.columns.types import FEW_LEVELS, Column, Labels
from regencli.errors import Advice, Message, quoted
from regencli.expressions.parser import spelled_name
from regencli.formats.rows import Rows
from regencli.results import ResultWarning

#: What programs write for "no value": the ends of integer types, and rows of nines.
SENTINELS = np.array(
    [sign * (2.0**bits - less) for bits in (7, 8, 15, 16, 31, 32, 63, 64) for sign, less in ((1, 1), (-1, 0), (-1, 1))]
    + [sign * (10.0**digits - 1) for digits in range(3, 11) for sign in (1, -1)]
    + [-99.0]
)
SMALLEST_SENTINEL = 99
#: From this size on, as with the largest float32 or float64, any one value that stands alone is a sentinel.
HUGE = 1e30
#: A sentinel is suspect if it is this many times the size of every other value. A count may well reach 255.
SENTINEL_APART = 5
#: In fewer rows than this, the last value may equal the sum of the others by chance.
FEWEST_TOTALLED_ROWS = 20
_PACKED_DATE_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\d{3}|\.\d+)?")


@dataclass
class _Numbers:
    """What has been seen of one column of numbers."""

    rows: int = 0
    total: float = 0.0
    last: float = 0.0
    last_place: str = ""
    #: The largest sentinel and where it is, and the largest size of any other value.
    sentinel: float = 0.0
    sentinel_place: str = ""
    largest_other: float = 0.0

    def see_sentinels(self, column: Array, rows: Rows) -> None:
        lowest, highest = float(column.min()), float(column.max())
        largest = max(-lowest, highest)
        if largest >= SMALLEST_SENTINEL and (largest >= HUGE or lowest in SENTINELS or highest in SENTINELS):
            sizes = np.abs(column.astype(float))
            is_sentinel = np.isin(column, SENTINELS)
            if len(np.unique(sizes[sizes >= HUGE])) == 1:
                is_sentinel |= sizes >= HUGE
            row = int(np.where(is_sentinel, sizes, 0).argmax())
            if is_sentinel[row] and sizes[row] > abs(self.sentinel):
                self.sentinel, self.sentinel_place = column[row].item(), rows.place(row)
            largest = float(sizes[~is_sentinel].max(initial=0))
        self.largest_other = max(largest, self.largest_other)

    @property
    def ends_with_its_total(self) -> bool:
        others = self.total - self.last
        return self.rows > FEWEST_TOTALLED_ROWS and abs(self.last) > 1.001 and abs(others / self.last - 1) <= 1e-4


class SuspectValues:
    """Sees the columns in use block by block, and warns at the end."""

    def __init__(self, names: set[str], clock: str | None) -> None:
        self._names = names - {clock}
        self._clock = clock
        self._clock_is_packed: bool | None = None
        self._numbers: dict[str, _Numbers] = {}
        #: For each column of labels: the first spelling of each plain label, and any pair of rival spellings.
        self._spellings: dict[str, dict[str, str]] = {}
        self._misspelt: dict[str, tuple[str, str]] = {}
        #: For each column of ends that has one before its start: the column of that start, and the first such place.
        self._early_ends: dict[str, tuple[str, str]] = {}

    def see_early_end(self, start: str, end: str, place: str) -> None:
        self._early_ends.setdefault(end, (start, place))

    def see(self, name: str, column: Column, rows: Rows) -> None:
        if not len(column):
            return
        if name == self._clock and self._clock_is_packed is None and isinstance(column, np.ndarray):
            self._clock_is_packed = all(_PACKED_DATE_TIME.fullmatch(str(tick)) for tick in column[:100].tolist())
        if name not in self._names:
            return
        if isinstance(column, Labels):
            self._see_labels(name, column)
        elif isinstance(column, np.ndarray) and column.dtype.kind in "if":
            seen = self._numbers.setdefault(name, _Numbers())
            seen.see_sentinels(column, rows)
            if self._clock is None:  # On a timed trace, a row of totals has no time and is refused for that.
                seen.rows += len(column)
                seen.total += float(column.sum(dtype=float))
                seen.last, seen.last_place = float(column[-1]), rows.place(-1)

    def _see_labels(self, name: str, column: Labels) -> None:
        spellings = self._spellings.setdefault(name, {})
        if len(column.levels.texts) > FEW_LEVELS or len(spellings) > FEW_LEVELS:
            return
        for level, label in enumerate(column.levels.values):
            if not isinstance(label, str):
                continue
            plain = re.sub(r"\x1b\[[0-9;]*m", "", label).rstrip(".!").casefold()
            # Single letters differ in case on purpose.
            if len(plain) > 1 and spellings.get(plain) != label and (column.codes == level).any():
                first = spellings.setdefault(plain, label)
                if first != label:
                    self._misspelt.setdefault(name, (first, label))

    def warnings(self, may_be_blank: set[str]) -> Iterator[ResultWarning]:
        """Yield the warnings. A column that `may_be_blank` is simply averaged over the rows on which it has a value."""
        for name, seen in self._numbers.items():
            if abs(seen.sentinel) > SENTINEL_APART * max(seen.largest_other, 1):
                shown = f"{seen.sentinel:.0f}" if abs(seen.sentinel) < HUGE else repr(seen.sentinel)
                options = ("--na", shown) if name in may_be_blank else ("--na", shown, "--missing", "split")
                message: str = Message(
                    f"Column {quoted(name)} holds {shown} ({seen.sentinel_place}), a usual stand-in for 'no value', "
                    f"while the rest stay within {seen.largest_other:.6g}.",
                    Advice("If it is one, give {}.", options, "If it is one, remove those values first."),
                )
                yield ResultWarning("suspect-value", message, options)
            if seen.ends_with_its_total:
                message = (
                    f"The last value of column {quoted(name)}, {seen.last:.6g} ({seen.last_place}), is the sum of the "
                    "others. If that is a row of totals, remove it."
                )
                yield ResultWarning("suspect-value", message)
        for end, (start, place) in self._early_ends.items():
            options = ("--where", f"{spelled_name(end)} >= {spelled_name(start)}")
            message = Message(
                f"{quoted(end)} lies before {quoted(start)} ({place}), so the duration between them is negative.",
                Advice("If that stands for an end that never came, leave such rows out with {}.", options),
            )
            yield ResultWarning("suspect-value", message, options)
        if self._clock_is_packed:
            message = (
                f"Column {quoted(self._clock)} looks like date-times without separators (YYYYMMDDhhmmss) but was read "
                "as numbers, which jump at each minute. If so, write them as 2026-03-01T12:00:00."
            )
            yield ResultWarning("suspect-value", message)
        for name, (one, other) in self._misspelt.items():
            message = (
                f"Column {quoted(name)} holds both {quoted(one)} and {quoted(other)}, which count as two states. If "
                "they are the same state, spell it the same way throughout the trace."
            )
            yield ResultWarning("suspect-value", message)

"""Date-times and durations written as text, to 64-bit nanoseconds."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, from_texts, to_numpy
from regencli.columns.numbers import read_numbers
from regencli.columns.types import Labels, Levels
from regencli.errors import RowError

ZONE = r"(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)"
ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d(?::?\d\d)?)?)?"
_NAMED_DATE_TIME = (
    r"(?P<a>\d{4}|\d\d?)[-/. ](?P<b>\d\d?|[A-Za-z]{3})[-/. ](?P<c>\d{4}|\d\d?)"
    r"(?:(?:T|,? +)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)? ?(?P<half>[AaPp][Mm])?"
    r" ?(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?)?)?"
)
_NAMED_DURATION = (
    r"(?:(?P<d>\d{1,4}) days?,? )?(?P<h>\d{1,6}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)? ?(?P<half>[AaPp][Mm])?"
)
DATE_TIME, DURATION = (re.sub(r"\?P<\w+>", "?:", pattern) for pattern in (_NAMED_DATE_TIME, _NAMED_DURATION))

#: As ns-3 prints a time: +1.5s, +1.5e+09ns.
WITH_UNIT = r"\+[0-9.]+(?:e[+-]?\d+)?[mun]?s"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEARS = (1678, 2261)  # what 64-bit nanoseconds span


class _Fields:
    """The named groups of a pattern, over an array of texts."""

    def __init__(self, texts: pa.Array, pattern: str) -> None:
        import pyarrow.compute as pc

        self.groups = pc.extract_regex(pc.utf8_trim_whitespace(texts), f"^{pattern}$")
        self.matched = to_numpy(self.groups.is_valid())

    def text(self, name: str) -> pa.Array:
        import pyarrow.compute as pc

        return pc.ascii_lower(self.groups.field(name))

    def length(self, name: str) -> Array:
        import pyarrow.compute as pc

        return to_numpy(pc.binary_length(self.groups.field(name)))

    def equals(self, name: str, text: str) -> Array:
        import pyarrow.compute as pc

        return to_numpy(pc.starts_with(self.text(name), text))

    def number(self, name: str) -> Array:
        import pyarrow.compute as pc

        digits = self.groups.field(name)
        if name == "b":
            digits = pc.replace_substring_regex(digits, r"\D+", "")
        digits = pc.utf8_slice_codeunits(pc.ascii_rpad(digits, 9, "0"), 0, 9) if name == "f" else digits
        return to_numpy(pc.ascii_lpad(digits, 1, "0").cast(pa.int64()))

    def time_of_day(self) -> tuple[Array, Array]:
        """Nanoseconds, and whether minutes and seconds are in range."""
        hours, minutes, seconds = (self.number(name) for name in "hms")
        halved = self.length("half") > 0
        fine = (minutes < 60) & (seconds < 61) & (~halved | (hours <= 12))
        hours = np.where(halved, hours % 12 + 12 * self.equals("half", "pm"), hours)
        return ((hours * 60 + minutes) * 60 + seconds) * 10**9 + self.number("f"), fine


class DateTimeReader:
    """Reads one column, block after block, holding it to one form, one order of day and month, and zones or none."""

    def __init__(self, order: str | None = None) -> None:
        self.order = order
        self.zoned: bool | None = None
        self.durations: bool | None = None
        self.only_date: int | None = None

    def read(self, column: Labels, missing: Array) -> Array:
        """The column as datetime64 or timedelta64. `missing` marks the levels not to judge."""
        used = np.bincount(column.codes, minlength=len(missing)).astype(bool) & ~missing
        if not used.any():
            return np.zeros(len(column), "m8[ns]" if self.durations else "M8[ns]")
        first = int(column.codes[used[column.codes].argmax()])
        if re.fullmatch(WITH_UNIT, example := column.levels.texts[first].as_py().strip()):
            self.durations = True
            return _with_units(column, used)
        if self.durations is None:
            self.durations = bool(re.fullmatch(DURATION, example))
        fields = _Fields(column.levels.texts, _NAMED_DURATION if self.durations else _NAMED_DATE_TIME)
        ticks, fine = fields.time_of_day()
        unreadable = "is not a date-time like the others. Mend it; or if the column holds labels, give --text."
        column.require(~used | (fields.matched & fine), unreadable)
        if self.durations:
            return (ticks + fields.number("d") * 86_400 * 10**9).view("m8[ns]")[column.codes]
        days, real = self._days(fields, column, used)
        column.require(~used | (real & (fields.number("h") <= 24)), unreadable)
        zoned = fields.length("utc") + fields.length("sign") > 0
        self.zoned = bool(zoned[first]) if self.zoned is None else self.zoned
        column.require(~used | (zoned == self.zoned), "differs from the rows above in having a zone. Give all or none.")
        ahead = (fields.number("zh") * 60 + fields.number("zm")) * np.where(fields.equals("sign", "-"), -1, 1)
        return (ticks + (days * 1440 - ahead) * 60 * 10**9).view("M8[ns]")[column.codes]

    def _days(self, fields: _Fields, column: Labels, used: Array) -> tuple[Array, Array]:
        """Days since 1970, and whether the date exists."""
        a, b, c = (fields.number(name) for name in "abc")
        named = fields.length("b") == 3
        if named.any():
            b = b + sum(number * fields.equals("b", month) for number, month in enumerate(_MONTHS, 1))
        year_first = fields.length("a") == 4
        open_order = used & ~year_first & ~named
        if open_order.any() and self.order is None:
            self._settle_order(a, b, c, open_order, column)
        month_first = open_order & (self.order == "mdy")
        if self.order == "ymd":
            a, year_first = np.where(open_order, a + 2000, a), year_first | open_order
        year = np.where(year_first, a, np.where(fields.length("c") == 4, c, c + np.where(c < 69, 2000, 1900)))
        month, day = np.where(month_first, a, b), np.where(year_first, c, np.where(month_first, b, a))
        months = (year - 1970) * 12 + month - 1
        begins, ends = (at.view("M8[M]").astype("M8[D]").view(np.int64) for at in (months, months + 1))
        real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= ends - begins)
        return begins + day - 1, real & (year >= _YEARS[0]) & (year <= _YEARS[1])

    def _settle_order(self, a: Array, b: Array, c: Array, open_order: Array, column: Labels) -> None:
        """A day above 12 settles the order. While all rows share one date, the order changes no duration.

        With a two-digit year, a first number above 12 may be the year; it is the day if it moves while the last stays.
        """
        first, last = a[open_order], c[open_order]
        if (first > 12).any() and (last.min() > 31 or np.ptp(first) > np.ptp(last)):
            self.order = "dmy"
        elif (b[open_order] > 12).any() and self.only_date is None:
            self.order = "mdy"
        else:
            dates = (c * 100 + b) * 100 + a
            if self.only_date is None:
                self.only_date = int(dates[column.codes[open_order[column.codes].argmax()]])
            column.require(
                ~open_order | (dates == self.only_date),
                "is a date whose order the start of the file does not settle. Give --date-order dmy, mdy or ymd.",
            )


def _with_units(column: Labels, used: Array) -> Array:
    fields = _Fields(column.levels.texts, r"\+(?P<x>[0-9.]+(?:e[+-]?\d+)?)(?P<unit>[mun]?s)")
    amounts, fine = read_numbers(fields.text("x"), ".")
    ticks = amounts * np.select([fields.equals("unit", unit) for unit in ("ms", "us", "ns")], [1e6, 1e3, 1.0], 1e9)
    column.require(~used | (fields.matched & fine & (ticks < 2.0**63)), "is not a time like the others. Mend it.")
    return np.where(used, ticks, 0).round().astype(np.int64).view("m8[ns]")[column.codes]


def parse_moment(text: str) -> int | None:
    """One date-time with its year first, as nanoseconds since 1970; None if it is none."""
    if not re.fullmatch(r"(?=\d{4})" + DATE_TIME, text.strip()):
        return None
    try:
        column = Labels(np.zeros(1, np.int32), Levels(from_texts([text])))
        return int(DateTimeReader().read(column, np.zeros(1, bool)).view(np.int64)[0])
    except RowError:
        return None

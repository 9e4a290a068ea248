"""Reads date-times and durations that are written as text, as 64-bit counts of nanoseconds."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from regencli.columns.arrow import Array, to_numpy
from regencli.columns.numbers import read_numbers
from regencli.columns.types import Labels
from regencli.errors import RowError

ZONE = r"(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)"
ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d(?::?\d\d)?)?)?"
#: The three numbers of a date are named by their place, since their meaning depends on the column's date order.
_NAMED_DATE_TIME = (
    r"(?P<first>\d{4}|\d\d?)[-/. ](?P<middle>\d\d?|[A-Za-z]{3})[-/. ](?P<last>\d{4}|\d\d?)"
    r"(?:(?:T|,? +)(?P<hours>\d\d?):(?P<minutes>\d\d)(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<am_pm>[AaPp][Mm])?"
    r" ?(?P<utc>Z|UTC|GMT)?(?:(?P<zone_sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_NAMED_DURATION = (
    r"(?:(?P<days>\d{1,4}) days?,? )?"
    r"(?P<hours>\d{1,6}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<am_pm>[AaPp][Mm])?"
)
#: The same patterns without their groups, for detecting such columns.
DATE_TIME, DURATION = (re.sub(r"\?P<\w+>", "?:", pattern) for pattern in (_NAMED_DATE_TIME, _NAMED_DURATION))

#: A time as ns-3 prints it, such as +1.5s or +1.5e+09ns.
WITH_UNIT = r"\+[0-9.]+(?:e[+-]?\d+)?[mun]?s"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: The years that 64-bit nanoseconds can hold.
_FIRST_YEAR, _LAST_YEAR = 1678, 2261
#: As in POSIX, a two-digit year below this is in the 2000s, and any other in the 1900s.
_CENTURY_PIVOT = 69
#: The units, in nanoseconds.
_SECOND = 10**9
_MINUTE = 60 * _SECOND
_DAY = 24 * 60 * _MINUTE


class _Fields:
    """The named groups of a pattern, matched against an array of texts. Each method gives one entry per text."""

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

    def starts_with(self, name: str, text: str) -> Array:
        import pyarrow.compute as pc

        return to_numpy(pc.starts_with(self.text(name), text))

    def number(self, name: str) -> Array:
        """Return a group of digits as integers, which are 0 where the group is absent."""
        return _integers(self.groups.field(name))

    def middle_of_date(self) -> Array:
        """Return the date's middle number. A month's name gives its number, and any other word 0."""
        import pyarrow.compute as pc

        middle = _integers(pc.replace_substring_regex(self.groups.field("middle"), r"\D+", ""))
        if (self.length("middle") == len("jan")).any():
            middle = middle + sum(number * self.starts_with("middle", month) for number, month in enumerate(_MONTHS, 1))
        return middle

    def time_of_day(self) -> tuple[Array, Array]:
        """Return the nanoseconds since midnight, and whether each time is valid. A leap second is allowed."""
        import pyarrow.compute as pc

        hours, minutes, seconds = (self.number(name) for name in ("hours", "minutes", "seconds"))
        nine_decimals = pc.utf8_slice_codeunits(pc.ascii_rpad(self.groups.field("fraction"), 9, "0"), 0, 9)
        has_am_pm = self.length("am_pm") > 0
        is_valid = (minutes < 60) & (seconds <= 60) & (~has_am_pm | (hours <= 12))
        hours = np.where(has_am_pm, hours % 12 + 12 * self.starts_with("am_pm", "pm"), hours)
        return (hours * 60 + minutes) * _MINUTE + seconds * _SECOND + _integers(nine_decimals), is_valid

    def zone_offset(self) -> Array:
        """Return by how many nanoseconds each time is ahead of UTC."""
        minutes = self.number("zone_hours") * 60 + self.number("zone_minutes")
        return np.where(self.starts_with("zone_sign", "-"), -minutes, minutes) * _MINUTE


def _integers(digits: pa.Array) -> Array:
    import pyarrow.compute as pc

    return to_numpy(pc.ascii_lpad(digits, 1, "0").cast(pa.int64()))


class DateTimeReader:
    """Reads one column of date-times or durations, block after block.

    The first rows settle whether it holds durations, whether it has time zones, and the order of day and month. A later
    row that disagrees is an error. The work is done once for each distinct text (level), and not for each row.
    """

    def __init__(self, order: str | None = None) -> None:
        #: "dmy", "mdy" or "ymd". Like the next two, it is None until it is settled.
        self.order = order
        self.zoned: bool | None = None
        self.durations: bool | None = None
        #: While the order is not settled, the one date that all rows have had, as an integer.
        self._only_date: int | None = None

    def read(self, column: Labels, missing: Array) -> Array:
        """Return the column as datetime64 or timedelta64. `missing` marks the levels that stand for no value."""
        used = np.bincount(column.codes, minlength=len(missing)).astype(bool) & ~missing
        if not used.any():
            return np.zeros(len(column), "m8[ns]" if self.durations else "M8[ns]")
        first_level = _first_level(column, used)
        example = column.levels.texts[first_level].as_py().strip()
        if re.fullmatch(WITH_UNIT, example):
            self.durations = True
            return _read_with_units(column, used)
        if self.durations is None:
            self.durations = bool(re.fullmatch(DURATION, example))

        fields = _Fields(column.levels.texts, _NAMED_DURATION if self.durations else _NAMED_DATE_TIME)
        time_of_day, time_is_valid = fields.time_of_day()
        unreadable = "is not a date-time like the others. Mend it; or if the column holds labels, give --text."
        column.require(~used | (fields.matched & time_is_valid), unreadable)
        if self.durations:
            return (fields.number("days") * _DAY + time_of_day).view("m8[ns]")[column.codes]

        days, date_exists = _days_since_1970(*self._year_month_day(fields, column, used))
        column.require(~used | (date_exists & (fields.number("hours") <= 24)), unreadable)
        zoned = fields.length("utc") + fields.length("zone_sign") > 0
        if self.zoned is None:
            self.zoned = bool(zoned[first_level])
        column.require(
            ~used | (zoned == self.zoned),
            "differs from the rows above in whether it has a time zone. Write a zone on every row or on none.",
        )
        return (days * _DAY + time_of_day - fields.zone_offset()).view("M8[ns]")[column.codes]

    def _year_month_day(self, fields: _Fields, column: Labels, used: Array) -> tuple[Array, Array, Array]:
        """Return each level's year, month and day. Only a leading four-digit year or a month's name shows the order."""
        first, middle, last = fields.number("first"), fields.middle_of_date(), fields.number("last")
        year_first = fields.length("first") == 4
        month_is_named = fields.length("middle") == len("jan")
        ambiguous = used & ~year_first & ~month_is_named
        if ambiguous.any() and self.order is None:
            self._settle_order(first, middle, last, ambiguous, column)
        month_first = ambiguous & (self.order == "mdy")
        if self.order == "ymd":
            first = np.where(ambiguous, first + 2000, first)
            year_first = year_first | ambiguous

        century = np.where(last < _CENTURY_PIVOT, 2000, 1900)
        last_as_year = np.where(fields.length("last") == 4, last, century + last)
        year = np.where(year_first, first, last_as_year)
        month = np.where(month_first, first, middle)
        day = np.select([year_first, month_first], [last, middle], default=first)
        return year, month, day

    def _settle_order(self, first: Array, middle: Array, last: Array, ambiguous: Array, column: Labels) -> None:
        """Settle the order of day and month from a day above 12, or else require that all rows have one date.

        While all rows share one date, the order changes no duration. With a two-digit year, a first number above 12 may
        be the year. It is taken as the day if the last number is too large for a day, or varies less than the first.
        """
        firsts, lasts = first[ambiguous], last[ambiguous]
        if (firsts > 12).any() and (lasts.min() > 31 or np.ptp(firsts) > np.ptp(lasts)):
            self.order = "dmy"
        elif (middle[ambiguous] > 12).any() and self._only_date is None:
            self.order = "mdy"
        else:
            dates = (last * 100 + middle) * 100 + first
            if self._only_date is None:
                self._only_date = int(dates[_first_level(column, ambiguous)])
            column.require(
                ~ambiguous | (dates == self._only_date),
                "is a date, but the start of the file does not show the order of day, month and year. Give "
                "--date-order dmy, mdy or ymd.",
            )


def _first_level(column: Labels, among: Array) -> int:
    """Return the level of the first row whose level is marked in `among`."""
    return int(column.codes[among[column.codes].argmax()])


def _days_since_1970(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """Return each date's days since 1 January 1970, and whether the date exists and can be held."""
    months = (year - 1970) * 12 + month - 1
    month_start = months.view("M8[M]").astype("M8[D]").view(np.int64)
    next_month_start = (months + 1).view("M8[M]").astype("M8[D]").view(np.int64)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= next_month_start - month_start)
    return month_start + day - 1, exists & (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)


def _read_with_units(column: Labels, used: Array) -> Array:
    """Return times such as +1.5ms as timedelta64."""
    fields = _Fields(column.levels.texts, r"\+(?P<amount>[0-9.]+(?:e[+-]?\d+)?)(?P<unit>[mun]?s)")
    amounts, is_number = read_numbers(fields.text("amount"), ".")
    has_unit = [fields.starts_with("unit", unit) for unit in ("ms", "us", "ns")]
    nanoseconds = amounts * np.select(has_unit, [1e6, 1e3, 1.0], default=1e9)
    is_valid = fields.matched & is_number & (nanoseconds < 2.0**63)
    column.require(~used | is_valid, "is not a time like the others. Mend it.")
    return np.where(used, nanoseconds, 0).round().astype(np.int64).view("m8[ns]")[column.codes]


def parse_timestamp(text: str) -> int | None:
    """Return a date-time that starts with its year as nanoseconds since 1970, or None if the text is not one."""
    if not re.fullmatch(r"(?=\d{4})" + DATE_TIME, text.strip()):
        return None
    try:
        return int(DateTimeReader().read(Labels.constant(text), np.zeros(1, bool)).view(np.int64)[0])
    except RowError:
        return None

"""The cells of one sheet of a workbook, as its user sees them: formulas calculated, merged labels and long clocks.

When openpyxl streams a sheet, it tells neither which cells are merged nor which formulas lack a value. Both are found
by searching the sheet's XML, which takes a small part of the time that parsing it does.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, Literal

from regencli.errors import InputError, quoted
from regencli.formats.reader import BLOCK_BYTES

_PREFIX = rb"(?:\w++:)?"
_ROW_END = re.compile(rb"</%brow>" % _PREFIX)
#: The start of a value, an inline text or a formula. A cell that is only formatted has none of them.
_CONTENT = re.compile(rb"<%b(?:(?:v|t)(?: [^>]*+)?(?<!/)>[^<]|f[\s/>])" % _PREFIX)
_FORMULA = re.compile(
    rb"<%bc\b(?P<attributes>[^>]*+)>\s*+<%bf\b[^>]*+(?:(?<=/)>|>[^<]*+<[^>]*+>)\s*+" % (_PREFIX, _PREFIX)
    + rb"(?P<saved><%b(?:v|is)\b[^>]*+>(?P<value>[^<]*+))?" % _PREFIX
)
_MERGED = re.compile(rb"""<%bmergeCell\s[^>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""" % _PREFIX)
#: A cell that shows only a time, but holds this many days (27 years) or more, is a date whose day is hidden.
_LONGEST_CLOCK_DAYS = 10_000
#: A heading may be merged over the rows of names and of units. It is no label of the rows that it spans.
_HEADING_ROWS = 2


def count_filled_rows(sheet: Any) -> int:
    """Return how many rows hold a value or a formula."""
    return sum(1 for xml in _xml_of(sheet) for row in _ROW_END.split(xml) if _CONTENT.search(row))


def require_calculated(sheet: Any, workbook_xml: bytes) -> None:
    """Raise if the sheet has formulas that were never calculated, as when a program wrote the workbook.

    Such a formula has no saved value. Or else, as XlsxWriter has it, all formulas have the value 0, and the workbook
    asks to be calculated when it is opened.
    """
    first = None
    all_are_zero = True
    for xml in _xml_of(sheet):
        for formula in _FORMULA.finditer(xml):
            is_text = formula["saved"] and re.search(rb"""\bt=["'](?:str|inlineStr)""", formula["attributes"])
            if not formula["value"] and not is_text:  # a text may well be empty
                raise _not_calculated(sheet, formula)
            first = first or formula
            all_are_zero = all_are_zero and formula["value"] == b"0"
    if first and all_are_zero and re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", workbook_xml):
        raise _not_calculated(sheet, first)


def _not_calculated(sheet: Any, formula: re.Match[bytes]) -> InputError:
    reference = re.search(rb"""\br=["'](\w+)""", formula["attributes"])
    cell = f", cell {reference[1].decode()}" if reference else ""
    return InputError(
        f"sheet {quoted(sheet.title)}{cell}: a formula has no saved value. "
        "Open the workbook in Excel or LibreOffice, recalculate it, and save it."
    )


def rows_of(sheet: Any) -> Iterator[list[object]]:
    """Yield the values of each row. A cell that is merged over several rows gives its value to each that is in use."""
    merged = _merged_downwards(sheet)
    #: For each column that is within a merged cell: the last row of that cell, and its value.
    labels: dict[int, tuple[int, object]] = {}
    # openpyxl would take a time past 24 hours for a date in 1900. This makes it leave all numbers as they are.
    sheet.parent._date_formats = set()
    epoch = sheet.parent.epoch
    numbers_have_begun = False
    for number, cells in enumerate(sheet.rows, 1):
        row = [_value_of(cell, epoch) for cell in cells]
        while row and row[-1] is None:
            row.pop()
        numbers_have_begun = numbers_have_begun or any(isinstance(value, int | float) for value in row)
        labels = {column: label for column, label in labels.items() if label[0] >= number}
        if row:
            for column, (_, value) in labels.items():
                row += [None] * (column + 1 - len(row))
                row[column] = value
        for column, last_row in merged.get(number, ()):
            is_heading = not numbers_have_begun and last_row - number < _HEADING_ROWS
            if column < len(row) and not is_heading:
                labels[column] = (last_row, row[column])
        yield row


def _merged_downwards(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """Return, by their first row, the first column (from 0) and the last row of the merged cells."""
    from openpyxl.utils import column_index_from_string

    merged: dict[int, list[tuple[int, int]]] = {}
    for xml in _xml_of(sheet):
        for letters, first_row, last_row in _MERGED.findall(xml) if b"mergeCell" in xml else ():
            column = column_index_from_string(letters.decode()) - 1
            merged.setdefault(int(first_row), []).append((column, int(last_row)))
    return merged


def _value_of(cell: Any, epoch: Any) -> object:
    """Return a cell's value. A workbook holds dates and durations as numbers of days, which only their format shows."""
    value = cell.value
    if type(value) not in (int, float):
        return value
    shown_as = _shown_as(cell.number_format)
    if shown_as == "number":
        return value
    from openpyxl.utils.datetime import from_excel

    try:
        if shown_as == "duration" or (shown_as == "time" and value < _LONGEST_CLOCK_DAYS):
            return _as_clock(value)
        return from_excel(value, epoch)
    except (OverflowError, ValueError):
        return "#VALUE!"


@lru_cache(maxsize=256)
def _shown_as(number_format: str) -> Literal["number", "duration", "time", "date"]:
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format

    if not is_date_format(number_format):
        return "number"
    if is_timedelta_format(number_format):
        return "duration"
    codes = re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", number_format).lower()
    return "time" if re.search("[hs]", codes) and not re.search("[dy]", codes) else "date"


def _as_clock(days: float) -> str:
    """Write a duration as `12:00:05` or `1 days 12:00:05`, to the millisecond, which is as fine as Excel shows it."""
    whole_days, rest = divmod(timedelta(milliseconds=round(days * 86_400_000)), timedelta(days=1))
    time_of_day = (datetime.min + rest).time().isoformat()
    return f"{whole_days} days {time_of_day}" if whole_days else time_of_day


def _xml_of(sheet: Any) -> Iterator[bytes]:
    """Yield the sheet's XML in pieces that end where a row does."""
    rest = b""
    with sheet._get_source() as source:
        while block := source.read(BLOCK_BYTES):
            xml, last_tag, rest = (rest + block).rpartition(b"row>")
            yield xml + last_tag
    yield rest

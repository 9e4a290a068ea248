"""Judge from sampled cells whether a column holds numbers, date-times or text, and which decimal mark it uses."""

from __future__ import annotations

import re
from functools import lru_cache

from regencli.columns.datetimes import DATE_TIME, DURATION, ISO, WITH_UNIT, ZONE
from regencli.columns.numbers import AMBIGUOUS_NUMBER, BOOLEAN, grammar
from regencli.formats.reader import Kind

#: Missing in any column. Numeric columns take more spellings, since none of them could be a label there.
MISSING_LABELS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "<NA>")
MISSING_NUMBER = r"(?i:|na|n/a|#n/a|-?nan|null|none|nat|<na>|\?)"
#: A column is numeric if this share of its sampled values is. The rest is then junk to report, not more states.
NUMERIC_SHARE = 0.7
#: What a cell's shape shows is remembered for so many shapes. The files of a folder have much the same ones.
REMEMBERED_SHAPES = 1 << 14

_POINT_NUMBER = re.compile(grammar("."), re.ASCII)
_COMMA_NUMBER = re.compile(grammar(","), re.ASCII)
_OTHER_NUMBER = re.compile(rf"{BOOLEAN}|[+-]?(?i:inf|infinity)")
_DATE = re.compile(f"{DATE_TIME}|{DURATION}|{WITH_UNIT}", re.ASCII)
_SMALL_TRIPLE = re.compile(r"\d\d?\D\d\d?\D\d|\d+ \d+ \d+")  # states such as 0-0-1, not dates
_TOO_MANY_DIGITS = re.compile(r"\d{20,}")  # bit strings and keys, which floats would merge
_MISSING = re.compile(MISSING_NUMBER)
_TWO_WAYS = re.compile(AMBIGUOUS_NUMBER)  # such as 1,234, whose mark may start decimals or group thousands
_ONES_FOR_DIGITS = str.maketrans("23456789\u2212", "11111111-")


def shape_of(cell: str) -> str:
    """Return the cell with every non-zero digit as 1. Cells share few shapes, which makes caching worthwhile."""
    return cell.translate(_ONES_FOR_DIGITS)


@lru_cache(maxsize=REMEMBERED_SHAPES)
def classify(cell: str) -> Kind | None:
    """Return a stripped cell's kind, or None if it is missing."""
    if _TOO_MANY_DIGITS.fullmatch(cell):
        return "text"
    if _POINT_NUMBER.fullmatch(cell) or _COMMA_NUMBER.fullmatch(cell) or _OTHER_NUMBER.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return None
    return "datetime" if _DATE.fullmatch(cell) and not _SMALL_TRIPLE.fullmatch(cell) else "text"


def kind_of(cells: list[str]) -> Kind:
    """Return the kind that at least `NUMERIC_SHARE` of a column's cells have, apart from missing ones, or else text."""
    distinct = {classify(cell) for cell in set(cells)} - {None}
    if len(distinct) == 1:
        return distinct.pop() or "text"
    kinds = [kind for kind in map(classify, cells) if kind is not None]
    for kind in ("number", "datetime"):
        if kinds and kinds.count(kind) >= NUMERIC_SHARE * len(kinds):
            return kind
    return "text"


def storage_of(cells: list[str]) -> str:
    """Return the type that the parser should try first: integer, float, iso, iso-zoned or text."""
    joined = "\n".join(cell for cell in dict.fromkeys(cells) if classify(cell) is not None)
    kind = kind_of(cells)
    if kind == "datetime":
        first = joined.partition("\n")[0]
        if not re.fullmatch(ISO, first):
            return "text"
        return "iso-zoned" if re.search(rf":.*{ZONE}$", first) else "iso"
    if kind == "text" or re.match(BOOLEAN, joined):
        return "text"
    return "integer" if re.fullmatch(r"[-0-9\n]*", joined) else "float"


def shown_decimal_mark(columns: list[list[str]]) -> str:
    """Return the decimal mark that these numeric columns show, or "" if they leave it open."""
    marks = "".join(map(_possible_decimal_marks, set().union(*columns)))
    if not marks:
        return ""
    return "." if marks.count(".") >= marks.count(",") else ","


@lru_cache(maxsize=REMEMBERED_SHAPES)
def _possible_decimal_marks(cell: str) -> str:
    """Return the decimal marks with which the cell is a number, or "" if it has no mark or reads two ways."""
    if ("," not in cell and "." not in cell) or _TWO_WAYS.fullmatch(cell):
        return ""
    return "".join(mark for mark, number in ((".", _POINT_NUMBER), (",", _COMMA_NUMBER)) if number.fullmatch(cell))


def decimal_mark(used: list[list[str]], others: list[list[str]], separator: str) -> str | None:
    """Return the decimal mark, or "" if nothing yet depends on it, or None if the user must say which it is.

    The columns in use decide if they can, since junk in the others must not matter. `1,234` alone is a decimal in a
    semicolon file and `1.234` in any other, unless another column shows the opposite.
    """
    mark_in_use = shown_decimal_mark(used)
    if mark_in_use:
        return mark_in_use
    usual_mark = "," if separator == ";" else "."
    mark_elsewhere = shown_decimal_mark(others)
    if mark_elsewhere == separator:  # A quoted "1,2" among commas may be a list, and shows nothing.
        mark_elsewhere = ""
    # In a number that reads two ways, the mark stands before the last three digits.
    ambiguous_marks = {cell[-4] for column in used for cell in column if _TWO_WAYS.fullmatch(cell)}
    if not ambiguous_marks:
        return mark_elsewhere
    likely_mark = mark_elsewhere or usual_mark
    if ambiguous_marks == {likely_mark} or mark_elsewhere == usual_mark:
        return likely_mark
    return None

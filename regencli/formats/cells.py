"""What sampled cells show: numbers, date-times, missing values, and the file's decimal mark."""

from __future__ import annotations

import re
from functools import lru_cache

from regencli.columns.datetimes import DATE_TIME, DURATION, ISO, WITH_UNIT, ZONE
from regencli.columns.numbers import BOOLEAN, TWO_WAYS, grammar
from regencli.formats.reader import Kind

#: Missing in any column. Numeric columns take more spellings, since none of them could be a label there.
MISSING_LABELS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "<NA>")
MISSING_NUMBER = r"(?i:|na|n/a|#n/a|-?nan|null|none|nat|<na>|\?)"
#: A column is numeric if this share of its sampled values is. The rest is then junk to report, not more states.
NUMERIC_SHARE = 0.7

_POINT, _COMMA = re.compile(grammar("."), re.ASCII), re.compile(grammar(","), re.ASCII)
_OTHER_NUMBER = re.compile(rf"{BOOLEAN}|[+-]?(?i:inf|infinity)")
_DATE = re.compile(f"{DATE_TIME}|{DURATION}|{WITH_UNIT}", re.ASCII)
_SMALL_TRIPLE = re.compile(r"\d\d?\D\d\d?\D\d|\d+ \d+ \d+")  # states such as 0-0-1, not dates
_TOO_MANY_DIGITS = re.compile(r"\d{20,}")  # bit strings and keys, which floats would merge
_MISSING = re.compile(MISSING_NUMBER)
_TWO_WAYS = re.compile(TWO_WAYS)
_ONES_FOR_DIGITS = str.maketrans("23456789\u2212", "11111111-")


def shape_of(cell: str) -> str:
    """The cell with every non-zero digit as 1. Cells share few shapes, which makes caching worthwhile."""
    return cell.translate(_ONES_FOR_DIGITS)


@lru_cache(maxsize=1 << 14)
def classify(cell: str) -> Kind | None:
    """A stripped cell's kind, or None if it is missing."""
    if _TOO_MANY_DIGITS.fullmatch(cell):
        return "text"
    if _POINT.fullmatch(cell) or _COMMA.fullmatch(cell) or _OTHER_NUMBER.fullmatch(cell):
        return "number"
    if _MISSING.fullmatch(cell):
        return None
    return "datetime" if _DATE.fullmatch(cell) and not _SMALL_TRIPLE.fullmatch(cell) else "text"


def kind_of(cells: list[str]) -> Kind:
    if len(distinct := {classify(cell) for cell in set(cells)} - {None}) == 1:
        return distinct.pop() or "text"
    kinds = [kind for kind in map(classify, cells) if kind is not None]
    for kind in ("number", "datetime"):
        if kinds and kinds.count(kind) >= NUMERIC_SHARE * len(kinds):
            return kind
    return "text"


def storage_of(cells: list[str]) -> str:
    """The type that the parser should try first: integer, float, iso, iso-zoned or text."""
    joined = "\n".join(cell for cell in dict.fromkeys(cells) if classify(cell) is not None)
    if kind_of(cells) == "datetime":
        first = joined.partition("\n")[0]
        return "text" if not re.fullmatch(ISO, first) else "iso-zoned" if re.search(rf":.*{ZONE}$", first) else "iso"
    if kind_of(cells) == "text" or re.match(BOOLEAN, joined):
        return "text"
    return "integer" if re.fullmatch(r"[-0-9\n]*", joined) else "float"


def shown_mark(columns: list[list[str]]) -> str:
    """The decimal mark that these numeric columns show, or "" if they leave it open."""
    cells = {cell for column in columns for cell in set(column) if "," in cell or "." in cell}
    telling = [cell for cell in cells if not _TWO_WAYS.fullmatch(cell)]
    points = sum(1 for cell in telling if _POINT.fullmatch(cell))
    commas = sum(1 for cell in telling if _COMMA.fullmatch(cell))
    return "" if not points and not commas else "." if points >= commas else ","


def decimal_mark(used: list[list[str]], others: list[list[str]], separator: str) -> str | None:
    """The decimal mark; "" if nothing yet depends on it; None if values read two ways and the user must say.

    The columns in use decide if they can, since junk in the others must not matter. `1,234` alone is a decimal in a
    semicolon file and `1.234` in any other, unless another column shows the opposite.
    """
    if mark := shown_mark(used):
        return mark
    elsewhere, usual = shown_mark(others), "," if separator == ";" else "."
    elsewhere = "" if elsewhere == separator else elsewhere  # a quoted "1,2" among commas may be a list
    marks = {cell[-4] for column in used for cell in column if _TWO_WAYS.fullmatch(cell)}
    if not marks:
        return elsewhere
    if marks == {elsewhere or usual}:
        return elsewhere or usual
    return elsewhere if elsewhere == usual else None

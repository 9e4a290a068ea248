"""Cut a header into column names where the rows' separator does not: after a keyword, numbered, or aligned.

Keywords include `#! FIELDS`, `# Columns:` and `VARIABLES =`. Numbered names look like `1:time` or `[1]time`, or each
has a comment such as `# Column 1: time`. Aligned names may hold spaces.
"""

from __future__ import annotations

import re

_COMMENT_MARK = re.compile(r"^\s*[#/%]+!?")
#: Other words before a colon start a remark, as in "# Model: simple queue", which may have a word for each column.
_KEYWORD = re.compile(
    r"\s*(?:(?i:(?:(?:column|field|variable|data)[ _]?)?(?:fields?|col(?:umn)?s?|var(?:iable)?s|names|labels|headers?"
    r"|headings|legend|format))\s*[:=]|(?:FIELDS|COLUMNS|VARIABLES)\s)\s*"
)
#: A column's number before its name: "1:time", "1. time", "1) time", "(1) time" or "[1]time".
_NUMBER = re.compile(r"(?:^|(?<=[\s,;|]))(?:[\[(](\d{1,6})[\])][:=]?|(\d{1,6})[:.)=](?!\d))")
_ONE_COLUMN = re.compile(r"\s*(?i:col(?:umn)?\.?\s*)?[\[(]?(\d{1,6})(?:[\])]?\s*[:.=-]\s*|[\])]?\s+)([^\W\d].*)")
_QUOTED_OR_WORD = re.compile(r'"([^"]*)"|([^\s,;]+)')
#: A word, with the unit in brackets that may follow it.
_WORD_WITH_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]](?!\S))?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")


def without_comment_mark(text: str) -> str:
    """Replace a leading comment mark by spaces, so that the names keep their places above the rows."""
    return _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), text)


def declared_names(text: str, width: int) -> list[str] | None:
    """Return the names of a line that says it is a header, by a keyword or by numbering them, if there are `width`."""
    text = without_comment_mark(text)
    keyword = _KEYWORD.match(text)
    text = text[keyword.end() if keyword else 0 :].strip()
    readings = [_numbered_names(text)]
    if keyword:
        readings.append([quoted or word for quoted, word in _QUOTED_OR_WORD.findall(text)])
        readings.append([name.strip(' "') for name in re.split(r"[,;|\t]", text)])
        readings += [_WIDE_GAP.split(text), _WORD_WITH_UNIT.findall(text)]
    for names in readings:
        if len(names) == width and all(re.search(r"[^\W\d]", name) for name in names):
            return names
    return None


def _numbered_names(text: str) -> list[str]:
    """Return the names in a text such as "1:time 2:energy", or none unless several numbers count up from 0 or 1."""
    # Each number gives three parts: its digits if they are in brackets, its digits if they are not, and its name.
    before, *parts = _NUMBER.split(text)
    numbers = [int(bracketed or bare) for bracketed, bare in zip(parts[::3], parts[1::3], strict=True)]
    if len(numbers) < 2 or before or not _counts_up(numbers):
        return []
    return [name.strip(' \t,;|"') for name in parts[2::3]]


def _counts_up(numbers: list[int]) -> bool:
    return numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))


def listed_names(comments: list[str], width: int) -> list[str] | None:
    """Return the names from comments that give one each, such as "# Column 1: time", if there are `width`."""
    entries = [entry for text in comments if (entry := _ONE_COLUMN.fullmatch(without_comment_mark(text)))]
    if width < 2 or len(entries) != width or not _counts_up([int(entry[1]) for entry in entries]):
        return None
    return [entry[2].strip() for entry in entries]


def aligned_readings(text: str, row: str) -> list[list[str]]:
    """Return the ways to cut a header whose names may hold spaces, given a row of the columns below it."""
    text = without_comment_mark(text)
    readings = [_WIDE_GAP.split(text.strip()), _WORD_WITH_UNIT.findall(text)]
    by_position = _names_by_position(text, row)
    return [*readings, by_position] if by_position else readings


def _names_by_position(text: str, row: str) -> list[str] | None:
    """Give each word to the field of the row that it stands above, or nearest to.

    Any sentence could be cut in this way, so both lines must be padded, and each name must overlap its field.
    """
    if "  " not in row or "  " not in text.rstrip():
        return None
    fields = [field.span() for field in re.finditer(r"\S+", row)]

    def overlap(start: int, end: int, column: int) -> int:
        return min(end, fields[column][1]) - max(start, fields[column][0])

    spans: dict[int, tuple[int, int]] = {}
    column = 0
    for word in _WORD_WITH_UNIT.finditer(text):
        start, end = word.span()
        starts_name = text[max(start - 2, 0) : start] == "  " and column in spans
        if starts_name and column + 1 < len(fields):
            column += 1
        while (
            column + 1 < len(fields)
            and column in spans
            and overlap(start, end, column + 1) > overlap(start, end, column)
        ):
            column += 1
        spans[column] = (spans.get(column, (start, end))[0], end)
    if len(spans) < len(fields) or any(overlap(*span, column) <= 0 for column, span in spans.items()):
        return None
    names = [text[start:end] for start, end in spans.values()]
    return None if any("  " in name for name in names) else names

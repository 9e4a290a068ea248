"""Tells a table from text that was written for people: a printed report, prose, or a log of sentences."""

from __future__ import annotations

import re
from collections import Counter

from regencli.formats.delimited.dialect import BRACKETS, SPACES
from regencli.formats.delimited.sample import BLANK_LINE, COMMENT_LINE

#: Text is no table if more than this share of its lines are odd. A table may have a few, such as a footer or a
#: simulator's warnings, whereas the titles, rules and sentences of a report are a good part of it.
MOST_ODD_LINES = 0.2
#: A label such as "waiting for the second crane" has fewer words than this, and a sentence seldom has.
WORDS_OF_SENTENCE = 7

#: A ruled line, or words that are set out in columns.
_LAYOUT = re.compile(r"[-_=*~]{4}|\S\s{2,}\S")
_NUMBER = re.compile(r"(?<![\w.])\d")
_WORD = re.compile(r"(?<!\S)[^\W\d_]{2,}[.,:;!]?(?!\S)")


def line_of_prose(text: str, separator: str) -> str | None:
    """Return a line which shows that these first rows are no table, or None if they may be one."""
    lines = [line for line in text.splitlines() if not BLANK_LINE.fullmatch(line) and not COMMENT_LINE.match(line)]
    if separator == SPACES:
        odd = _ragged_sentences(lines) if _WORD.search(text) else []
    else:
        cells = [[cell.strip() for cell in re.sub(BRACKETS, "()", line).split(separator)] for line in lines]
        counts = Counter(cell for row in cells for cell in row)
        is_label = {cell: _is_label(cell, count) for cell, count in counts.items()}
        odd = [line for line, row in zip(lines, cells, strict=True) if not all(map(is_label.get, row))]
    return odd[0] if len(odd) > MOST_ODD_LINES * len(lines) else None


def _is_label(cell: str, count: int) -> bool:
    """A label may hold a number, as "machine 2 down" does, but then it recurs. A reported figure does not."""
    reports_a_figure = count == 1 and _NUMBER.search(cell) and _WORD.search(cell)
    return not (reports_a_figure or _LAYOUT.search(cell) or len(cell.split()) >= WORDS_OF_SENTENCE)


def _ragged_sentences(lines: list[str]) -> list[str]:
    """Return the lines that differ from the usual number of fields, if the text is mostly words."""
    rows = [re.sub(f'{BRACKETS}|"[^"]*"', "()", line).split() for line in lines]
    if 2 * sum(len(_WORD.findall(" ".join(row))) for row in rows) <= sum(map(len, rows)):
        return []
    ((width, _),) = Counter(map(len, rows)).most_common(1)
    return [line for line, row in zip(lines, rows, strict=True) if len(row) != width]

"""The report as lines of text. Users' text has no control characters by now, and nothing here reads markup.

Columns are padded and lines wrapped here, because importing rich's console takes a tenth of a short run.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator

from regencli.reports.blocks import Block, Heading, Paragraph, Table
from regencli.reports.outline import blocks
from regencli.reports.sparkline import BARS
from regencli.results import ResultSet

#: A flag stays on one line with its value, so that it can be pasted.
_TO_PASTE = re.compile(r"(?<!\S)--[a-z-]{2,20} (?:'[^']{1,50}'|\S)")
_IN_ASCII = str.maketrans({"±": "+-", "×": "x", "│": "|", **dict(zip(BARS, "_.,-~=*#", strict=True))})
_BOLD, _DIM = "1", "2"
_COLOURS = {"warning": "1;33", "error": "1;31", "fail": "1;31", "undecided": "1;33", "pass": "1;32"}


def render(report: ResultSet, *, colour: bool = False, width: int = 80) -> str:
    """Text is wrapped between words, to `width`. A table's rows are never wrapped, but for a last column of prose."""
    lines: list[str] = []
    previous: Block | None = None
    for block in blocks(report):
        short = all(isinstance(one, Paragraph) and len(one.tag + one.text) < width for one in (previous, block))
        if previous is not None and not short and not (isinstance(previous, Heading) and isinstance(block, Table)):
            lines.append("")
        if isinstance(block, Heading):
            lines += (_styled(line, _BOLD * colour) for line in _wrapped(block.text, width))
        elif isinstance(block, Paragraph):
            first, *rest = _wrapped(f"{block.tag.upper()} {block.text}".strip(), width)
            lines += [_styled(block.tag.upper(), _COLOURS.get(block.tag, "") * colour) + first[len(block.tag) :], *rest]
        else:
            lines += _table(block, colour, width)
        previous = block
    return "".join(line.rstrip() + "\n" for line in lines)


def encoded(text: str, encoding: str) -> bytes:
    """For a terminal that may lack some characters."""
    try:
        return text.encode(encoding)
    except UnicodeError:
        return text.translate(_IN_ASCII).encode(encoding, "backslashreplace")


def _wrapped(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    text = _TO_PASTE.sub(lambda found: found[0].replace(" ", "\0"), text)
    return [
        line.replace("\0", " ") for line in textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    ] or [""]


def _styled(text: str, code: str) -> str:
    return f"\x1b[{code}m{text}\x1b[0m" if code and text else text


def _width(text: str) -> int:
    if text.isascii() or max(text) < "\u0300":
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _table(table: Table, colour: bool, width: int) -> Iterator[str]:
    rows = [*filter(None, [table.header]), *table.rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    indent = 2 + sum(each + 2 for each in widths[:-1] if each)
    for number, row in enumerate(rows):
        last, *more = _wrapped(row[-1], max(width - indent, 30)) if table.header is None else [row[-1]]
        cells = []
        for cell, size, style in zip((*row[:-1], last), widths, table.styles, strict=True):
            code = _DIM if table.header and not number else _BOLD * (style == "b")
            text, padding = _styled(cell, code * colour), " " * (size - _width(cell))
            cells += [text + padding if style in "lp" else padding + text] * bool(size)
        yield "  " + "  ".join(cells)
        yield from (" " * indent + line for line in more)

"""The report as lines of text. Users' text has no control characters by now, and nothing here reads markup.

Columns are padded and lines wrapped here, because importing rich's console takes a tenth of a short run.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from regencli.reports.blocks import Block, Heading, Paragraph, Table
from regencli.reports.outline import blocks
from regencli.results import ResultSet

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


def _wrapped(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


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
            cells += [text + padding if style == "l" else padding + text] * bool(size)
        yield "  " + "  ".join(cells)
        yield from (" " * indent + line for line in more)

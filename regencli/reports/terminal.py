"""The report as text for a terminal, drawn by rich.

Everything is handed to rich as `Text`, never as a string, so a column named `[bold]` is not taken for markup.
"""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from regencli.reports.blocks import Block, Heading, Paragraph, Table
from regencli.reports.outline import blocks
from regencli.reports.sparkline import BARS, WARMUP_MARK
from regencli.results import ResultSet

#: A flag stays on one line with its value, so that it can be pasted.
_FLAG_WITH_VALUE = re.compile(r"(?<!\S)--[a-z-]{2,20} (?:'[^']{1,50}'|\S)")
_IN_ASCII = str.maketrans({"±": "+-", "×": "x", WARMUP_MARK: "|", **dict(zip(BARS, "_.,-~=*#", strict=True))})
_TAG_STYLES = {
    "warning": "bold yellow",
    "undecided": "bold yellow",
    "error": "bold red",
    "fail": "bold red",
    "pass": "bold green",
}
#: The spaces before each column of a table.
_COLUMN_GAP = 2
#: A column of prose is never wrapped narrower than this, however little room is left.
_NARROWEST_PROSE = 30
#: rich would squeeze a table into the console, breaking names and numbers. This console is wide enough for any.
_CONSOLE_SIZE = 1_000_000


def render(report: ResultSet, *, colour: bool = False, width: int = 80) -> str:
    """Draw the report. Prose is wrapped between words to `width`, and rows of numbers are never wrapped."""
    output = io.StringIO()
    console = Console(
        file=output,
        width=_CONSOLE_SIZE,
        height=_CONSOLE_SIZE,
        color_system="standard" if colour else None,
        no_color=not colour,
        force_terminal=colour,
        force_jupyter=False,
        legacy_windows=False,
    )
    previous: Block | None = None
    for block in blocks(report, for_screen=True):
        if previous is not None and _needs_blank_line(previous, block, width):
            console.line()
        if isinstance(block, Heading):
            console.print(Text.assemble((_wrapped(block.text, width), "bold")))
        elif isinstance(block, Paragraph):
            console.print(_paragraph(block, width), soft_wrap=block.is_command)
        elif block.rows or block.header:
            console.print(_table(block, width))
        previous = block
    return "\n".join(line.rstrip() for line in output.getvalue().split("\n"))


def encoded(text: str, encoding: str) -> bytes:
    """Encode the text, with plain stand-ins for any characters that the terminal lacks."""
    try:
        return text.encode(encoding)
    except UnicodeError:
        return text.translate(_IN_ASCII).encode(encoding, "backslashreplace")


def _needs_blank_line(previous: Block, block: Block, width: int) -> bool:
    """A table stays with its heading, and paragraphs of one line stay together. All else is set apart."""
    if isinstance(previous, Heading) and isinstance(block, Table):
        return False
    if isinstance(previous, Paragraph) and isinstance(block, Paragraph):
        return any(len(paragraph.tag + paragraph.text) >= width for paragraph in (previous, block))
    return True


def _wrapped(text: str, width: int) -> str:
    """Break text into lines. Unlike rich's own wrapping, this never parts a flag from its value."""
    if len(text) <= width:
        return text
    glued = _FLAG_WITH_VALUE.sub(lambda match: match[0].replace(" ", "\0"), text)
    return textwrap.fill(glued, width, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def _paragraph(paragraph: Paragraph, width: int) -> Text:
    if paragraph.is_command:
        return Text(paragraph.text)
    text = Text(_wrapped(f"{paragraph.tag.upper()} {paragraph.text}".strip(), width))
    if paragraph.tag:
        text.stylize(_TAG_STYLES[paragraph.tag], 0, len(paragraph.tag))
    return text


def _table(table: Table, width: int) -> rich.table.Table:
    """Build a table without rules, leaving out the columns that are empty.

    Each column goes to rich as one cell of many lines, with its width. In a table of thousands of rows, that is three
    times as fast as a cell for each value.
    """
    rows = table.rows if table.header else _with_prose_wrapped(table.rows, width)
    titles = table.header or ("",) * len(table.styles)
    drawn = rich.table.Table(box=None, padding=(0, 0, 0, _COLUMN_GAP), show_header=bool(table.header), header_style="")
    columns = []
    for style, title, *cells in zip(table.styles, titles, *rows, strict=True):
        column_width = max(cell_len(cell) for cell in (title, *cells))
        if column_width == 0:
            continue
        is_number = style in ("r", "b")
        drawn.add_column(
            Text.assemble((title, "dim")), justify="right" if is_number else "left", width=column_width, no_wrap=True
        )
        columns.append(Text("\n".join(cells), style="bold" if style == "b" else ""))
    drawn.add_row(*columns)
    return drawn


def _with_prose_wrapped(rows: Sequence[Sequence[str]], width: int) -> list[tuple[str, ...]]:
    """Wrap rows of a topic and its prose to `width`. Each further line of the prose is a row without a topic."""
    indent = _COLUMN_GAP + max(cell_len(topic) for topic, _ in rows) + _COLUMN_GAP
    prose_width = max(width - indent, _NARROWEST_PROSE)
    wrapped: list[tuple[str, ...]] = []
    for topic, prose in rows:
        wrapped += zip_longest([topic], _wrapped(prose, prose_width).split("\n"), fillvalue="")
    return wrapped
